"""What planning gains: baselines, the paper's evaluation over a range of sizes, and pictures. No I/O.

baselines   the distributions that people use without a planner, and what a plan saves against them
splits      one of those: in proportion to speed. `planning` has the even one.
balanced    another: the one whose times are closest together
subset_sum  the question that finding it comes down to
evaluation  the paper's formulas
pictures/   drawing; the only part that needs matplotlib

May import: planning, profiles, solver.
"""
