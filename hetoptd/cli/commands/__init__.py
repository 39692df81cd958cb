"""The subcommands of `hetopt`. Each has `EXAMPLE`, `configure(parser)` and `run(args)`, which returns the exit status.

plan, front, study                 planning
run, submit                        launching
measure, meters, controls          measuring, and what this host offers for that
inventory                          a draft of the list of nodes
profiles, defaults, sharing        an application of the daemon
report, runs, learning             its reported runs
status, backup, restore            the daemon itself
completion                         tab completion
profiles_check, measure_stopping   parts of `profiles` and of `measure`
sbatch_filter                      `hetopt-sbatch-filter`, which Slurm's `cli_filter.lua` runs

May import: options, output.
"""
