"""Where a sampler's shares come from, and where its steps' times go."""

import math
import os
import statistics
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from hetopt.errors import BadInput
from hetopt.result_file import write_result
from hetoptd.balance.balancer import Balancer
from hetoptd.balance.batches import Batch
from hetoptd.balance.torch.ranks import Ranks

# A launch reports the median of this many of its last steps.
_STEPS_KEPT = 1000


class BatchSplit(NamedTuple):
    shares: tuple[int, ...]
    settings: tuple[str, ...]


class BalancerShares:
    """A Balancer on rank 0. Every method but `state` is collective."""

    split: BatchSplit
    """The latest decision."""

    def __init__(self, ranks: Ranks, make: Callable[[], Balancer]) -> None:
        self._ranks = ranks

        def start() -> BatchSplit:
            self._balancer = make()
            return self._planned()

        first = ranks.from_first(start)
        assert first is not None
        self.split = first

    def observe(self, batch: Batch, time_s: float | None, energy_j: float | None, issued: int) -> int | None:
        """If `split` changes, return the first batch that no rank has `issued`."""
        own = [math.nan if value is None else value for value in (time_s, energy_j)]
        gathered = self._ranks.gather([*own, issued])

        def decide() -> tuple[BatchSplit, int] | None:
            times_s, energies_j, issued_by_rank = gathered
            if any(map(math.isnan, times_s)):
                return None
            self._balancer.observe(times_s, energies_j, shares=batch.shares, settings=batch.settings)
            return None if (split := self._planned()) == self.split else (split, int(max(issued_by_rank)))

        if (change := self._ranks.from_first(decide)) is None:
            return None
        self.split, first_batch = change
        return first_batch

    def state(self) -> dict[str, Any] | None:
        return self._balancer.state_dict() if self._ranks.rank == 0 else None

    def restore(self, state: Mapping[str, Any] | None) -> None:
        """What was learned of other processors, as in a world of another size, is left out."""

        def load() -> BatchSplit:
            if state and tuple(state["processors"]) == self._balancer.processors:
                self._balancer.load_state_dict(state)
            return self._planned()

        self.split = self._ranks.from_first(load) or self.split

    def save(self, path: str | os.PathLike[str] | None, app: str | None) -> None:
        self._ranks.from_first(lambda: self._balancer.save(path, app=app))

    def _planned(self) -> BatchSplit:
        plan = self._balancer.plan()
        return BatchSplit(tuple(plan.shares), tuple(plan.settings))


class LaunchShares:
    """The plan of `hetopt run` or the Slurm plugin. It stays for the whole job; the next launch learns from it."""

    def __init__(self, ranks: Ranks, batch_size: int) -> None:
        # Not from the plan's file: torchrun may number the ranks in another order.
        shares, settings = zip(*ranks.each(_launched_share), strict=True)
        if sum(shares) != batch_size:
            raise BadInput(
                f"the launch gave these ranks shares of {sum(shares)} in all, but the batch size is {batch_size}; "
                f"launch with a size of {batch_size}, or pass launched=False"
            )
        self.split = BatchSplit(shares, settings)
        self._rank = ranks.rank
        self._times_s: deque[float] = deque(maxlen=_STEPS_KEPT)
        self._energies_j: deque[float] = deque(maxlen=_STEPS_KEPT)

    def observe(self, batch: Batch, time_s: float | None, energy_j: float | None) -> None:
        """The report is read against the planned share, which differs a little if some rank's was below the least."""
        if time_s is None or not (planned := self.split.shares[self._rank]):
            return
        scale = planned / batch.shares[self._rank]
        self._times_s.append(time_s * scale)
        if energy_j is not None:
            self._energies_j.append(energy_j * scale)

    def report(self) -> None:
        if self._times_s:
            energy_j = statistics.median(self._energies_j) if self._energies_j else None
            write_result(statistics.median(self._times_s), energy_j)


def _launched_share() -> tuple[int, str]:
    if not (share := os.environ.get("HETOPT_SHARE", "")).isdecimal():
        raise BadInput("HETOPT_SHARE holds no share; start every rank with hetopt run, or pass launched=False")
    return int(share), os.environ.get("HETOPT_SETTING", "")
