"""The solver, the daemon and the commands.

profiles  read, check and resample profiles
solver    fronts and plans; pure, with the C kernel
measure   the profiling campaign
learning  reported runs -> new profiles; pure
store     all SQL, and migrations
server    gRPC, cache, access, metrics and configuration
study     baselines, summaries and plots
cli       the hetopt and hetoptd commands
"""
