"""What this host has, and how the system and Slurm write it.

cpus       sets of CPUs
gpus       naming and finding GPUs, and showing a process only one
proc       processes; the one reader of /proc
sysfs      where the kernel's files about devices are
name       what this host is called
hostlist   Slurm's notation for sets of hosts
templates  putting a size and a setting into a command that is to run here

May import: no folder beside it.
"""
