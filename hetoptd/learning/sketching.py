"""A reported run, shown to a sketchbook. A kind of processor is seen as the median of its ranks."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from statistics import median

import numpy as np

from hetopt.accounting.times import working_time_s
from hetopt.runs import RankResult, Run
from hetoptd.learning.learner import Learner, Lesson
from hetoptd.learning.state import Policy
from hetoptd.prediction.drawing import to_keep
from hetoptd.prediction.keeping import dump_book, load_book
from hetoptd.prediction.sketchbook import Sightings, Sketchbook
from hetoptd.prediction.spots import SAME_SHARE
from hetoptd.profiles import Profile, Profiles


def sketch(book: Sketchbook, run: Run, lesson: Lesson, fixed: Collection[str] = (), limit: float = math.inf) -> None:
    """`fixed` processors are learned elsewhere. A time that is `limit` times off its prediction is left out."""
    by_kind: dict[str, list[RankResult]] = defaultdict(list)
    for rank in run.ranks:
        by_kind[rank.processor].append(rank)
    rows = book.rows_of(list(by_kind))
    if any(rank.failed for rank in run.ranks):
        _blame(book, run, lesson, fixed)
        return

    shares, settings, times_s, energies_j = zip(*(_typical(ranks, run) for ranks in by_kind.values()), strict=True)
    seen = Sightings(rows, np.array(shares), book.places_of(settings), np.array(times_s), np.array(energies_j))
    names = np.array(list(by_kind), dtype=object)
    seen.times_s[[name in fixed for name in by_kind]] = np.nan
    if limit < math.inf:
        predicted_s = book.predict(rows, seen.shares, seen.settings)[0]
        is_far_off = book.is_known[rows] & ((seen.times_s > limit * predicted_s) | (limit * seen.times_s < predicted_s))
        lesson.note("the time of {} is implausible beside other reporters', and is left out", names[is_far_off])
        lesson.implausible_times |= bool(is_far_off.any())
        seen.times_s[is_far_off] = np.nan

    whole_j = sum(rank.energy_j or 0.0 for rank in run.ranks)
    held = book.observe(seen, sum(rank.share for rank in run.ranks), whole_j)
    lesson.note("the time of {} is held back until the next run agrees", names[np.isin(rows, held)])
    lesson.held |= len(held) > 0
    lesson.taught |= bool((seen.times_s > 0).sum() > len(held))


def sketch_unmeasured(learner: Learner, run: Run, lesson: Lesson, reporter: str, policy: Policy) -> Sketchbook | None:
    """For the daemon: the run's processors that the operator's profiles lack. None if it has none."""
    state = learner.state
    if all(rank.processor in learner.measured for rank in run.ranks):
        return None
    # A reporter who is alone can mislead nobody else, and must be able to correct a first report in the wrong unit.
    is_alone = set(state.sketched_by) <= {reporter}
    book = load_book(state.sketches)
    sketch(book, run, lesson, learner.measured, math.inf if is_alone else policy.plausible_factor)
    state.sketches = dump_book(book)
    if lesson.taught and not lesson.implausible_times:
        state.sketched_by = list(dict.fromkeys([*state.sketched_by, reporter]))[:2]
    return book


def is_worth_publishing(book: Sketchbook, published: Profiles, tolerance: float) -> bool:
    return any(_differ(now, published.get(name), tolerance) for name, now in to_keep(book).items())


def _differ(now: Profile, before: Profile | None, tolerance: float) -> bool:
    if before is None or (now.settings, now.holes) != (before.settings, before.holes):
        return True
    columns = ((getattr(now, name), getattr(before, name)) for name in ("sizes", "times_s", "energies_j"))
    is_same = all(np.allclose(*pair, rtol=tolerance, atol=0, equal_nan=True) for pair in columns)
    return not is_same or (now.time_sd_s is None) != (before.time_sd_s is None)


def _typical(ranks: Sequence[RankResult], run: Run) -> tuple[int, str, float, float]:
    """The share, setting, time and energy of those alike ranks that did most of the work. NaN: not measured."""
    groups: dict[tuple[int, str], list[RankResult]] = defaultdict(list)
    for rank in ranks:
        if rank.share:
            groups[round(math.log(rank.share) / SAME_SHARE), rank.setting].append(rank)
    if not groups:
        return 0, "", math.nan, math.nan
    alike = max(groups.values(), key=lambda group: sum(rank.share for rank in group))
    share = max(rank.share for rank in alike)

    def at_share(values: list[float | None]) -> float:
        scaled = [value * share / rank.share for value, rank in zip(values, alike, strict=True) if value]
        return median(scaled) if scaled else math.nan

    # Kernel times and wall times cannot be compared, so one rank's kernel time rules out all wall times.
    by_wall = run.independent_ranks and all(rank.time_s is None for rank in run.ranks)
    times_s = [working_time_s(rank, by_wall) for rank in alike]
    return share, alike[0].setting, at_share(times_s), at_share([rank.energy_j for rank in alike])


def _blame(book: Sketchbook, run: Run, lesson: Lesson, fixed: Collection[str]) -> None:
    """One rank's failure ends the others, so only the first to end is taken to have had too much."""
    first = min((rank for rank in run.ranks if rank.failed), key=lambda rank: rank.wall_time_s or math.inf)
    program_works = bool(book.runs) or any(rank.share and not rank.failed for rank in run.ranks)
    row = book.rows[first.processor]
    if first.processor not in fixed and book.fail(row, first.share, first.setting, program_works=program_works):
        lesson.notes.append(f"rank {first.rank} failed, so plans with --learn back off from its share or its setting")
    else:
        lesson.notes.append(f"rank {first.rank} failed, so the run teaches nothing")
