"""Where the modules and names of earlier releases are now, for all three packages. `old_imports.py` acts on this.

Add a row whenever a released module or class is moved or renamed. Our own code uses only the new names.
"""

MOVED_MODULES = {
    "hetopt.address": "hetopt.rpc.address",
    "hetopt.aio": "hetopt.rpc.aio",
    "hetopt.client": "hetopt.rpc.client",
    "hetopt.cpus": "hetopt.host.cpus",
    "hetopt.credentials": "hetopt.rpc.credentials",
    "hetopt.failover": "hetopt.rpc.failover",
    "hetopt.gpus": "hetopt.host.gpus",
    "hetopt.hostlist": "hetopt.host.hostlist",
    "hetopt.munge": "hetopt.rpc.munge",
    "hetopt.sysfs": "hetopt.host.sysfs",
    "hetopt.templates": "hetopt.host.templates",
    "hetopt.transport": "hetopt.rpc.transport",
    "hetopt.wire": "hetopt.rpc.wire",
    "hetopt.wire.call": "hetopt.rpc.wire.call",
    "hetopt.wire.daemon": "hetopt.rpc.wire.daemon",
    "hetopt.wire.devices": "hetopt.rpc.wire.devices",
    "hetopt.wire.errors": "hetopt.rpc.wire.errors",
    "hetopt.wire.launches": "hetopt.rpc.wire.launches",
    "hetopt.wire.nodes": "hetopt.rpc.wire.nodes",
    "hetopt.wire.options": "hetopt.rpc.wire.options",
    "hetopt.wire.plans": "hetopt.rpc.wire.plans",
    "hetopt.wire.profiles": "hetopt.rpc.wire.profiles",
    "hetopt.wire.run_records": "hetopt.rpc.wire.run_records",
    "hetopt.wire.runs": "hetopt.rpc.wire.runs",
    "hetopt.wire.site": "hetopt.rpc.wire.site",
    "hetoptd.cli.saving": "hetoptd.saving",
    "hetoptd.measure.templates": "hetopt.host.templates",
    "hetoptd.server.inventory": "hetoptd.inventory",
}

# By the old name of their module.
MOVED_NAMES: dict[str, dict[str, str]] = {}
