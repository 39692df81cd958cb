"""What a reported run would have cost on an even split, and the energy that it is estimated to have saved."""

from collections.abc import Sequence
from functools import lru_cache

from hetopt.accounting.totals import Totals
from hetopt.errors import HetoptError
from hetopt.request import Processors, Request, runs_of
from hetopt.runs import RankResult, RunRecord
from hetoptd.planning.even import even_split
from hetoptd.server.state.core import Core
from hetoptd.solver import platform_of

# A run's prediction is needed for the answer to its report, and again a moment later when the run is counted.
_REMEMBERED = 16


class Savings:
    def __init__(self, core: Core) -> None:
        self._catalog = core.catalog
        self._predicted = lru_cache(_REMEMBERED)(self._predict)
        # An application that is removed and made anew uses its revisions' numbers again.
        core.catalog.watchers.append(lambda *_: self._predicted.cache_clear())

    def even_split(self, record: RunRecord, ranks: Sequence[RankResult]) -> Totals:
        """By the revision that planned the run. Unknown if that is no longer kept, or does not cover the shares."""
        processors = runs_of([rank.processor for rank in sorted(ranks, key=lambda rank: rank.rank)])
        try:
            return self._predicted(record.app, record.revision, processors, sum(rank.share for rank in ranks))
        except HetoptError:
            return Totals()

    def saved_j(self, record: RunRecord) -> float | None:
        """A run that is held back as implausible, or that taught nothing, does not count."""
        if record.status != "learned" or not (record.measured_energy_j and record.measured_time_s and record.ranks):
            return None
        even_j = self.even_split(record, record.ranks).total_j(record.static_power_w)
        used_j = Totals(record.measured_time_s, record.measured_energy_j).total_j(record.static_power_w)
        return None if even_j is None or used_j is None else even_j - used_j

    def _predict(self, app: str, revision: int, processors: Processors, size: int) -> Totals:
        profiles = self._catalog.at(app, revision).profiles
        point = even_split(platform_of(profiles, processors), Request(size))
        return Totals(point.time_s, point.dynamic_energy_j)
