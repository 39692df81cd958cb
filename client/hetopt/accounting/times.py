"""Which of a rank's two times counts: that of its kernel, which the program tells, or that of its process."""

from hetopt.runs import RankResult


def elapsed_s(rank: RankResult) -> float | None:
    """For showing how long a run took: the kernel's time, or else the wall time."""
    return rank.wall_time_s if rank.time_s is None else rank.time_s


def working_time_s(rank: RankResult, independent_ranks: bool) -> float | None:
    """For learning, and for judging a budget: a time that is known to hold no waiting for other ranks.

    Ranks that wait for each other all seem as slow as the slowest, so their wall time is no stand-in.
    """
    return elapsed_s(rank) if independent_ranks else rank.time_s
