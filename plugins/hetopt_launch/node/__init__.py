"""Running one node's ranks as they were measured: on their devices, at their settings, and under their meters.

session        all of that for one node, under `hetopt run` and the hooks alike
rank_group     under a launcher: the node's ranks meet, and the lowest holds the session
equipment      what the inventory and the spec say of the devices: their slots, controls and meters
grant          the CPUs and GPUs that the job may use
binding        each rank's CPUs and GPU, within that
bindings_file  leaving the bindings for the node's other processes
settings       applying the plan's settings with the user's own rights
root_requests  asking root to apply them instead
metering       reading the meters, and which energy is whose

May import: slurm_env.
"""
