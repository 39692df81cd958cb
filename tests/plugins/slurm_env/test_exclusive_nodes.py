"""Releases of Slurm differ in how squeue says that a job has whole nodes. The output here is a stand-in's."""

import pytest

from hetopt_launch.slurm_env.step import job_has_whole_node
from tests.support.commands import stand_in

UNKNOWN_FIELD = "echo 'squeue: error: Invalid job format specification: Exclusive' >&2; echo"


@pytest.mark.parametrize(
    ("exclusive", "oversubscribe", "expected"),
    [
        pytest.param("echo 'NODE                '", "NO", True, id="26.05, exclusive"),
        pytest.param("echo 'NO                  '", "NO", False, id="26.05, shared"),
        pytest.param("echo 'USER                '", "NO", False, id="26.05, shared with the user's jobs"),
        pytest.param("exit 1", "NO", False, id="26.05, no answer"),
        pytest.param(UNKNOWN_FIELD, "NO", True, id="earlier, exclusive"),
        pytest.param(UNKNOWN_FIELD, "OK", False, id="earlier, shared"),
    ],
)
def test_a_shared_node_is_never_taken_for_a_whole_one(tmp_path, monkeypatch, exclusive, oversubscribe, expected):
    stand_in(tmp_path, "squeue", f"case $* in *Exclusive*) {exclusive};; *%h*) echo {oversubscribe};; esac")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    assert job_has_whole_node("n1") is expected
