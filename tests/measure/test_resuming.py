import signal
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from hetopt import BadInput
from hetoptd.measure.journal import SampleJournal
from tests.support.commands import BIN
from tests.support.daemon import wait_for

# The fifth run hangs, with a child that ignores SIGTERM and one that has left the process group.
HANG = (
    'if [ $(nth k) = 5 ]; then (trap "" TERM; exec sleep 1000) & a=$!; setsid sleep 1000 & '
    "echo $$ $a $! $PPID > pids.new; mv pids.new pids; wait; fi"
)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name)
def test_an_interrupted_campaign_leaves_no_process_and_resumes_with_nothing_lost(lab, number):
    kernel = lab.modelled(
        f"{HANG}; note {{size}}; report time_s=$(wc -l < count.k)",
        settings=["s"],
        apply_setting="touch applied",
        restore="rm applied",
    )
    lab.write({"a": kernel}, sizes=[1, 2], min_repetitions=3, max_repetitions=3, warmup=0)
    words = ["env", "--default-signal=INT", BIN / "hetopt", "measure", "spec.yaml", "-o", "out.csv", "--quiet"]
    campaign = subprocess.Popen(words, stderr=subprocess.PIPE, text=True)
    wait_for(Path("pids").exists, "the kernel to hang")
    campaign.send_signal(number)
    complaint = campaign.communicate()[1]
    if number == signal.SIGINT:
        assert campaign.returncode == 130
        assert complaint == "hetopt: interrupted; the samples are in out.csv.journal, so the same command resumes\n"
    pids = Path("pids").read_text().split()
    wait_for(lambda: not any(Path("/proc", pid, "cwd").exists() for pid in pids), "every process to end")
    assert not Path("applied").exists()
    assert not Path("out.csv").exists()
    assert not list(Path().glob(".hetopt-*"))

    done = lab.again("--json")
    assert "resuming with 4 samples" in done.err
    assert lab.log == ["1", "1", "1", "2", "2", "2"]
    assert done.column("time_s") == pytest.approx([(1 + 2 + 3) / 3, (4 + 6 + 7) / 3])


@pytest.fixture
def stopped(lab):
    """A campaign of two metered processors that stopped after its first size, and can now go on."""
    processors = {
        name: lab.kernel(
            f"[ {{size}} = 1 ] || [ -e go ] || exit 127; use $JOULES; note {name}{{size}}", env={"JOULES": 5}
        )
        for name in "ab"
    }
    assert lab.measure(processors, sizes=[1, 2], **lab.metered).status == 2
    Path("go").touch()
    Path("log").write_text("")
    return processors


def test_a_changed_kernel_is_measured_again_and_the_change_is_named(lab, stopped):
    stopped["b"]["env"] = {"JOULES": 8}
    done = lab.measure(stopped, sizes=[1, 2], **lab.metered)
    assert done.column("energy_j") == [5, 5, 8, 8]
    assert "changed since the last samples: b.env; what depends on that is measured again" in done.err
    # All times depend on all kernels, so only the energy of a is kept.
    assert "resuming with 2 samples" in done.err


def test_a_changed_meter_keeps_the_times(lab, stopped):
    done = lab.measure(stopped, sizes=[1, 2], meter=lab.metered["meter"] | {"unit": "kJ"}, static_power_w=0)
    assert done.column("energy_j") == [5000] * 4
    assert "resuming with 4 samples" in done.err
    assert lab.log.count("a1") == 3


def test_other_sizes_and_another_precision_keep_everything(lab, stopped):
    done = lab.measure(stopped, sizes=[1, 3], precision="1%", **lab.metered)
    assert done.column("size") == [1, 3, 1, 3]
    assert set(lab.log) == {"a3", "b3"}
    assert "changed" not in done.err


def test_restart_discards_the_samples(lab, stopped):
    assert "resuming" not in lab.again("--restart").err
    assert "a1" in lab.log


def test_a_line_torn_by_a_crash_costs_nothing_else(lab, stopped):
    with Path("out.csv.journal").open("a") as journal:
        journal.write('{"series": ["time", "a", 2')
    assert "resuming with 8 samples" in lab.again().err
    assert lab.again("--extend").status == 0


def test_a_finished_campaign_is_measured_afresh_unless_it_is_extended(lab):
    processors = {"a": lab.modelled("[ {size} != 2 ] || [ -e built ] || exit 1; report time_s=$(cat speed)")}
    Path("speed").write_text("1")
    assert lab.measure(processors, sizes=[1, 2]).column("time_s") == [1]
    Path("speed").write_text("2")
    assert lab.again("--json").column("time_s") == [2]
    Path("speed").write_text("3")
    Path("built").touch()
    assert lab.measure(processors, "--extend", sizes=[1, 2, 3]).column("time_s") == [2, 3, 3]


def test_a_processor_that_failed_everywhere_is_tried_again(lab):
    assert lab.measure({"a": lab.modelled("[ -e built ]")}).status == 2
    Path("built").touch()
    assert lab.again().status == 0


def test_two_campaigns_cannot_share_a_journal(tmp_path):
    with closing(SampleJournal(tmp_path / "j")), pytest.raises(BadInput, match="another campaign is writing"):
        SampleJournal(tmp_path / "j", lock_wait_s=0)


@pytest.mark.parametrize(
    ("content", "message"),
    [("my notes\n", "is not a journal"), ('{"hetopt_journal": 1}\n[]\n{"spec": {}}\n', "line 2 is damaged")],
)
def test_a_journal_that_cannot_be_read_is_left_as_it_is(lab, content, message):
    Path("out.csv.journal").write_text(content)
    assert message in lab.measure({"a": lab.modelled("true")}, "--restart").error
    assert Path("out.csv.journal").read_text() == content


def test_a_hole_is_kept_and_named_until_the_timeout_changes(lab):
    processors = {"a": lab.modelled("[ -e go ] || case {size} in 2) exit 1;; 3) exit 127;; esac")}
    assert lab.measure(processors, sizes=[1, 2, 3]).status == 2
    unfinished = Path("out.csv.journal").read_bytes()
    Path("go").touch()
    assert "Hole: a at size 2: exit status 1" in lab.again().out
    Path("out.csv.journal").write_bytes(unfinished)
    assert lab.measure(processors, sizes=[1, 2, 3], timeout_s="1h").json["holes"] == []
