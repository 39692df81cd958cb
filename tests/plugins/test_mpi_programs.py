"""The examples and the mpi4py helper, under both MPIs, on the cluster's login node, whose only network is lo."""

import json
import shlex
import subprocess
import sys

import pytest

from tests.support.commands import PAPER_EXAMPLE
from tests.support.launches import SHOW, our_lines, refusal, shown
from tests.support.needs import ROOT

ASKS_FOR_ITSELF = """
import numpy, hetopt, hetopt.mpi
from mpi4py import MPI

comm = MPI.COMM_WORLD
split = hetopt.mpi.plan(comm, "mixed", 7, processor=["gpu", "cpu", "gpu"][comm.rank])
mine = numpy.empty((split.share, 2))
comm.Scatterv([numpy.arange(14.0), split.layout(2), MPI.DOUBLE], mine)
found = [(split.processor, split.offset, mine[:, 0].tolist())]
for wrong in ({"goal": hetopt.Goal(max_time_s=0.001)}, {"processors": "cpu,gpu"}):
    try:
        hetopt.mpi.plan(comm, "mixed", 7, **wrong)
    except hetopt.HetoptError as error:
        found.append((type(error).__name__, getattr(error, "best_time_s", None)))
if everyone := comm.gather(found):
    print(everyone)
"""


def run(cluster, mpi, *program, flags="", size=4):
    plan = ["--profiles", PAPER_EXAMPLE, "--size", size, "--minimize", "energy"]
    env = mpi.env | {"TMPDIR": str(cluster.local)}
    return cluster.run("hetopt", "run", *plan, "--launcher", f"{mpi.launcher} {flags}", "--", *program, env=env)


def test_shares_tile_the_size_and_flags_are_passed_on(cluster, mpi):
    flags = "-np 4 " + ("-x 'GREETING=a b'" if "openmpi" in mpi.launcher else "-genv GREETING 'a b'")
    done = run(cluster, mpi, "sh", "-c", f'[ "$GREETING$1" = "a b:" ] && {shlex.join(SHOW)}', "sh", ":", flags=flags)
    assert shown(done, 4).plan["shares"] == [2, 2, 0, 0]
    assert not list(cluster.local.glob("hetopt*"))


@pytest.mark.parametrize("example", ["matmul.py", "fft2d.py"])
def test_the_paper_s_applications_match_their_serial_results_with_an_idle_rank(cluster, mpi, example):
    done = run(cluster, mpi, sys.executable, ROOT / "examples" / example, size=5)
    assert done.returncode == 0, done.stderr
    shares, _, verdict = done.stdout.removeprefix("shares ").partition(": ")
    assert (0 in json.loads(shares), verdict.startswith("the result matches the serial one")) == (True, True)


def test_the_c_example(cluster, mpi):
    include = ROOT / "client" / "hetopt" / "include"
    flags = ["-O2", "-Wall", "-Wextra", "-Werror", f"-I{include}"]
    subprocess.run([mpi.compiler, *flags, ROOT / "examples" / "pi.c", "-o", cluster.work / "pi"], check=True)
    assert run(cluster, mpi, "./pi").stdout == "pi is about 3.14159265\n"


def test_the_exit_status_passes_through(cluster, mpi):
    assert run(cluster, mpi, "sh", "-c", "exit $((HETOPT_RANK == 3 ? 42 : 0))").returncode == 42
    assert not list(cluster.local.glob("hetopt*"))


def test_a_rank_count_that_only_the_ranks_can_see_starts_nothing(cluster, mpi):
    wrapper = cluster.work / "three-ranks"
    wrapper.write_text(f'#!/bin/sh\nshift 2\nexec {mpi.launcher} -n 3 "$@"\n')
    wrapper.chmod(0o755)
    words = ["hetopt", "run", "--profiles", PAPER_EXAMPLE, "--size", 4, "--launcher", wrapper, "--", *SHOW]
    assert "3 rank(s) but the plan has 4" in refusal(cluster.run(*words, env=mpi.env), 2)


def test_termination_ends_every_rank(cluster, mpi):
    script = f"""
        hetopt run --profiles {PAPER_EXAMPLE} --size 4 --launcher '{mpi.launcher}' \
            -- sh -c 'touch up$HETOPT_RANK; sleep 987' &
        until [ "$(echo up?)" = "up0 up1 up2 up3" ]; do sleep 0.05; done; rm up?
        kill $!; wait $!; echo "status $?"
        while grep -qs '^sleep.987' /proc/[0-9]*/cmdline; do sleep 0.05; done
    """
    done = cluster.run("sh", "-c", script, env=mpi.env | {"TMPDIR": str(cluster.work)})
    assert "status" in done.stdout and "status 0" not in done.stdout
    assert not our_lines(done)


def test_ranks_that_mpi_does_not_know_are_refused_by_the_examples(cluster, mpi):
    words = ["hetopt", "run", "--profiles", PAPER_EXAMPLE, "--size", 4, "--processors", "P0,P1", "--"]
    done = cluster.run(*words, sys.executable, ROOT / "examples" / "fft2d.py", env=mpi.env)
    assert (done.returncode, "MPI sees 1 rank(s)" in done.stderr) == (1, True)


def test_a_program_that_asks_for_itself_hears_plans_and_errors_on_every_rank(site, mpi):
    before = site.plans_asked()
    done = site.run(f"{mpi.launcher} -n 3", sys.executable, "-c", ASKS_FOR_ITSELF, env=mpi.env | site.daemon.env)
    errors = [("Infeasible", 0.06), ("BadInput", None)]
    parts = [("gpu", 0, [0.0, 2.0, 4.0]), ("cpu", 3, [6.0]), ("gpu", 4, [8.0, 10.0, 12.0])]
    assert done.stdout == f"{[[part, *errors] for part in parts]}\n", done.stderr
    assert site.plans_asked() - before == 3
