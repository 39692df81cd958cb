"""The rules by which a run is counted, the same in the daemon, the commands and the hooks. Pure.

budgets   a goal's budgets as plain numbers
promises  what a plan promises of its run, and whether the run kept it
even      the shares of an even split, which is what a saving is measured against
readings  which readings of whole nodes count, and the dynamic energy in them
times     which of a rank's two times counts
totals    a run's time and energy, from those of its ranks and nodes

May import: no folder beside it.
"""
