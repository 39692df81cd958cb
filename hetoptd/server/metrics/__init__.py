"""Prometheus metrics. Those that are read from the daemon's state at each scrape are defined beside that state.

registry  the events that are counted as they happen
endpoint  the HTTP server that Prometheus scrapes

May import: no folder beside it.
"""
