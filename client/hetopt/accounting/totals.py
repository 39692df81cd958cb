"""A run's time and energy, from those of its ranks and nodes."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from hetopt.accounting.readings import NodeReading
from hetopt.accounting.times import elapsed_s
from hetopt.runs import RankRecord, RankResult


class Totals(NamedTuple):
    """None is unknown: a total is known only if every busy rank has its part in it."""

    time_s: float | None = None
    dynamic_j: float | None = None

    def total_j(self, static_power_w: float | None) -> float | None:
        if self.dynamic_j is None or not static_power_w:
            return self.dynamic_j
        return None if self.time_s is None else self.dynamic_j + static_power_w * self.time_s


def measured_totals(ranks: Iterable[RankResult], readings: Iterable[NodeReading]) -> Totals:
    """The slowest busy rank's time. A node's meter counts before those of its ranks."""
    busy = [rank for rank in ranks if rank.share]
    metered = [reading for reading in readings if reading.dynamic_j > 0]
    covered = {rank.rank for reading in metered for rank in reading.ranks}
    energies_j = [rank.energy_j or None for rank in busy if rank.rank not in covered]
    energies_j += [reading.dynamic_j for reading in metered]
    return Totals(_if_all_known(max, [elapsed_s(rank) for rank in busy]), _if_all_known(sum, energies_j))


def predicted_totals(ranks: Iterable[RankRecord]) -> Totals:
    busy = [rank for rank in ranks if rank.share]
    return Totals(
        _if_all_known(max, [rank.predicted_time_s for rank in busy]),
        _if_all_known(sum, [rank.predicted_energy_j for rank in busy]),
    )


def _if_all_known(combine: Callable[[list[float]], float], parts: Sequence[float | None]) -> float | None:
    known = [part for part in parts if part is not None]
    return combine(known) if known and len(known) == len(parts) else None
