"""Pictures as PNG, SVG or PDF bytes.

front     a front with its plan and baselines
times     a plan with its baselines, where energies are not known
profiles  speed and energy against size
study     gains against workload size
canvas    what they share

May import: no folder beside it.
"""
