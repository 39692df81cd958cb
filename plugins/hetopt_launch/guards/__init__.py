"""Refusing a launch in which work would be done twice, and the job would end well with a wrong result.

nesting  `hetopt run` is itself one of a launcher's several ranks
program  the program is a launcher of several ranks

May import: slurm_env.
"""
