"""What planning gains: baselines, the paper's evaluation over a range of sizes, and pictures. No I/O.

`baselines` gives the distributions that people use without a planner, from `balanced` (which asks `subset_sum`) and
`splits`. `evaluation` applies the paper's formulas. `pictures/` draws, and is the only part that needs matplotlib.
"""
