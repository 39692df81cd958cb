"""The daemon. It keeps the applications, answers calls and learns from runs.

Only what a long-running, shared process needs belongs here. Solving, planning, learning and SQL have their own folders.

lifecycle    start, reload and stop; the one entry point
reloading    asking for a reload, and hearing whether it was taken
settings     the configuration with all that it refers to, read and checked
access       who calls, and with which rights
logs         the log, as JSON lines
heap         short pauses of the garbage collector, and giving freed memory back
signals      the signals that the main thread waits for
systemd      telling systemd that the daemon is ready

services/    the RPCs, one module per service
runs/        storing reported runs, and learning from them
rpc/         the listeners, and what surrounds every call
state/       what the daemon holds in memory
scheduling/  which call works when
metrics/     Prometheus's counters and endpoint
config/      the configuration file's schema

May import: files, inventory, learning, planning, prediction, profiles, solver, store, tuning.
"""
