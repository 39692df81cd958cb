"""PyTorch's ranks find each other and their shares: by --torch, under torchrun, and under torchrun inside srun."""

import json
import shlex
import sys
from itertools import accumulate

import pytest

from hetopt import BadInput
from hetopt_launch.guards.program import sole_torchrun
from hetopt_launch.hooks.torchrun import workers_per_task
from tests.support.commands import BIN, PAPER_EXAMPLE, hetopt, hetopt_json, stand_in
from tests.support.launches import our_lines, profiles_csv, refusal
from tests.support.needs import pytorch

PAPER = ("run", "--profiles", PAPER_EXAMPLE, "--size", 4)
TORCH_VARIABLES = "$RANK $WORLD_SIZE $LOCAL_RANK $LOCAL_WORLD_SIZE $MASTER_ADDR $MASTER_PORT"
SHOW = ("sh", "-c", f'echo "rank|$HETOPT_RANK $(hostname) {TORCH_VARIABLES}"')
PLAN = "--hetopt-app=mixed --hetopt-size=80"

WORKER = """
import json, os, sys
seen = {name.removeprefix("HETOPT_").lower(): value for name, value in os.environ.items() if name.startswith("HETOPT_")}
seen |= {"host": os.uname().nodename, "prefix": sys.prefix, "exec": os.getenv("PYTHON_EXEC"), "words": sys.argv[1:]}
seen["torch_rank"] = os.environ["RANK"]
if "join" in sys.argv:
    import torch, torch.distributed as dist
    dist.init_process_group("gloo")
    dist.all_reduce(total := torch.tensor(int(seen["share"])))
    seen["total"] = total.item()
    dist.destroy_process_group()
with open(seen["result_file"], "w") as file:
    file.write(f"time_s=0.3{seen['rank']}")
os.write(1, f"rank|{json.dumps(seen)}\\n".encode())
"""


def printed(done):
    assert done.returncode == 0, done.stderr
    return [line.removeprefix("rank|") for line in done.stdout.splitlines() if line.startswith("rank|")]


def master_address(done):
    """Check the other five variables against where the ranks ran. Also return the ranks' hosts."""
    rows = sorted(line.split() for line in printed(done))
    hosts = [row[1] for row in rows]
    for rank, (ours, host, *numbers, _, _) in enumerate(rows):
        assert list(map(int, [ours, *numbers])) == [rank, rank, len(rows), hosts[:rank].count(host), hosts.count(host)]
    [(address, port)] = {tuple(row[-2:]) for row in rows}
    assert 20_000 <= int(port) < 29_000
    return address, hosts


def workers(done, size):
    """What the workers saw, by rank, once their shares are known to tile `size`."""
    seen = sorted(map(json.loads, printed(done)), key=lambda worker: int(worker["rank"]))
    assert [int(worker["rank"]) for worker in seen] == list(range(len(seen)))
    ends = accumulate((int(worker["share"]) for worker in seen), initial=0)
    assert [*(int(worker["offset"]) for worker in seen), size] == list(ends)
    return seen


@pytest.fixture
def script(site):
    (site.cluster.work / "worker.py").write_text(WORKER)
    return "worker.py"


def test_with_no_launcher_the_ranks_meet_on_loopback():
    assert master_address(hetopt(*PAPER, "--torch", "--", *SHOW))[0] == "127.0.0.1"


def test_the_user_s_address_and_port_hold_and_a_dry_run_shows_them():
    env = {"MASTER_ADDR": "localhost", "MASTER_PORT": "1234"}
    shown = json.loads(hetopt(*PAPER, "--torch", "--dry-run", "--json", "--", "true", env=env).stdout)
    assert shown["ranks"][3]["env"].items() >= (env | {"RANK": "3", "LOCAL_RANK": "3", "WORLD_SIZE": "4"}).items()
    assert "MASTER_PORT is '70000'" in refusal(hetopt(*PAPER, "--torch", "--", *SHOW, env={"MASTER_PORT": "70000"}), 2)


@pytest.mark.parametrize("flags", [(), ("--torch", "--launcher", "torchrun")])
def test_otherwise_the_variables_are_left_alone(flags):
    assert "RANK" not in hetopt_json(*PAPER, *flags, "--dry-run", "true")["ranks"][0]["env"]


@pytest.mark.parametrize("launcher", ["srun -N2 -m cyclic", "srun -m arbitrary -w gpu2,cpu1,cpu1,gpu2"])
def test_under_srun_they_meet_on_the_node_of_rank_0(site, launcher):
    address, hosts = master_address(site.run("hetopt", *PAPER, "--torch", "--launcher", launcher, "--", *SHOW))
    assert (address, len(set(hosts))) == (hosts[0], 2)


def test_under_mpirun_the_inventory_or_the_user_tells_the_host_of_rank_0(site, mpi):
    def run(*source, **env):
        words = [*source, "--torch", "--launcher", mpi.launcher, "--", *SHOW]
        return site.run("salloc -w gpu1,gpu2 --ntasks-per-node=2 hetopt", *words, env=site.daemon.env | mpi.env | env)

    address, hosts = master_address(run("run", "--app", "mixed", "--size", 80, "--no-report"))
    assert (address, len(set(hosts))) == (hosts[0], 2)
    assert "set MASTER_ADDR" in refusal(run(*PAPER), 2)
    assert master_address(run(*PAPER, MASTER_ADDR="gpu1"))[0] == "gpu1"


@pytest.mark.parametrize("flags", ["--launcher torchrun", "--torch --launcher 'srun -N2'"])
def test_real_ranks_form_a_process_group(site, script, flags):
    pytorch()
    source = "hetopt run --app mixed --size 40 --processors cpu,gpu --no-report"
    done = site.run(source, *shlex.split(flags), "--", sys.executable, script, "join", env=site.daemon.env)
    seen = [(worker["torch_rank"], worker["share"], worker["total"]) for worker in workers(done, 40)]
    assert seen == [("0", "10", 40), ("1", "30", 40)]


def test_each_worker_of_torchrun_under_srun_has_its_share_and_is_reported(site, script):
    pytorch()
    site.daemon.put("trained", profiles_csv(site.cluster.folder))
    torchrun = "torchrun --nnodes 2 --nproc-per-node 2 --rdzv-backend c10d --rdzv-endpoint gpu1:29400"
    done = site.run(f"srun -w gpu1,gpu2 --hetopt-app=trained --hetopt-size=100 {torchrun} {script} join a", "b c")
    seen = workers(done, 100)
    expected = [("gpu1", "cpu", 0, 10), ("gpu1", "gpu", 1, 30), ("gpu2", "gpu", 0, 30), ("gpu2", "gpu", 1, 30)]
    assert [(each["host"], each["processor"], int(each["slot"]), int(each["share"])) for each in seen] == expected
    for worker in seen:
        assert (worker["total"], worker["prefix"], worker["exec"]) == (100, sys.prefix, None)
        assert worker["words"] == ["join", "a", "b c"]

    [run] = site.daemon.concluded_runs("trained", 1)
    assert [(rank.node, rank.processor, rank.slot, rank.share) for rank in run.ranks] == expected
    assert [rank.time_s for rank in run.ranks] == [0.30, 0.31, 0.32, 0.33]


def test_shares_stay_with_their_nodes_when_torchrun_numbers_those_backwards(site, script):
    pytorch()
    work = site.cluster.work
    stand_in(work, "own-python", f'exec {sys.executable} "$@" own')
    flags = "--nnodes $SLURM_NNODES --node-rank $BACKWARDS --master-addr gpu1 --virtual-local-rank"
    backwards = "BACKWARDS=`expr 1 - $SLURM_NODEID`"
    stand_in(work, "train.sh", f"{backwards}\npython -m torch.distributed.run {flags} {script}")
    env = {"PYTHON_EXEC": str(work / "own-python"), "PET_NPROC_PER_NODE": "2"}
    seen = workers(site.run("srun -w cpu1,gpu1 --hetopt-app=mixed --hetopt-size=60 ./train.sh", env=env), 60)
    assert [(worker["host"], worker["torch_rank"], worker["share"]) for worker in seen] == [
        ("cpu1", "2", "10"), ("cpu1", "3", "10"), ("gpu1", "0", "10"), ("gpu1", "1", "30"),
    ]  # fmt: skip
    assert {(worker["exec"], *worker["words"]) for worker in seen} == {(env["PYTHON_EXEC"], "own")}


def test_workers_of_a_world_that_is_not_the_plan_s_do_not_start(site, script):
    pytorch()
    done = site.run(f"srun -w gpu1,gpu2 {PLAN} sh -c", f"N=1; torchrun --nnodes $N --nproc-per-node 2 {script}")
    assert (done.returncode, done.stdout) == (1, "")
    assert "give it --nnodes 2 --nproc-per-node 2" in our_lines(done)[0]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("--nproc-per-node 3", "gets 3 rank(s) but has 2"), ("--nproc-per-node gpu", "give a number, or add")],
)
def test_a_torchrun_that_does_not_fit_is_refused_before_it_starts(site, flags, cause):
    assert cause in refusal(site.run(f"srun -N2 {PLAN} torchrun --nnodes 2 {flags} train.py"), 2)


def count(program):
    words = shlex.split(program)
    return workers_per_task(sole_torchrun(words, "/"), words, 2)


@pytest.mark.parametrize(
    ("program", "expected"),
    [
        ("torchrun --nnodes 2 a.py --nproc-per-node 8 --no-python", 1),
        ("torchrun --nnodes=2:2 --nproc_per_node=4 -m a", 4),
        ("env A=b torchrun -r 3 --standalone --nproc 2 --role x --nproc 3 --nnodes 2 a.py", 3),
        ("bash -c 'cd work && python -m torch.distributed.run --nnodes $N --nproc-per-node 2 a.py'", 2),
    ],
)
def test_only_torchrun_s_own_flags_give_the_number_of_workers(program, expected):
    assert count(program) == expected


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ("torchrun --nnodes 2 --no_python a", "--no-python"), ("torchrun --nnodes 2 --run-path /a.py", "--run-path"),
        ("torchrun --nnodes 1:2 a.py", "--nnodes is 1:2"), ("torchrun --nproc 2 a.py", "--nnodes is 1;"),
        ("torchrun --nnodes 2 --nproc 0 a.py", "give a number"), ("sh -c 'torchrun --nproc $N a.py'", "give a number"),
        ("env PYTHON_EXEC=a torchrun --nnodes 2 a.py", "export it"),
        ("apptainer exec a.sif torchrun --nnodes 2 a.py", "inside apptainer"),
    ],
)  # fmt: skip
def test_a_torchrun_whose_workers_cannot_get_shares_is_refused(program, cause):
    with pytest.raises(BadInput, match=cause):
        count(program)


@pytest.mark.parametrize("program", ["torchrun a.py", "mpirun -n 2 a", "sh -c 'torchrun --nproc 2 a.py; srun -n2 b'"])
def test_other_programs_are_not_taken_for_such_a_torchrun(program):
    assert sole_torchrun(shlex.split(program), "/") is None


def test_the_worker_s_command_says_what_it_is_for(site):
    assert "is run by torchrun" in refusal(site.run(f"{BIN}/hetopt-worker"), 2)
