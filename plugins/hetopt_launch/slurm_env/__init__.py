"""What Slurm says of the job that this process is in, by its variables, its commands and its processes.

allocation  the job's nodes and tasks, by component
step        a job step: its layout, and the key that all its nodes share
tasks       the task that this process is part of

May import: no folder beside it.
"""
