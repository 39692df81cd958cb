"""Joining the reports of one run, which may come in any order and more than once."""

import math
from collections.abc import Mapping
from dataclasses import replace

from hetopt.errors import BadInput
from hetopt.runs import PROMISE, NodeResult, RankResult, Run, RunRecord


def rank_count(run: Run) -> int:
    return run.rank_count or len(run.ranks)


def new_in(
    part: Run, known: RunRecord, ranks: Mapping[int, RankResult], nodes: Mapping[str, NodeResult]
) -> tuple[list[RankResult], list[NodeResult]]:
    """The ranks that `part` adds to those known, and its nodes as they now stand. A contradiction is refused."""

    def contradiction(what: str) -> BadInput:
        return BadInput(f"run {part.run_id!r} was already reported with {what}; give each run an id of its own")

    for result in part.ranks:
        if ranks.get(result.rank, result) != result:
            raise contradiction(f"other values for rank {result.rank}")
    new = [result for result in part.ranks if result.rank not in ranks]
    complete = known.ranks_reported == known.rank_count
    if rank_count(part) != known.rank_count or (new and (complete or part.rank_count is None)):
        raise contradiction(f"other ranks, {known.rank_count} in all")
    if part.revision not in (None, known.revision):
        raise contradiction(f"revision {known.revision}")
    for name in PROMISE:
        promised, again = getattr(known, name), getattr(part, name)
        if promised is None or again is None:
            continue
        # Hooks before 0.2 work the static power out from the plan's energies, so theirs is off in the last digits.
        if not (math.isclose(promised, again, abs_tol=1e-9) if name == "static_power_w" else promised == again):
            raise contradiction(f"a {name} of {promised:g}")
    if not new and any(node.name not in nodes for node in part.nodes):
        raise contradiction("other nodes")
    return new, [_unite(nodes.get(node.name, node), node) for node in part.nodes if new]


def _unite(first: NodeResult, second: NodeResult) -> NodeResult:
    if first == second:
        return first
    if first.started_at is None or second.started_at is None:
        start, duration_s = None, max(first.duration_s, second.duration_s)
    else:
        start = min(first.started_at, second.started_at)
        duration_s = max(first.started_at + first.duration_s, second.started_at + second.duration_s) - start
    # Two readings of one node overlap by an unknown amount, so neither is the energy of the united window.
    exclusive = first.exclusive and second.exclusive
    return replace(first, started_at=start, duration_s=duration_s, exclusive=exclusive, energy_j=None)
