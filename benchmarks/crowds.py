"""One user's launch while another fills every queue, and while a large upload is taken in.

The launch is the hooks' call for the first node of a new step of 8 nodes with 5 ranks each: a new connection with TLS,
a solve that no table serves, and its pins on disk. It is timed around the whole call, five times a second, with the
hooks' timeout of 5 s. The crowd stands for other hosts, so its processes have a low priority. It sends each call again
as soon as it ends, or a quarter of a second after a refusal:

    fronts     120 that would take hours, half of them in plain Python; more than the solver and its line hold
    one key    300 callers waiting for one such solve
    launches   20 more of them, each under a key of its own
    plans      200 at a time that are cached
    builds     plans for ever new platforms, which fill the queue of tables
    reports    two at a time of 20,000 ranks, which wait until they are learned from

The upload has three profiles of a million points, and is sent again and again.
"""

import argparse
import asyncio
import itertools
import multiprocessing
import os
import random
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from judging import verdict

from hetopt import AsyncClient, Client, Goal, HetoptError, Profile, RankResult, Run
from hetopt.rpc.wire import profiles, runs
from hetopt.rpc.wire.call import Call
from hetopt.v1.runs_pb2 import ReportRunRequest
from hetopt_launch.planning import DEFAULT_TIMEOUT_S
from tests.support.credentials import certificate, token
from tests.support.daemon import Daemon, wait_for
from tests.support.needs import ROOT
from tests.support.postgresql import Postgresql

ENDLESS = {"app": "theirs", "size": 600_000, "processors": "cpu1:20,gpu1:20", "algorithm": "hepopta"}
WIDE = {"app": "theirs", "size": 4_000_001, "processors": "cpu1:99,gpu1:99,phi1:99", "step": 7, "max_points": 20_000}
STEPS = itertools.count()


def fill_the_queues(options):
    async def again(call, pause_s):
        for number in itertools.count():
            try:
                await call(number)
            except HetoptError:
                await asyncio.sleep(pause_s)

    async def crowd():
        client, rng = AsyncClient(**options), random.Random(1)

        def new_platform(_):
            return client.plan("theirs", 12_800, processors="cpu1:3,gpu1:3,phi1:3", step=rng.randint(64, 1000))

        calls = [lambda _: client.front(**ENDLESS), lambda _: client.front(**WIDE)] * 60
        calls += [lambda _: client.plan(**ENDLESS, key="one")] * 300
        calls += [lambda _, key=str(key): client.plan(**ENDLESS, key=key) for key in range(20)]
        calls += [lambda _: client.plan("theirs", 57_600)] * 200
        calls += [new_platform] * 20
        await asyncio.gather(*(again(call, 0.25) for call in calls))

    asyncio.run(crowd())


def report_large_runs(options):
    ranks = tuple(RankResult(rank=rank, processor="gpu1", share=6400, time_s=0.5) for rank in range(20_000))
    request = runs.report(Run(app="theirs", ranks=ranks), wait=True).request
    assert isinstance(request, ReportRunRequest)
    with Client(**options) as client:
        for number in itertools.count():
            request.run.run_id = f"{os.getpid()}.{number}"
            with suppress(HetoptError):
                client._send(Call("/hetopt.v1.Runs/ReportRun", request, bytes))


def upload_again_and_again(options):
    sizes = range(1, 1_000_001)
    profile = Profile(sizes, [size * 1.1e-3 for size in sizes], [size * 0.21 for size in sizes])
    call = profiles.put_profiles("large", dict.fromkeys("abc", profile))
    with Client(**options) as client:
        while True:
            client._send(call)


@contextmanager
def running(options, *works):
    processes = [multiprocessing.get_context("spawn").Process(target=work, args=[options]) for work in works]
    for process in processes:
        process.start()
        os.setpriority(os.PRIO_PROCESS, process.pid, 10)
    try:
        yield
        if not all(process.is_alive() for process in processes):
            raise SystemExit("a part of the crowd has failed")
    finally:
        for process in processes:
            process.kill()
            process.join()


def launches(options, count):
    """The seconds that each took, and the number that failed."""
    seconds, failed = [], 0
    for _ in range(count):
        number, started = next(STEPS), time.perf_counter()
        keys = {"key": f"site.{number}.0.0", "first_release_key": f"site.{number}.0"}
        size, goal = 64 * (8000 + number), Goal(max_slowdown=0.05)
        try:
            with Client(**options | {"timeout_s": DEFAULT_TIMEOUT_S, "retry": True}) as client:
                client.launch("mine", size, goal, node="n1", nodes="n[1-8]", advise=True, **keys)
        except HetoptError:
            failed += 1
        seconds.append(time.perf_counter() - started)
        time.sleep(0.2)
    return seconds, failed


def judge(name, idle_s, seconds, failed):
    most_s, met = max(3 * idle_s, 0.1), [verdict(f"{name}: {failed} of {len(seconds)} launches failed", not failed)]
    for which, taken_s in (("median", statistics.median(seconds)), ("slowest", max(seconds))):
        figure = f"{taken_s * 1e3:.0f} ms (idle {idle_s * 1e3:.0f} ms; at most {most_s * 1e3:.0f} ms)"
        met.append(verdict(f"{name}, {which}: {figure}", taken_s <= most_s))
    print(f"      {sum(each > most_s for each in seconds)} took longer than that")
    return all(met)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--launches", type=int, default=100, help="timed under each load")
    parser.add_argument("--postgresql", action="store_true", help="put the daemon on PostgreSQL")
    args = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        config = {
            "listeners": [f"unix:{folder}/admin.sock", "127.0.0.1:0"],
            "tls": certificate(folder, "site"),
            "access": {"tokens": [token(folder, name, "plan", "report", "own") for name in ("me", "they")]},
            "inventory": [{"nodes": "n[1-8]", "processors": "cpu1,gpu1:2,phi1:2"}],
            "retention": {"revisions": 2},
        }
        if args.postgresql:
            server = stack.enter_context(Postgresql(durable=True))
            config |= server.config(server.new_database())
        daemon = stack.enter_context(Daemon(config))
        reaching = {"server": daemon.addresses[1], "ca_file": config["tls"]["certificate_file"], "timeout_s": 3600}
        me, they = (reaching | {"token_file": folder / name} for name in ("me", "they"))
        for app in ("mine", "theirs"):
            daemon.put(app, ROOT / "examples" / "synthetic.csv")
        admin = daemon.client()
        wait_for(lambda: not admin.status().pending_builds, "the builds to end")
        idle_s = statistics.median(launches(me, 20)[0])

        with running(they, upload_again_and_again):
            wait_for(lambda: len(admin.list_profiles()) == 3, "the first upload")
            met = judge("during uploads", idle_s, *launches(me, args.launches))
            print(f"      {admin.history('large')[0].revision - 1} uploads ended meanwhile")
        admin.remove("large")

        with running(they, fill_the_queues, report_large_runs, report_large_runs):
            wait_for(lambda: daemon.metric("hetopt_requests_total", code="UNAVAILABLE"), "the line to be full")
            wait_for(lambda: admin.runs("theirs"), "the first report")
            met &= judge("in a crowd", idle_s, *launches(me, args.launches))
            names = ("calls_in_hand", "running_solves", "queued_solves", "pending_builds")
            print("      at the end: " + ", ".join(f"{daemon.metric(f'hetopt_{name}'):.0f} {name}" for name in names))
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
