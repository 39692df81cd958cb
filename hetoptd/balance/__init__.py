"""Balancing inside a running program: a split that gets better with every step.

balancer       `hetoptd.Balancer`, for a program that repeats a step
observed       checking what it is told of a step
current_split  the split that it runs, and when that is replaced; pure
steady_steps   gathering steps that go as predicted; pure
moving         whether a better split is worth moving the work; pure
rank_controls  applying its ranks' settings
apps           an application of the daemon as the place where it starts and saves
mpi            the Balancer as a collective of an mpi4py communicator
batches        an epoch's global batches, and each rank's part of one; pure
torch/         PyTorch's DistributedDataParallel on uneven batches

May import: planning, prediction, profiles, solver, tuning.
"""
