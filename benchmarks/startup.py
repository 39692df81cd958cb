"""How long a launch takes with today's code, beside the last release's. It needs root, Slurm and git's history.

A real Slurm cluster and a real daemon of today's run on this machine. Each round times four launches of `true`, with
both codes and in shuffled order: `hetopt run` from a file and through the daemon, and `srun` with the plugin, once only
planned and once also bound and metered on a stand-in GPU. Both codes are compiled beforehand, and are started by the
same small scripts. A ratio is the median over the rounds of today's time over the release's.

The target: no launch takes over 3% longer, which is the noise of this measurement.
"""

import argparse
import compileall
import os
import random
import shutil
import statistics
import subprocess
import sys
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from judging import verdict
from launch import PLAN, SRUN, seconds

from tests.support.commands import BIN, stand_in
from tests.support.daemon import Daemon
from tests.support.devices import Host, two_cpus
from tests.support.equipped import GpuCluster, gpu_slot, profiles
from tests.support.needs import ROOT
from tests.support.releases import SECOND, release


def commands_of(code, plugin_helper, folder):
    """Fill `folder` with the commands of the code at `code`, as an install would."""
    paths = [str(code / each) for each in ("", "client", "plugins")]
    for package in ("hetoptd", "client", "plugins"):
        compileall.compile_dir(code / package, quiet=1)
    folder.mkdir()
    shutil.copy(code / "plugins/bin/hetopt", folder)
    for name, module in (("hetopt-python", "hetopt_launch.start"), ("hetopt-slurm", plugin_helper)):
        body = f"import sys\nsys.path[:0] = {paths}\nfrom {module} import main\nsys.exit(main())\n"
        (folder / name).write_text(f"#!{sys.executable}\n{body}")
        (folder / name).chmod(0o755)
    return folder


def run_seconds(words, env):
    start = time.perf_counter()
    subprocess.run(words, env=os.environ | env, check=True, capture_output=True)
    return time.perf_counter() - start


def measure(rounds):
    inventory = [{"nodes": "gpu1", "processors": "gpu"}, {"nodes": "gpu2", "slots": [gpu_slot(two_cpus()[0], 1)]}]
    with GpuCluster() as cluster, Daemon({"inventory": inventory}) as daemon:
        Host(cluster.disk("gpu2") / "sys")
        daemon.put("app", file := profiles(daemon.folder, gpu_settings=[("", 0.005, 0.75)]))
        daemon.client().set_learning("app", frozen=True)  # so that every round gets the same plan
        cases = {}
        for name, code, helper in (
            ("release", release(SECOND).folder, "hetopt_launch.slurm"),
            ("today", ROOT, "hetopt_launch.hooks.spank"),
        ):
            commands = commands_of(code, helper, cluster.folder / name)
            # The cluster's own script gives the helper its stand-in devices.
            (bindir := commands / "for-plugin").mkdir()
            wrapper = (cluster.folder / "hetopt-slurm").read_text().replace(str(BIN), str(commands))
            stand_in(bindir, "hetopt-slurm", wrapper)
            cluster.plug(server=daemon.address, bindir=bindir)
            plugin = (cluster.folder / "plugstack.conf").read_text()
            run, job = [commands / "hetopt", "run"], ["--size=30", "--max-slowdown=5%", "--", "true"]
            srun = [*SRUN, *PLAN, "--hetopt-app=app"]
            cases |= {
                ("hetopt run --profiles", name): partial(run_seconds, [*run, "--profiles", file, *job], {}),
                ("hetopt run --app", name): partial(run_seconds, [*run, "--app=app", *job], daemon.env),
                ("srun, planned", name): partial(seconds, cluster, plugin, [*srun, "-wgpu1", "true"]),
                ("srun, bound and metered", name): partial(seconds, cluster, plugin, [*srun, "-wgpu2", "true"]),
            }
        samples, shuffler = defaultdict(list), random.Random(1)
        for _ in range(1 + rounds):
            for case in shuffler.sample(list(cases), len(cases)):
                cluster.wait_idle()
                samples[case].append(cases[case]())
        runs = daemon.client().runs("app", limit=6 * (1 + rounds))
        assert len(runs) == 6 * (1 + rounds), "some launches were not reported"
    return {case: times_s[1:] for case, times_s in samples.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=60)
    samples, met = measure(parser.parse_args().rounds), []
    for launch in sorted({launch for launch, _ in samples}):
        today, released = samples[launch, "today"], samples[launch, "release"]
        ratio = statistics.median(new / old for new, old in zip(today, released, strict=True))
        times = f"{statistics.median(today) * 1e3:.0f} ms against {statistics.median(released) * 1e3:.0f} ms"
        met.append(verdict(f"{launch}: {times}, {ratio:.3f} times as long; at most 1.03", ratio <= 1.03))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
