"""The ways to find a front on given processors. `solver.planner` chooses among them.

table         every size at once, or one front, for a few processors
listed        a front that is known point by point
knapsack      least energy for one size and one time limit, for thousands of processors
searched      a front that is explored with the knapsack, only where needed
query         what one such search is after, and the best that it has found
intervals     the time limits that it has not yet ruled out
interpolated  the front of straight segments, explored without listing the shares
hepopta       the paper's own algorithms

May import: no folder beside it.
"""
