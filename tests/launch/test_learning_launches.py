"""`hetopt run --learn` on this host, into a file and through the daemon."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from hetopt import RankResult, Run
from hetoptd.learning.learner import Lesson
from hetoptd.learning.sketching import sketch
from hetoptd.profiles import read_profiles
from hetoptd.tuning import learning_file as files
from tests.support.commands import hetopt
from tests.support.daemon import Daemon

# A gpu takes 1 ms a unit, and fails above $FITS. Any other processor takes 3 ms.
KERNEL = """
echo $HETOPT_RANK $HETOPT_SHARE
[ $HETOPT_PROCESSOR = gpu ] && ms=1 || ms=3
[ $HETOPT_PROCESSOR = gpu ] && [ $HETOPT_SHARE -gt ${FITS:-999999} ] && exit 7
echo time_s=$((HETOPT_SHARE * ms))e-3 > $HETOPT_RESULT_FILE
"""


@pytest.fixture(scope="module")
def daemon():
    with Daemon() as started:
        yield started


@pytest.fixture
def path(tmp_path):
    return tmp_path / "learned.csv"


@pytest.fixture(params=["file", "daemon"])
def source(request, path):
    if request.param == "file":
        return ("--profiles", path)
    return ("--app", path.parent.name, "--server", request.getfixturevalue("daemon").address, "--timeout", 60)


def launch(source, *words, processors="cpu,gpu", size=1000, script=KERNEL, status=0, **env):
    """The ranks' shares, and standard error."""
    listed = ("--processors", processors) if processors else ()
    done = hetopt("run", "--learn", *source, *listed, "--size", size, *words, "--", "sh", "-c", script, env=env)
    assert done.returncode == status, done.stderr
    return [int(line.split()[1]) for line in sorted(done.stdout.splitlines())], done.stderr


def test_from_nothing_to_profiles_that_plain_plans_use(source):
    assert launch(source) == (
        [500, 500],
        "hetopt: learning, run 1: an even split, since nothing is known of 'cpu', 'gpu' yet\n",
    )
    assert launch(source, processors=None) == (
        [250, 750],
        "hetopt: learning, run 2: expecting 0.75 s, against 1.5 s for an even split (50% less time)\n",
    )
    assert json.loads(hetopt("plan", *source, "--size", 1000, "--json").stdout)["shares"] == [250, 750]
    assert launch(source, "--max-share", "gpu=600")[0] == [400, 600]
    shares, said = launch(source, processors="cpu,gpu,new", size=900)
    assert (shares, "nothing is known of 'new' yet" in said) == ([300, 300, 300], True)
    assert launch(source, processors="cpu,gpu:2,new", size=800)[0] == [100, 300, 300, 100]


def test_it_backs_off_from_a_share_that_failed_and_stays_there(source):
    launch(source, FITS="700")
    assert launch(source, FITS="700", status=7)[0] == [250, 750]
    for _ in range(2):
        shares, said = launch(source, FITS="700")
        assert (shares, "gpu failed at 750" in said) == ([375, 625], True)


def test_a_program_that_was_broken_at_first_is_not_held_back_for_long(path):
    source = ("--profiles", path)
    launch(source, script="exit 1", status=1)
    assert not path.exists()
    assert [launch(source)[0] for _ in range(3)][-1] == [250, 750]


def test_a_dry_run_and_an_interrupted_run_leave_nothing(path, daemon):
    for source in (("--profiles", path), ("--app", "dry", "--server", daemon.address)):
        done = hetopt("run", "--learn", *source, "--processors", "a,b", "--size", 9, "--dry-run", "--json", "--", "x")
        assert json.loads(done.stdout)["plan"]["time_s"] is None
    launch(("--profiles", path), script="kill -INT $$", status=130)
    assert not list(path.parent.iterdir())
    assert "dry" not in [revision.app for revision in daemon.client().list_profiles()]


def test_wall_times_count_only_where_ranks_are_not_known_to_wait(path):
    source = ("--profiles", path)
    assert "add --independent-ranks" in launch(source, "--torch", script="true")[1]
    assert "only some ranks" in launch(source, script=f"[ $HETOPT_RANK = 0 ] && exit; {KERNEL}")[1]
    assert not path.exists()
    launch(source, script="true")
    assert list(read_profiles(path)) == ["cpu", "gpu"]


def test_concurrent_launches_lose_nothing(path):
    def one(number):
        launch(("--profiles", path), processors=f"gpu,own{number}")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(one, range(4)))
    profiles = read_profiles(path)
    assert (len(profiles), profiles["gpu"].repetitions.sum()) == (5, 4)
    assert sorted(each.name for each in path.parent.iterdir()) == ["learned.csv", "learned.csv.learning"]


def teach(path, time_s=1.0):
    with files.LearningFile(path).changing() as book:
        sketch(book, Run(app="", ranks=(RankResult(rank=0, processor="p", share=10, time_s=time_s),)), Lesson())


def test_processes_that_race_for_the_file_lose_nothing(path):
    script = f"from {__name__} import teach\nfor _ in range(20): teach({str(path)!r})"
    racers = [subprocess.Popen([sys.executable, "-c", script]) for _ in range(3)]
    assert [racer.wait() for racer in racers] == [0, 0, 0]
    assert read_profiles(path)["p"].repetitions.tolist() == [60]


@pytest.mark.parametrize("writes", [0, 1])
def test_a_crash_between_the_writes_loses_nothing(path, monkeypatch, writes):
    teach(path)
    save_whole, allowed = files.save_whole, iter(range(writes))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):

        def crashing(*arguments):
            if next(allowed, None) is None:
                raise KeyboardInterrupt
            save_whole(*arguments)

        patch.setattr(files, "save_whole", crashing)
        teach(path)
    with path.with_name("learned.csv.learning").open("a") as state:
        state.write('{"digests": ["cut sho')
    teach(path)
    assert read_profiles(path)["p"].repetitions.tolist() == [3]
    assert not list(path.parent.glob("*before*"))


@pytest.mark.parametrize("name", ["mine.csv", "mine.json"])
def test_a_file_of_the_users_is_the_start_and_its_original_is_kept(tmp_path, name):
    path, points = tmp_path / name, {"cpu": [(100, 0.3), (900, 2.7)], "gpu": [(100, 0.1), (900, 0.9)]}
    rows = "".join(f"{name},{size},{time_s * 1e3}\n" for name in points for size, time_s in points[name])
    document = {name: [{"size": size, "time_s": time_s} for size, time_s in each] for name, each in points.items()}
    text = f"# mine\nprocessor,size,time_ms\n{rows}" if name.endswith("csv") else json.dumps({"processors": document})
    path.write_text(text)
    assert launch(("--profiles", path))[0] == [250, 750]
    launch(("--profiles", path), processors="cpu,new")
    assert (tmp_path / f"{name}.before-learning").read_text() == text
    assert read_profiles(path)["gpu"].times_s == pytest.approx([0.1, 0.75, 0.9])
    assert list(read_profiles(path)) == ["cpu", "gpu", "new"]
    path.unlink()
    assert launch(("--profiles", path))[0] == [500, 500]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--learn"], "name them in rank order"),
        (["--processors", "a", "--max-share", "5"], "add --learn"),
        (["--learn", "--processors", "a", "--max-share", "b=5"], "'b' has a largest share"),
        (["--learn", "--processors", "a", "--where", "x=1"], "takes no --where"),
        (["--learn", "--processors", "a", "--profiles", "/no/such/folder.csv"], "there is no folder /no/such"),
        (["--learn", "--processors", "a", "--profiles", "/tmp"], "not a regular file"),
    ],
)
def test_what_cannot_work_is_refused_before_the_program_starts(path, words, message):
    done = hetopt("run", "--profiles", path, "--size", 9, *words, "--", "echo", "started")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


@pytest.mark.parametrize("damage", [("{", "["), ('"spots": [[', '"spots": [["x", '), ('"noise": ', '"noise": -')])
def test_a_damaged_state_is_named_and_left_alone(path, damage):
    teach(path)
    state = path.with_name("learned.csv.learning")
    state.write_text(damaged := state.read_text().replace(*damage))
    said = launch(("--profiles", path), status=2)[1]
    assert f"{state}: what was learned is damaged" in said
    assert state.read_text() == damaged


def test_a_goal_about_energy_waits_for_energies_without_ending_the_learning(path):
    source, metered = ("--profiles", path), f"{KERNEL}echo energy_j=$((HETOPT_SHARE * 4 / ms)) >> $HETOPT_RESULT_FILE"
    launch(source)
    shares, said = launch(source, "--minimize", "energy", script=metered)
    assert (shares, "none is known of 'cpu', 'gpu'" in said) == ([250, 750], True)
    assert launch(source, "--minimize", "energy", script=metered)[0] == [1000, 0]
