"""Plans for up to 10,000 processors, beside HiGHS and CP-SAT.

The size is about 40% of what the processors can hold, and the time limit is a quarter of the way from the fastest
plan's time to the cheapest's. Ours is the median of five whole calls of `solver.plan`, from profiles in memory to each
rank's share, with nothing kept between calls. The other goals' budgets lie inside the front; the static power is the
slope between the front's ends, which puts the least total energy in its flat middle, the hardest place to prove it.
Memory is the growth of the peak resident size, in a new process, from loading the profiles to the last goal.
"""

import argparse
import math
import multiprocessing
import re
import sys
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from families import FAMILIES, synthetic
from judging import median_seconds, verdict
from peers import PEERS, least_energy

from hetopt import Goal, Request
from hetoptd import solver
from hetoptd.profiles import read_profiles

MEASURED = Path(__file__).resolve().parents[2] / "shared" / "data"


@dataclass(frozen=True)
class Instance:
    family: str
    kinds: int
    copies: int
    seed: int

    def __str__(self):
        return f"{self.family}, {self.kinds:,} " + ("distinct" if self.copies == 1 else f"kinds × {self.copies:,}")

    @property
    def is_headline(self):
        return self.family in ("smooth", "rough") and self.kinds in (64, 1024)

    def profiles(self):
        if self.family in FAMILIES:
            return synthetic(self.family, self.kinds, self.seed)
        return read_profiles(MEASURED / self.family / "profiles.csv")


def queries(instance, profiles):
    """Name -> (request, goal), the time-limit query first."""
    processors = tuple((name, instance.copies) for name in profiles)
    pool = solver.platform_of(profiles, processors).pool
    request = Request((pool.capacity * 2 // 5 + 36 + instance.seed) * pool.unit, processors)
    fastest, cheapest = (solver.plan(profiles, request, Goal(minimize=end)) for end in ("time", "energy"))
    span_s, span_j = cheapest.time_s - fastest.time_s, fastest.total_energy_j - cheapest.total_energy_j
    limit_s, budget_j = fastest.time_s + span_s / 4, cheapest.total_energy_j + span_j / 2
    total = replace(request, static_power_w=span_j / span_s if span_s else 100.0)
    goals = {
        "time limit": Goal(max_time_s=limit_s),
        "fastest": Goal(),
        "least energy": Goal(minimize="energy"),
        "edp": Goal(minimize="edp"),
        "energy budget": Goal(max_energy_j=budget_j),
        "both budgets": Goal(max_time_s=limit_s, max_energy_j=fastest.total_energy_j, minimize="time"),
        "slowdown": Goal(max_slowdown=0.05),
        "extra energy": Goal(max_extra_energy=0.05),
    }
    with_static = ("time limit", "least energy", "edp", "slowdown", "extra energy")
    dynamic = {name: (request, goal) for name, goal in goals.items()}
    return dynamic | {f"{name} (total)": (total, goals[name]) for name in with_static}


def peak_mib():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measure(instance):
    """Runs in a new process, so that its peak memory is this instance's."""
    before_mib = peak_mib()
    profiles = instance.profiles()
    asked = queries(instance, profiles)
    plans = {name: solver.plan(profiles, *query) for name, query in asked.items()}
    assert all(plan.proved for plan in plans.values())
    seconds = median_seconds({name: partial(solver.plan, profiles, *query) for name, query in asked.items()})
    ours_s, (request, goal) = seconds.pop("time limit"), asked["time limit"]
    slowest = max(seconds, key=seconds.get)
    row = {"seconds": ours_s, "slowest": slowest, "goals": seconds[slowest] / ours_s, "peak": peak_mib()}
    return row | {"memory": row["peak"] - before_mib, "plan": plans["time limit"], "request": request, "goal": goal}


def race(instance, row, cap_s):
    """Adds the peers' results to the row."""
    pool = solver.platform_of(instance.profiles(), row["request"].processors).pool
    results = [least_energy(peer, pool, row["plan"].planned_size, row["goal"].max_time_s, cap_s) for peer in PEERS]
    row["optima"] = [energy_j for _, energy_j in results if energy_j is not None]
    row["lead"] = min(seconds for seconds, _ in results) / row["seconds"]
    cells = [f"> {cap_s:g}" if energy_j is None else f"{seconds:.3f}" for seconds, energy_j in results]
    return [*cells, f"{'' if row['optima'] else '> '}{row['lead']:,.0f}×"]


def judge_ours(rows, seed):
    for family in FAMILIES:
        small, large, few = (rows[Instance(family, *shape, seed)] for shape in ((1000, 1), (10000, 1), (8, 1250)))
        time, memory = (large[key] / small[key] for key in ("seconds", "memory"))
        yield verdict(
            f"{family}: 10 times the processors take {time:.1f} times the time and {memory:.1f} times the memory"
            f" (at most 15), and {large['peak']:.0f} MiB in all (under 1,024)",
            max(time, memory) <= 15 and large["peak"] < 1024,
        )
        ratio = few["seconds"] / small["seconds"]
        yield verdict(f"{family}: 10,000 of eight kinds take {ratio:.2f} of 1,000 distinct (at most 1)", ratio <= 1)
    worst = max(row["goals"] for row in rows.values())
    yield verdict(f"other goals take up to {worst:.1f} times the time-limit query (at most 20)", worst <= 20)


def judge_peers(rows):
    pairs = [(row["plan"].dynamic_energy_j, optimum) for row in rows.values() for optimum in row["optima"]]
    same = sum(math.isclose(*pair, rel_tol=1e-9) for pair in pairs)
    yield verdict(f"the same optimum in {same} of the {len(pairs)} solves that a peer finished", same == len(pairs))
    for is_headline, least, which in ((True, 200, "64 and 1,024 distinct, smooth and rough"), (False, 1, "all others")):
        lead = min(row["lead"] for instance, row in rows.items() if instance.is_headline == is_headline)
        yield verdict(
            f"{which}: at least {lead:,.1f} times as fast as the faster peer (at least {least})", lead >= least
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--no-peers", action="store_true", help="time only our own solver")
    args = parser.parse_args()
    shapes = [(64, 1), (1000, 1), (1024, 1), (10000, 1), (8, 1250)]
    instances = [Instance(family, *shape, args.seed) for family in FAMILIES for shape in shapes]
    if MEASURED.is_dir():
        measured = (("gemm", 3), ("training", 4))
        instances += [Instance(*data, copies, args.seed) for data in measured for copies in (16, 256, 2500)]
    else:
        print(f"Left out: the measured data, since there is no {MEASURED}")

    headers = ["instance", "ours (ms)", *([] if args.no_peers else [*(f"{peer} (s)" for peer in PEERS), "lead"])]
    headers += ["slowest other goal", "memory (MiB)"]
    print("|", " | ".join(headers), "|\n" + "|---" * len(headers) + "|")
    rows = {}
    for instance in instances:
        with multiprocessing.get_context("spawn").Pool(1) as process:
            row = rows[instance] = process.apply(measure, [instance])
        cells = [str(instance), f"{row['seconds'] * 1e3:.2f}"]
        cells += [] if args.no_peers else race(instance, row, cap_s=30 if instance.is_headline else 10)
        print(
            "|", " | ".join([*cells, f"{row['goals']:.1f}× {row['slowest']}", f"{row['memory']:.0f}"]), "|", flush=True
        )
    print()
    sys.exit(not all([*judge_ours(rows, args.seed), *([] if args.no_peers else judge_peers(rows))]))


if __name__ == "__main__":
    main()
