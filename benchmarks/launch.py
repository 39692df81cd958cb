"""What a plan adds to a launch, beside the time that Python takes to import grpc. It needs root and Debian's Slurm.

A real Slurm cluster and a real daemon run on this machine. Each round times, in shuffled order and on an idle node: a
one-node `srun true` with no plugin; the same with the plugin loaded but no options; the same with a plan for the
node's processor from the inventory, with reporting on; and `python -c "import grpc"`. The figures are medians. The
target: a planned launch adds at most twice the import's time to the plain one.
"""

import argparse
import random
import statistics
import sys
import time
from collections import defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from judging import verdict

from tests.support.commands import BIN
from tests.support.daemon import Daemon
from tests.support.launches import build_plugin, inventory_config, profiles_csv
from tests.support.slurm import Cluster

TARGET = 2.0
SRUN = ["srun", "--nodelist=gpu1", "--ntasks=1"]
PLAN = ["--hetopt-app=mixed", "--hetopt-size=30", "--hetopt-max-slowdown=5%"]


def seconds(cluster, plugstack, words):
    cluster.set_plugstack(plugstack)
    cluster.wait_idle()
    start = time.perf_counter()
    cluster.output(*words, timeout=None)  # With a timeout, subprocess polls, and so rounds the time up.
    return time.perf_counter() - start


def measure(rounds):
    with Cluster() as cluster, Daemon(inventory_config({"gpu1": "gpu"})) as daemon:
        daemon.put("mixed", profiles_csv(daemon.folder))
        plugin = (
            f"optional {build_plugin(cluster.folder)} bindir={BIN} server={daemon.address} tmpdir={cluster.local}\n"
        )
        cases = {
            "plain srun": ("", [*SRUN, "true"]),
            "plugin, no options": (plugin, [*SRUN, "true"]),
            "planned": (plugin, [*SRUN, *PLAN, "true"]),
            "import grpc": ("", [sys.executable, "-c", "import grpc"]),
        }
        samples, shuffler = defaultdict(list), random.Random(1)
        for _ in range(1 + rounds):
            for name in shuffler.sample(list(cases), len(cases)):
                samples[name].append(seconds(cluster, *cases[name]))
        cluster.wait_idle()
        assert len(daemon.client().runs("mixed", limit=1 + rounds)) == 1 + rounds, "some launches were not reported"
    return {name: statistics.median(samples[name][1:]) for name in cases}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=25)
    medians = measure(parser.parse_args().rounds)
    for name, median in medians.items():
        print(f"{name:20}{median * 1e3:7.1f} ms")
    ratio = (medians["planned"] - medians["plain srun"]) / medians["import grpc"]
    claim = f"a plan adds {ratio:.2f} times the import's time; the target is at most {TARGET:g}"
    return 0 if verdict(claim, ratio <= TARGET) else 1


if __name__ == "__main__":
    sys.exit(main())
