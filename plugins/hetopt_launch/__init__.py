"""The launcher side of hetoptd. Imports only the client, and as little as it can, since every launch pays for it.

Shared        assignment (a plan as ranks see it), workspace (a launch's files on a node), placement (ranks on the
              inventory's nodes), program (refusing one that is a launcher), flags (reading a launcher's line),
              ancestry (the processes above this one), reporting, processes (signals and exit statuses), messages
hetopt run    start (our Python, apart from the program's), launch (what to start), allocation (Slurm's nodes and
              tasks), hosts (here or there), local (ranks on this host), launcher (mpirun, mpiexec, srun, torchrun),
              parcel (the plan on a command line), rank (what a launcher starts), seat (which rank it is),
              nesting (refusing to be one of another launcher's ranks), rendezvous (PyTorch's variables)
Slurm hooks   slurm (the SPANK plugin's helper), task_prolog, hook_options, step (a job step's layout and key),
              step_plan (one node's part in planning), agreement (falling back together), background (a slow report),
              asking (its call to the daemon), torchrun (a task whose workers are the ranks), worker (what that starts)
Devices       equipment (a spec's and the inventory's slots), grant (what the job may use), binding (each rank's CPUs
              and GPU), settings, metering, summary (the closing line)
              hetopt run: attendant (all that for one node), crew (choosing the rank that attends)
              hooks: step_equipment, companion (the helper that stays to meter), requests (what is asked of root),
              privileged (root's side)
"""

import hetopt  # noqa: F401  (it makes this package's old module names importable)
