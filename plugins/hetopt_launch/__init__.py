"""The launcher side of hetoptd. Imports only the client, and as little as it can, since every launch pays for it.

Shared        assignment (a plan as ranks see it), workspace (a launch's files on a node), placement (ranks on the
              inventory's nodes), reporting, processes (signals and exit statuses), messages
hetopt run    launch (what to start), local (ranks on this host), launcher (mpirun, mpiexec, srun),
              parcel (the plan on a command line), rank (what a launcher starts), seat (which rank it is)
Slurm hooks   slurm (the SPANK plugin's helper), task_prolog, hook_options, step (a job step's layout),
              step_plan (one node's part in planning), agreement (falling back together)
"""
