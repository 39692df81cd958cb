"""The cluster's nodes and what is in them, from the daemon's configuration or from a file.

schema     a group of like nodes, and its slots, as people write them
hosts      host names -> processors, slots and static power
detecting  a draft, from this host or from Slurm

May import: files.
"""

from hetoptd.inventory.hosts import Inventory, read_inventory
from hetoptd.inventory.schema import NodeGroup

__all__ = ["Inventory", "NodeGroup", "read_inventory"]
