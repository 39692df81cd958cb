"""What the daemon holds in memory, and the rules for changing it. What must last is in `hetoptd.store`.

core        all of it in one object, which the services share
catalog     the applications, every change to them, and keeping up with other replicas
owners      what a caller may do with one application, and quotas
histories   what runs have shown of scatter and of devices
unmeasured  applications and processors whose profiles are built from runs alone
tables      the cache of fronts, and its builder
pins        one answer per key, so that all nodes of a job agree
lru         a cache bounded in bytes
gauges      the metrics that are read from this state at each scrape

May import: config, metrics, scheduling.
"""
