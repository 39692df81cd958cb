"""Where a command's plans come from: a file, solved in this process, or an application of the daemon.

Only `baselines` loads numpy when it is imported, since a launch through the daemon must not pay for that.

request    what a command asks
interface  `Source`: what both kinds answer
file       a file of profiles
daemon     an application of the daemon
baselines  a source's whole problem in this process, for baselines and studies

May import: planning, profiles, solver, study, tuning.
"""
