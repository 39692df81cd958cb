"""What no test cluster is large or unlucky enough to show."""

import os
import random
import subprocess
import tempfile

import pytest

from hetopt import HetoptError, LimitExceeded
from hetopt_launch.assignment import Assignment
from hetopt_launch.reporting import Destination
from hetopt_launch.run.launch import PreparedLaunch
from hetopt_launch.run.launcher import Launcher
from hetopt_launch.run.packing import pack, unpack
from hetopt_launch.slurm_env.step import parse_layout, parse_task_counts
from hetopt_launch.workspace import SharedWorkspace
from tests.support.plans import made_up_plan


def unlike_processors(count):
    """Every rank has its own name and full-precision predictions, which is the worst case for size."""
    rng = random.Random(count)
    columns = {name: tuple(rng.random() for _ in range(count)) for name in ("times_s", "energies_j")}
    shares = [rng.randrange(10**6) for _ in range(count)]
    plan = Assignment(made_up_plan([f"node{rank}-gpu" for rank in range(count)], shares, **columns))
    return PreparedLaunch(
        "name", plan, ["prog", "caf\udce9"], {"a": count}, Destination("app", "name", {"server": "h:1"})
    )


def test_ten_thousand_unlike_processors_pass_the_kernel_s_limits(monkeypatch):
    launch = unlike_processors(10_000)
    words, variables = pack(launch, "SLURM_")
    subprocess.run(["true", *words], env=os.environ | variables | {"OMPI_ARGV": " ".join(words)}, check=True)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert variables and unpack(words) == launch
    with pytest.raises(HetoptError, match="did not arrive whole"):
        unpack(words)


def test_a_destination_of_another_release_is_understood():
    sent = {"app": "app", "run_id": "name", "client_options": {}, "learn": True, "budgets": [3.0, None]}
    assert Destination.from_json(sent) == Destination("app", "name", {}, learn=True)


def test_a_plan_too_large_to_carry_is_refused():
    with pytest.raises(LimitExceeded, match="Slurm plugin"):
        pack(unlike_processors(40_000), "")


@pytest.mark.parametrize("seed", range(20))
def test_even_splits_and_reordered_plans_tile_the_size(seed):
    rng = random.Random(seed)
    size, count = rng.choice([1, 7, 10**15]), rng.randint(1, 30)
    even = Assignment.even(size, count, tuple((f"p{at}", 1) for at in range(count)))
    assert max(even.plan.shares) - min(even.plan.shares) <= 1
    ranks = rng.sample(range(count), count)
    placed, end = even.placed(ranks), 0
    for rank in range(count):
        mine, before = placed.variables(rank), even.variables(ranks.index(rank))
        assert (mine["HETOPT_PROCESSOR"], mine["HETOPT_SHARE"]) == (before["HETOPT_PROCESSOR"], before["HETOPT_SHARE"])
        assert int(mine["HETOPT_OFFSET"]) == end
        end += int(mine["HETOPT_SHARE"])
    assert end == size


def test_a_name_with_a_placeholder_in_it_is_not_replaced_again():
    assert Assignment.even(3, 1, (("{share}\\1", 1),)).command(0, ["{processor}"]) == ["{share}\\1"]


def test_slurm_s_descriptions_of_a_layout():
    assert parse_task_counts("2(x3),1,12(x2)") == [2, 2, 2, 1, 12, 12]
    listing = "\tNode 0 (c), 2 task(s): 0 2 \n\tNode 1 (d), 1 task(s): 1 \n\tNode 2 (a), 1 task(s): 0 \n"
    assert list(parse_layout(listing, "acd").items()) == [("a", [3]), ("c", [0, 2]), ("d", [1])]


@pytest.mark.parametrize(
    ("line", "count"),
    [
        ("mpirun -np 3", 3), ("mpiexec --n 3 --oversubscribe", 3), ("srun -n3", 3), ("/bin/srun --ntasks=3", 3),
        ("srun -c 3 -N 2 --ntasks-per-node=4", None), ("mpirun -npernode 2", None), ("srun -n1 : -n2", None),
    ],
)  # fmt: skip
def test_the_rank_count_in_a_launcher_s_flags(line, count):
    assert Launcher(line.split()).rank_count == count


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


def prepare():
    return Assignment.even(4, 3)


@pytest.mark.parametrize("kind", ["link", "open folder"])
def test_a_workspace_that_is_not_private_is_not_used(temporary, kind):
    workspace, other = SharedWorkspace("job"), temporary / "other"
    other.mkdir(0o700)
    if kind == "link":
        workspace.path.symlink_to(other)
    else:
        other = other.rename(workspace.path)
        other.chmod(0o777)
    with pytest.raises(HetoptError, match="not this user's private folder"):
        workspace.join(os.getpid(), prepare)
    assert not list(other.iterdir())


def test_notes_are_handed_out_once_and_a_failure_does_not_wait(temporary):
    workspace = SharedWorkspace("job")
    workspace.join(os.getpid(), prepare)
    assert workspace.leave(0, 4, "a") == []
    assert sorted(workspace.leave(1, 4, "b", urgent=True)) == ["a", "b"]
    assert workspace.leave(2, 4, "c", urgent=True) == []
    assert sorted(workspace.leave(3, 4, "d")) == ["c", "d"]
    assert not list(temporary.iterdir())


def test_the_next_launch_removes_what_a_killed_one_left(temporary):
    ended = subprocess.Popen(["true"])
    ended.wait()
    killed, running, starting = map(SharedWorkspace, ("killed", "running", "starting"))
    for workspace, pid in ((killed, ended.pid), (running, os.getpid()), (starting, ended.pid)):
        workspace.join(pid, prepare)
    for workspace in (killed, running):
        os.utime(workspace.path, (0, 0))
    SharedWorkspace("next").join(os.getpid(), prepare)
    assert [workspace.path.exists() for workspace in (killed, running, starting)] == [False, True, True]
