"""Starting a job's ranks with their shares. It imports only the client, and sparingly: every launch pays for that.

What `hetopt run` and the Slurm hooks share:

planning        getting the plan, or falling back to an even split
assignment      a plan as its ranks see it
placement       matching ranks to the inventory's processors
workspace       a launch's files on one node
launcher_flags  reading the command line of mpirun, srun or torchrun
rank_info       which rank this process is
processes       starting programs, signals and exit statuses
reporting       telling the daemon what a node's ranks did
closing_line    the line that ends a metered launch
failing         failing with one line for the whole job
node/           binding, settings and meters on one node
guards/         refusing a launch that would do work twice
slurm_env/      what Slurm says of this job and step

The ways in:

start   our own Python, apart from the program's
run/    `hetopt run`, once it has its plan
rank    what its launcher starts for each rank. Other hosts start it by this name, so it stays here.
hooks/  the helpers of the SPANK plugin, and TaskProlog
"""

import hetopt  # noqa: F401  (it makes this package's old module names importable)
