"""The options that several subcommands take, and the values that they turn into.

source      what to plan, and from where
files       how to read a file of profiles
connection  how to reach the daemon
job         a Slurm job that we write

May import: no folder beside it.
"""
