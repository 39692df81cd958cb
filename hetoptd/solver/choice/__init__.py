"""Plans that choose their nodes as well, or keep a cap on power.

An allocation says how many nodes of each kind are taken. Once it is fixed, so are the processors and the static power,
and what is left is the problem that the rest of the solver answers. So this is a branch and bound over time limits and
ranges of allocations, with that solver at its leaves. Under a cap, a leaf branches further, on how many processors may
draw more than some power.

cluster     the nodes by kind, and the rules that they are chosen under
ranges      sets of allocations, and how they are split
effort      what the searches have used, and the limit that ended them
relaxation  floors of the energy for a range of allocations and an interval of time limits
pieces      the processors' segments with their mean powers
subproblem  the best split of the work among the processors of one allocation
pooling     a floor from the processors of a whole range as one subproblem
capping     one subproblem under a cap on power
boxes       the parts into which the search divides all plans, and their bounds
leaves      solving such a part outright
search      the branch and bound
frontier    that search as a front, to which any goal can be put
chooser     one request: which size is planned, and why there is no plan
ranks       an answer as callers see it

May import: methods.
"""

from hetoptd.solver.choice.cluster import NodeGroup, Rules

__all__ = ["NodeGroup", "Rules"]
