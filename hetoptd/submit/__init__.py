"""From a budget to a Slurm job: which nodes can be had, which to take, and the options that ask for them.

submission  `hetopt submit`, from its request to sbatch's command
arguments   what the user tells sbatch
cluster     what Slurm says of its nodes
features    whether a node meets a constraint
workload    what is to be planned, on whichever nodes
choosing    which nodes to take
asking      that choice as sbatch's options
for_plan    the options for a plan that is given, as `hetopt plan --format slurm` prints them
job         what both have: a time limit, and the options that plan the job again

May import: source.
"""
