"""What a plan costs through the daemon, beside an empty call to the same server; and a minute under load.

A real daemon serves examples/synthetic.csv (five processors, 450 sizes) on a unix socket. The empty call is gRPC's
health check, sent by the same Python client. Calls of the three kinds take turns, so they meet the same noise, and
are timed around the client's method. A repeated plan is one that the daemon has answered before. A new plan has a
size and a budget that it has not, and is read from the cached table.

For the second part, uploads keep the daemon building tables of nine and ten processors for another application,
about the largest that it builds. Only rounds during which a build ran from start to end are counted.

In the third part, 64 clients, each with a connection of its own, ask for plans as fast as they can, half of them new,
while the profiles alternate between two sets every two seconds. Each answer is compared with the embedded solver's
for the revision that it names. Memory is the daemon's resident size: the median of the last quarter over that of
the third. The cache of answers is cut to 4 MiB, so that it has filled before then.
"""

import argparse
import itertools
import random
import statistics
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from judging import verdict

from hetopt import Client, Goal, HetoptError, Request
from hetoptd import solver
from hetoptd.profiles import read_profiles
from tests.support.daemon import Daemon, wait_for
from tests.support.needs import ROOT

SIZES = range(6400, 128_001, 64)
CLIENTS, PROCESSES = 64, 4
KINDS = ("empty call", "repeated plan", "new plan")


def new_goal(rng):
    """The second budget never binds. It only makes the request one of a kind."""
    return Goal(max_slowdown=0.05, max_energy_j=1e12 * (1 + rng.random()))


def timed_round(client, rng, turns):
    samples = {kind: [] for kind in KINDS}
    usual = Goal(max_slowdown=0.05)
    for _ in range(turns):
        size, goal = rng.choice(SIZES), new_goal(rng)
        calls = [(client.ping, ()), (client.plan, ("app", 57600, usual)), (client.plan, ("app", size, goal))]
        for kind, (call, arguments) in rng.sample(list(zip(KINDS, calls, strict=True)), len(KINDS)):
            started = time.perf_counter()
            call(*arguments)
            samples[kind].append(time.perf_counter() - started)
    return samples


def p99(samples):
    return statistics.quantiles(samples, n=100)[-1]


def compare(samples, name, statistic, most):
    empty = statistic(samples[KINDS[0]])
    met = []
    for kind in KINDS[1:]:
        value = statistic(samples[kind])
        figure = f"{value / empty:.2f} × the empty call ({value * 1e3:.3f} ms, {empty * 1e3:.3f} ms; at most {most} ×)"
        met.append(verdict(f"{kind}, {name}: {figure}", value <= most * empty))
    return all(met)


def settle(client):
    wait_for(lambda: not client.status().pending_builds, "the builds to end")


def latency(daemon, profiles, turns):
    client, rng = daemon.client(), random.Random(1)
    daemon.put("app", profiles)
    settle(client)
    timed_round(client, rng, 200)
    idle = timed_round(client, rng, turns)
    met = compare(idle, "median", statistics.median, 1.5)

    daemon.put("large", profiles)
    for single in [*profiles, None]:
        client.plan("large", 57600, processors={name: 1 if name == single else 2 for name in profiles})
    settle(client)
    busy, before = {kind: [] for kind in KINDS}, len(daemon.events("build_ended"))
    while len(busy[KINDS[0]]) < turns:
        daemon.put("large", profiles)
        while (samples := timed_round(client, rng, 20)) and client.status().pending_builds:
            for kind in KINDS:
                busy[kind] += samples[kind]
    builds = [build for build in daemon.events("build_ended")[before:] if build["processors"] > len(profiles)]
    if not builds or any(build["outcome"] != "built" for build in builds):
        raise SystemExit(f"the large tables were not built: {builds[:3]}")
    seconds, mib = (statistics.median(build[key] for build in builds) for key in ("seconds", "bytes"))
    print(f"      {len(builds)} tables were built, typically {mib / 2**20:.0f} MiB in {seconds:.2f} s")
    print(f"      with no build, the empty call's p99 is {p99(idle[KINDS[0]]) * 1e3:.3f} ms")
    client.remove("large")
    return compare(busy, "p99 during builds", p99, 3) and met


def ask(address, expected, seed, until):
    """One client. Odd revisions have the first set of answers, and even ones the second."""
    rng, counts, sizes, latest = random.Random(seed), Counter(), list(expected[0]), 0
    with Client(address) as client:
        while time.time() < until:
            size = rng.choice(sizes)
            try:
                plan = client.plan("load", size, new_goal(rng) if rng.random() < 0.5 else Goal(max_slowdown=0.05))
            except HetoptError:
                counts["errors"] += 1
                continue
            right = replace(plan, revision=None) == expected[1 - plan.revision % 2][size] and plan.revision >= latest
            counts["right" if right else "wrong"] += 1
            latest = plan.revision
    return counts


def crowd(address, expected, seeds, until):
    with ThreadPoolExecutor(len(seeds)) as threads:
        return sum(threads.map(lambda seed: ask(address, expected, seed, until), seeds), Counter())


def meet(barrier):
    """The clock starts only when every process has made its imports."""
    barrier.wait()


def load(daemon, profiles, seconds):
    first = next(iter(profiles))
    sets = [profiles, profiles | {first: replace(profiles[first], times_s=profiles[first].times_s * 1.3)}]
    goal = Goal(max_slowdown=0.05)
    expected = [{size: solver.plan(one, Request(size), goal) for size in SIZES[::20]} for one in sets]
    uploads, resident = itertools.cycle(sets), []
    daemon.put("load", next(uploads))
    spawn = get_context("spawn")
    loaded = spawn.Barrier(PROCESSES)
    with ProcessPoolExecutor(PROCESSES, spawn, meet, [loaded]) as processes:
        wait([processes.submit(int) for _ in range(PROCESSES)])
        until = time.time() + seconds
        groups = [range(at, CLIENTS, PROCESSES) for at in range(PROCESSES)]
        crowds = [processes.submit(crowd, daemon.address, expected, seeds, until) for seeds in groups]
        while time.time() < until - 2:
            time.sleep(2)
            daemon.put("load", next(uploads))
            resident.append(daemon.metric("process_resident_memory_bytes") / 2**20)
        counts = sum((future.result() for future in crowds), Counter())
    quarter = max(1, len(resident) // 4)
    earlier, late = statistics.median(resident[-2 * quarter : -quarter]), statistics.median(resident[-quarter:])
    figure = f"{counts['right']:,} right, {counts['wrong']} wrong, {counts['errors']} errors"
    sound = verdict(f"{CLIENTS} clients for {seconds} s: {figure}", set(counts) == {"right"})
    figure = f"{late / earlier:.2f} × ({late:.0f} MiB, {earlier:.0f} MiB; at most 1.1 ×)"
    return verdict(f"memory under load: {figure}", late <= 1.1 * earlier) and sound


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--calls", type=int, default=3000, help="timed calls of each kind")
    parser.add_argument("--seconds", type=int, default=60, help="how long the load lasts; 0 skips it")
    args = parser.parse_args()
    profiles = read_profiles(ROOT / "examples" / "synthetic.csv")
    with Daemon() as daemon:
        met = latency(daemon, profiles, args.calls)
    if args.seconds:
        with Daemon({"cache": {"answers_mib": 4}}) as daemon:
            met &= load(daemon, profiles, max(args.seconds, 10))
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
