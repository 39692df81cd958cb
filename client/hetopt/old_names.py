"""Where the modules and names of earlier releases are now, for all three packages. `old_imports.py` acts on this.

Add a row whenever a released module or class is moved or renamed. Our own code uses only the new names.
"""

MOVED_MODULES = {
    "hetoptd.cli.saving": "hetoptd.saving",
    "hetoptd.measure.templates": "hetopt.templates",
    "hetoptd.server.inventory": "hetoptd.inventory",
}

# By the old name of their module.
MOVED_NAMES: dict[str, dict[str, str]] = {}
