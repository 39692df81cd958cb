"""`hetopt run` through real srun, Open MPI and MPICH, on nodes that share no temporary folder."""

import random
import shlex
import signal
import sys

import pytest

from tests.support.commands import hetopt
from tests.support.daemon import Daemon, wait_for
from tests.support.launches import (
    INVENTORY,
    SHOW,
    counts_signal,
    intel_mpirun,
    inventory_config,
    mpich,
    our_lines,
    profiles_csv,
    refusal,
    shown,
)
from tests.support.needs import ROOT

ALLOCATION = "salloc -N3 -n12"
UNEVEN = {"cpu1": ["cpu"], "gpu1": ["cpu", "gpu", "gpu"], "gpu2": ["gpu", "gpu"]}


@pytest.fixture(scope="module")
def uneven(cluster):
    with Daemon(inventory_config(UNEVEN)) as daemon:
        daemon.put("mixed", profiles_csv(cluster.folder))
        yield daemon


def run(site, launcher, *program, allocation=ALLOCATION, options="--app mixed --size 120", env=None, daemon=None):
    env = (daemon or site.daemon).env | {"TMPDIR": str(site.cluster.local)} | (env or {})
    launch = ["--launcher", launcher] if launcher else []
    return site.run(f"{allocation} hetopt run --timeout 60 {options}", *launch, "--", *program, env=env)


def test_in_an_allocation_it_asks_once_and_reaches_the_nodes_with_srun(site, uneven):
    before = uneven.metric("hetopt_requests_total", method="Plan") or 0
    ranks = shown(run(site, None, *SHOW, daemon=uneven), 120)
    assert ranks.processors_by_node() == UNEVEN
    assert len(ranks.plan_files) == 3
    assert uneven.metric("hetopt_requests_total", method="Plan") == before + 1
    [record, *_] = uneven.client().runs("mixed", wait=True)
    assert record.ranks_reported == 6


def test_inside_a_batch_job_that_asked_for_another_layout(site, uneven):
    line = f"hetopt run --timeout 60 --app mixed --size 120 -- {shlex.join(SHOW)}"
    done = site.cluster.batch("-N3 --ntasks-per-node=3", line, env=uneven.env)
    assert shown(done, 120).processors_by_node() == UNEVEN


def test_an_even_split_still_spans_the_allocation(site):
    options = "--app mixed --size 120 --fallback even --server unix:/nonexistent"
    ranks = shown(run(site, None, *SHOW, allocation="salloc -N3 -n3", options=options), 120)
    assert (ranks.hosts, ranks.plan["shares"]) == (list(INVENTORY), [40, 40, 40])


@pytest.mark.parametrize(
    ("launcher", "nodes"), [("", UNEVEN), ("--launcher 'srun -K --het-group=1'", {"cpu1": ["cpu"]})]
)
def test_a_heterogeneous_batch_job_uses_every_component_or_those_named(site, uneven, launcher, nodes):
    line = f"hetopt run --timeout 60 --app mixed --size 60 {launcher} -- {shlex.join(SHOW)}"
    done = site.cluster.batch("-C gpu -N2 -n8 : -C cpu -n4", line, env=uneven.env)
    assert shown(done, 60).processors_by_node() == nodes


HETEROGENEOUS = "salloc -w gpu2 -n2 : -w cpu1 -n1"
LISTED = "--app mixed --size 70 --processors gpu:2,cpu"
EVEN = "--app mixed --size 70 --fallback even --server unix:/nonexistent"


@pytest.mark.parametrize(
    ("allocation", "launcher", "options", "hosts"),
    [
        (HETEROGENEOUS, None, LISTED, ["gpu2", "gpu2", "cpu1"]),
        (HETEROGENEOUS, "srun -K", EVEN, ["gpu2", "gpu2", "cpu1"]),
        (HETEROGENEOUS, "srun -n2 : -n1", LISTED, ["gpu2", "gpu2", "cpu1"]),
        ("salloc -N3", None, LISTED, ["cpu1", "gpu1", "gpu2"]),
    ],
)  # fmt: skip
def test_with_no_inventory_the_allocation_s_tasks_place_the_ranks(site, allocation, launcher, options, hosts):
    assert shown(run(site, launcher, *SHOW, allocation=allocation, options=options), 70).hosts == hosts


@pytest.mark.parametrize(
    ("allocation", "launcher", "host", "warning"),
    [
        ("salloc -N2 -n8", None, "login", "3 rank(s) start on this host, login, though the allocation is cpu1,gpu1"),
        ("salloc -w gpu2 -n4 : -w cpu1 -n1", "srun", "gpu2", "only the first of the allocation's 2 components"),
    ],
)  # fmt: skip
def test_nodes_that_stay_unused_get_a_warning(site, allocation, launcher, host, warning):
    done = run(site, launcher, *SHOW, allocation=allocation, options=LISTED)
    assert shown(done, 70).hosts == [host] * 3
    [line] = our_lines(done)
    assert warning in line


def test_mpirun_is_told_the_nodes(site, uneven, mpi):
    assert shown(run(site, mpi.launcher, *SHOW, env=mpi.env, daemon=uneven), 120).processors_by_node() == UNEVEN
    client = uneven.client()
    [record] = client.runs("mixed", run_id=client.runs("mixed")[0].run_id)
    assert [rank.node for rank in record.ranks] == ["cpu1", "gpu1", "gpu1", "gpu1", "gpu2", "gpu2"]


def test_intel_mpi_gets_nodes_with_unequal_counts(site, uneven):
    mpirun = intel_mpirun()
    env = {"PATH": f"{mpirun.parent}:{site.cluster.env['PATH']}"}
    assert shown(run(site, mpirun, *SHOW, env=env, daemon=uneven), 120).processors_by_node() == UNEVEN


def test_mpich_s_ranks_are_found_when_it_gives_them_a_port(site, uneven):
    mpi = mpich(site.cluster.folder)
    done = run(site, f"{mpi.launcher} -pmi-port", *SHOW, env=mpi.env, daemon=uneven)
    assert shown(done, 120).processors_by_node() == UNEVEN


def test_mpirun_s_own_cyclic_mapping_is_followed(site, mpi):
    flags = "--map-by node" if "openmpi" in mpi.launcher else "-hosts cpu1,gpu1,gpu2 -ppn 1"
    ranks = shown(run(site, f"{mpi.launcher} {flags}", *SHOW, env=mpi.env), 120)
    assert (ranks.hosts, ranks.processors_by_node()) == (["cpu1", "gpu1", "gpu2"] * 2, INVENTORY)


def test_srun_s_own_cyclic_layout_is_followed_under_export_none(site):
    ranks = shown(run(site, "srun -m cyclic --ntasks-per-node=2 --export=NONE", *SHOW), 120)
    assert (ranks.hosts, ranks.processors_by_node()) == (["cpu1", "gpu1", "gpu2"] * 2, INVENTORY)


def test_a_layout_that_does_not_fit_the_inventory_starts_nothing(site, uneven, mpi):
    hosts = "-H" if "openmpi" in mpi.launcher else "-hosts"
    done = run(site, f"{mpi.launcher} {hosts} cpu1:2,gpu1:2,gpu2:2", *SHOW, env=mpi.env, daemon=uneven)
    assert "cpu1 gets 2 rank(s) but has 1" in refusal(done, 2)


def test_an_srun_layout_that_does_not_fit_starts_nothing(site, uneven):
    assert "cpu1 gets 2 rank(s) but has 1" in refusal(run(site, "srun --ntasks-per-node=2", *SHOW, daemon=uneven), 2)


def test_the_options_of_an_enclosing_allocation_do_not_plan_it_again(site, mpi):
    allocation = f"{ALLOCATION} --hetopt-app=absent --hetopt-size=1"
    shown(run(site, "srun", *SHOW, allocation=allocation), 120)
    # Ranks that end at once can hang Open MPI 5.
    plain = site.run(f"{allocation} {mpi.launcher} -n 12", "sh", "-c", "hostname; sleep 1", env=mpi.env)
    assert (plain.returncode, set(plain.stdout.split())) == (0, set(INVENTORY)), plain.stderr


def test_an_mpi_program_runs_under_the_plugin(site, mpi):
    line = f"srun -N3 --ntasks-per-node=2 -m cyclic {mpi.srun_flag} --hetopt-app=mixed --hetopt-size=12"
    done = site.run(line, sys.executable, ROOT / "examples" / "fft2d.py", env=mpi.env)
    assert done.stdout == "shares [1, 1, 3, 1, 3, 3]: the result matches the serial one\n", done.stderr


def large_plan(site):
    """Two ranks whose plan is larger than one argument may be, as that of 10,000 unlike processors is."""
    noise = random.Random(1).randbytes(50_000).hex()
    return "--app mixed --size 4 --processors cpu,gpu", [
        "sh",
        "-c",
        'echo $(($(echo "$@" | wc -c))) $(env | grep -c ^[A-Z_]*PARCEL)',
        "sh",
        noise,
        noise[::-1],
        noise[1::2],
    ]


def test_a_large_launch_reaches_other_nodes_through_mpirun(site, mpi):
    options, program = large_plan(site)
    hosts = "-H gpu1,gpu2" if "openmpi" in mpi.launcher else "-hosts gpu1,gpu2"
    done = run(site, f"{mpi.launcher} {hosts}", *program, options=options, env=mpi.env)
    assert done.stdout == "250003 0\n" * 2, done.stderr


def test_a_large_launch_reaches_other_nodes_through_srun(site):
    options, program = large_plan(site)
    done = run(site, "srun -N2 --export=PATH,TMPDIR", *program, options=options)
    assert done.stdout == "250003 0\n" * 2, done.stderr


def test_a_signal_from_slurm_reaches_the_program_once(site):
    words = ["hetopt", "run", "--profiles", profiles_csv(site.cluster.work), "--size", "4", "--processors", "cpu"]
    job = site.cluster.start(*words, "--launcher", "srun", "--", *counts_signal(signal.SIGUSR1), stdout=-1, text=True)
    parent = job.stdout.readline().split()[1]
    step = wait_for(lambda: site.cluster.output("squeue", "--steps", "-h", "-o%i").strip(), "the step to be listed")
    site.cluster.output("scancel", "--signal=USR1", step)
    assert job.stdout.readline() == "got\n"
    # To the program's parent alone, so that it comes after any copy of the first signal that the parent passes on.
    site.cluster.output("sh", "-c", f"kill -USR2 {parent}")
    assert (job.stdout.read(), job.wait()) == ("1\n", 0)


@pytest.mark.parametrize("submit", ["srun", "sbatch"])
@pytest.mark.parametrize(
    ("nodes", "size", "busy"),
    [
        ("gpu[1-2],cpu1", 4, {"gpu1": ["gpu", "gpu"], "gpu2": ["gpu", "gpu"]}),
        ("gpu2,cpu1", 7, {"gpu2": ["gpu", "gpu"], "cpu1": ["cpu"]}),
    ],
)
def test_format_slurm_requests_only_the_processors_that_get_work(site, uneven, submit, nodes, size, busy):
    site.plug(server=uneven.address)
    ask = ["plan", "--app", "mixed", "--nodes", nodes, "--size", size, "--max-slowdown", "0%", "--format", "slurm"]
    arguments = hetopt(*ask, env=uneven.env).stdout
    if submit == "srun":
        done = site.run(f"srun {arguments}", *SHOW)
    else:
        components = "${SLURM_HET_SIZE:+--het-group=0-$((SLURM_HET_SIZE - 1))}"
        done = site.cluster.batch(arguments, f"srun {components} {shlex.join(SHOW)}")
    assert shown(done, size).processors_by_node() == busy
