"""What the nodes of one step cost the daemon when they all ask at once, and then all report.

Every node has five ranks. Its requests are made by the hooks' own code, and each is sent on a new connection, with TLS
and a fresh MUNGE credential. The empty call is gRPC's health check, sent in the same way; the daemon does not decode
its credential. The cost is the CPU time of the daemon's process over the number of nodes, with the solve included. The
kinds of burst take turns, and the figures are medians. For the 40-node step, 50 steps in a row count as one burst.

One process on the same machine plays all nodes, through `bare_calls`, and its TLS costs about as much as the daemon's.
So the wall times are those of a daemon that has about one core. Only one plan of each burst is decoded, to check it.
"""

import argparse
import asyncio
import itertools
import os
import resource
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import bare_calls
from judging import verdict

from hetopt import Client
from hetopt.host import hostlist
from hetopt.rpc import munge
from hetopt.rpc.failover import pauses
from hetopt.rpc.wire import daemon as daemon_calls
from hetopt_launch.assignment import Assignment
from hetopt_launch.hooks.daemon_call import ask_for_launch
from hetopt_launch.hooks.options import HookOptions
from hetopt_launch.planning import DEFAULT_TIMEOUT_S
from hetopt_launch.reporting import Destination, Outcome, report
from hetopt_launch.slurm_env.step import Step
from tests.support.credentials import certificate, munged
from tests.support.daemon import Daemon, wait_for
from tests.support.needs import ROOT
from tests.support.postgresql import Postgresql

PROCESSORS, RANKS, SMALL = "cpu1,gpu1:2,phi1:2", 5, 40
STEPS = itertools.count(1)


class Recorded(BaseException):
    """It passes the hooks' own handlers."""


def call_made_by(hook, *arguments):
    def record(_, call):
        raise Recorded(call)

    try:
        with patch.object(Client, "_send", record):
            hook(*arguments)
    except Recorded as recorded:
        return recorded.args[0]
    raise SystemExit(f"{hook.__name__} made no call")


class Nodes:
    def __init__(self, daemon, ca_file, munge_socket):
        self.daemon, self.munge_socket = daemon, munge_socket
        self.tls = bare_calls.tls_context(ca_file)
        self.address, self.client = daemon.addresses[1], daemon.client()

    def credential(self):
        return f"Munge {munge.encode(self.munge_socket)}"

    def cpu_s(self):
        return time.clock_gettime(~self.daemon.process.pid << 3 | 2)  # Linux's CPU clock of that process

    async def burst(self, calls):
        """The replies, the daemon's CPU time, and the wall time until the last reply."""
        requests = [b"" if call.request is None else call.request.SerializeToString() for call in calls]
        credentials = [self.credential() for _ in calls]

        async def send(call, request, credential):
            waits = pauses(time.monotonic() + 60)
            while (reply := await bare_calls.call(self.address, self.tls, call.method, request, credential)) is None:
                if (pause_s := next(waits, None)) is None:
                    raise SystemExit(f"a call kept failing: {self.daemon.events('call')[-1]}")
                await asyncio.sleep(pause_s)
                credential = self.credential()
            return reply

        cpu_s, started = self.cpu_s(), time.perf_counter()
        replies = await asyncio.gather(*map(send, calls, requests, credentials))
        return replies, self.cpu_s() - cpu_s, time.perf_counter() - started

    async def empty(self, count):
        return (await self.burst([daemon_calls.ping()] * count))[1:]

    async def step(self, count):
        """The CPU and wall time of a launch, and of its reports; and the CPU time of learning from those."""
        number, hosts = next(STEPS), f"n[00001-{count:05}]"
        names, size = hostlist.expand(hosts), 64 * (1000 * count + number)
        first = Step(str(number), "0", f"site.{number}.0.0", dict.fromkeys(names, RANKS), "", (), True, host_list=hosts)
        steps = [replace(first, node=name) for name in names]
        options = HookOptions({"app": "app", "size": str(size), "max-slowdown": "5%"}, {}, str)
        calls = [call_made_by(ask_for_launch, self.client, step, options, time.monotonic()) for step in steps]
        replies, *launching = await self.burst(calls)

        launch = calls[-1].decode(replies[-1])
        if sum(launch.plan.shares) != size or launch.node.name != names[-1] or len(launch.counts) != count:
            raise SystemExit("the launch got a wrong answer")
        assignment = Assignment(launch.plan).on_nodes(launch.counts)
        destination, now, times_s = Destination("app", first.key, {}), time.time(), launch.plan.times_s
        calls = []
        for at, step in enumerate(steps):
            ranks = range(at * RANKS, (at + 1) * RANKS)
            outcomes = [Outcome(rank, False, now, times_s[rank] + 1, times_s[rank] or None, None) for rank in ranks]
            calls.append(call_made_by(report, destination, assignment, step.node, outcomes, step))
        _, *reporting = await self.burst(calls)

        cpu_s = self.cpu_s()
        (run,) = self.client.runs("app", limit=1, wait=True)
        if (run.status, run.ranks_reported) != ("learned", count * RANKS):
            raise SystemExit(f"the run was not learned from: {run}")
        return *launching, *reporting, self.cpu_s() - cpu_s


async def measure(nodes, large, repeats):
    samples = defaultdict(list)
    await nodes.step(SMALL)
    for _ in range(repeats):
        samples["empty"].append(await nodes.empty(large))
        small = [await nodes.step(SMALL) for _ in range(large // SMALL)]
        samples["small"].append([sum(column) for column in zip(*small, strict=True)])
        samples["large"].append(await nodes.step(large))
    return {kind: [statistics.median(column) for column in zip(*rows, strict=True)] for kind, rows in samples.items()}


def judge(medians, large):
    def each(seconds):
        return f"{seconds / large * 1e3:.2f} ms"

    (empty_cpu_s, empty_s), small = medians["empty"], medians["small"]
    launch_cpu_s, launch_s, report_cpu_s, report_s, learning_cpu_s = medians["large"]
    met = []
    for what, other_s in ((f"a node of {SMALL}", small[0]), ("an empty call", empty_cpu_s)):
        figure = f"{launch_cpu_s / other_s:.2f} × {what} ({each(launch_cpu_s)}, {each(other_s)}; at most 1.5 ×)"
        met.append(verdict(f"a node of {large:,} launches for {figure}", launch_cpu_s <= 1.5 * other_s))
    print(f"      its report takes {each(report_cpu_s)}, and that of a node of {SMALL} {each(small[2])}")
    print(f"      learning from the whole run then takes {learning_cpu_s:.2f} s of CPU")
    for what, seconds in (("empty calls", empty_s), ("launch", launch_s), ("reports", report_s)):
        served = large * DEFAULT_TIMEOUT_S / seconds
        print(f"      {what}: {seconds:.2f} s for all {large:,}, so {served:,.0f} within {DEFAULT_TIMEOUT_S:g} s")
    return all(met)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nodes", type=int, default=2000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--postgresql", action="store_true", help="put the daemon on PostgreSQL")
    args = parser.parse_args()
    os.environ["GRPC_VERBOSITY"] = "NONE"
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with ExitStack() as stack:
        folder, munge_socket = Path(stack.enter_context(tempfile.TemporaryDirectory())), stack.enter_context(munged())
        config = {
            "listeners": [f"unix:{folder}/admin.sock", "127.0.0.1:0"],
            "tls": certificate(folder, "site"),
            "access": {"munge": {"socket": munge_socket, "rules": [{"users": "*", "rights": ["plan", "report"]}]}},
            "inventory": [{"nodes": f"n[00001-{args.nodes:05}]", "processors": PROCESSORS}],
        }
        if args.postgresql:
            server = stack.enter_context(Postgresql(durable=True))
            config |= server.config(server.new_database())
        daemon = stack.enter_context(Daemon(config))
        daemon.put("app", ROOT / "examples" / "synthetic.csv")
        nodes = Nodes(daemon, config["tls"]["certificate_file"], munge_socket)
        wait_for(lambda: not nodes.client.status().pending_builds, "the builds to end")
        met = judge(asyncio.run(measure(nodes, args.nodes, args.repeats)), args.nodes)
        print(
            f"      {daemon.metric('hetopt_requests_total', code='UNAVAILABLE') or 0:.0f} calls were told to try again"
        )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
