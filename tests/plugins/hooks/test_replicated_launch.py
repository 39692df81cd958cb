"""A launch on real Slurm, against replicas that share a real PostgreSQL."""

import signal
from contextlib import ExitStack, closing

from tests.support.daemon import Daemon, wait_for
from tests.support.launches import SHOW, held_until, inventory_config, profiles_csv, shown
from tests.support.postgresql import shared_server


def test_a_launch_survives_the_death_of_its_replica(site):
    """Two nodes get their plan from the only replica that is up, which then dies, and the profiles change.

    The third is held back until then. Of its three addresses one is dead, one frozen, and one has never seen the step.
    """
    gate, bindir = site.cluster.work / "third", site.cluster.folder / "held"
    real = site.cluster.output("which", "hetopt-slurm").strip()
    bindir.mkdir()
    wait = f'if [ "$SLURMD_NODENAME" = gpu2 ] || [ "$1" = finish ]; then {held_until(gate)}; fi'
    (bindir / "hetopt-slurm").write_text(f'#!/bin/sh\n{wait}\nexec {real} "$@"\n')
    (bindir / "hetopt-slurm").chmod(0o755)
    config = inventory_config() | shared_server().config(shared_server().new_database())
    with ExitStack() as stack:
        first, frozen, last = replicas = [stack.enter_context(closing(Daemon(config))) for _ in range(3)]
        first.start().put("mixed", profiles_csv(first.folder))
        site.plug(server=",".join(f"unix:{each.socket}" for each in replicas), bindir=bindir)
        options = "-N3 --ntasks-per-node=2 -m cyclic --hetopt-app=mixed --hetopt-size=120"
        job = site.cluster.start("srun", *options.split(), *SHOW, stdout=-1, text=True)
        wait_for(lambda: first.metric("hetopt_requests_total", method="Launch") == 2, "two nodes to ask")
        first.stop(signal.SIGKILL)
        frozen.start().process.send_signal(signal.SIGSTOP)
        assert last.start().put("mixed", profiles_csv(last.folder, gpu_s=0.09)) == 2
        gate.touch()

        job.stdout, job.stderr = job.communicate()
        plan = shown(job, 120).plan
        assert (plan["revision"], sorted(plan["shares"])) == (1, [10, 10, 10, 30, 30, 30])
        wait_for(lambda: [run.ranks_reported for run in last.client().runs("mixed")] == [6], "the reports")
