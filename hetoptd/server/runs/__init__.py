"""Reported runs in the daemon. The database is the queue, so a run that was acknowledged outlives a crash.

intake     checking and storing a report
advice     why a report will teach nothing, for its sender
learning   learning from one stored run, taking its energy back, or deciding held moves, each in one transaction
lookup     a run's energy, from Prometheus or Slurm's accounting
workers    the two threads that do those and end incomplete runs, and waiting for them
savings    what an even split would have cost, and the energy saved against it
summaries  what has been learned, for callers and for Prometheus

May import: config, rpc, scheduling, state.
"""
