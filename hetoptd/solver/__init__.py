"""Exact fronts and plans. Pure: no I/O, and the same profiles and request always give the same answer.

Throughout, a floor is a lower bound, and a price is a Lagrange multiplier.

planner   the entry points, and the choice of method
platform  which processors, in which order
pool      their points as flat arrays, which is what the methods work on
segments  their profiles as straight segments, for a step with many multiples or a least share
goals     a goal or a number of points, put to any front
reach     which sizes a distribution can add up to
answers   distributions as callers see them
limits    deadline, memory and cancellation
methods/  the ways to find a front on given processors
choice/   plans that choose their nodes too, or keep a cap on power
kernel/   the hot loops, in C

May import: profiles.
"""

from hetoptd.solver.choice import NodeGroup, Rules
from hetoptd.solver.limits import Limits
from hetoptd.solver.methods.table import Table, build_table, table_bytes
from hetoptd.solver.planner import front, plan
from hetoptd.solver.platform import Platform, platform_of

__all__ = [
    "Limits",
    "NodeGroup",
    "Platform",
    "Rules",
    "Table",
    "build_table",
    "front",
    "plan",
    "platform_of",
    "table_bytes",
]
