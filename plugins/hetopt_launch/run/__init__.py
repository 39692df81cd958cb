"""Starting the ranks of `hetopt run`, once `hetoptd.launch` has planned them.

launch            what is to start
default_launcher  whether that is on this host or through srun, if the user names no launcher
local             starting it on this host
launcher          starting it through mpirun, mpiexec, srun or torchrun
packing           the launch on the launcher's command line, for the other hosts
rendezvous        the variables by which PyTorch's ranks find each other

May import: node, slurm_env.
"""
