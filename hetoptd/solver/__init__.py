"""Exact fronts and plans. Pure: no I/O, and the same profiles and request always give the same answer.

planner       the entry points, and the choice of method
platform      which processors, in which order
pool          their points as flat arrays, which is what the methods work on
goals         a goal or a number of points, put to any front
table         every size at once, or one front, for a few processors
listed        a front that is known point by point
knapsack      least energy for one size and one time limit, for thousands of processors
searched      a front that is explored with the knapsack, only where needed
query         what one such search is after, and the best that it has found
intervals     the time limits that it has not yet ruled out
segments      the profiles as straight segments, for a step with many multiples or a least share
interpolated  their front, explored without listing the shares
choice/       plans that choose their nodes too, or keep a cap on power
hepopta       the paper's own algorithms
reach         which sizes a distribution can add up to
answers       distributions as callers see them
limits        deadline, memory and cancellation
kernel/       the hot loops, in C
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
