"""A launch is one function of a frozen request, with no command line in between."""

from dataclasses import FrozenInstanceError, replace

import pytest

from hetopt import Goal, Unavailable
from hetoptd.launch.launching import dry_run, launch
from hetoptd.launch.request import LaunchRequest
from hetoptd.source.daemon import DaemonSource
from hetoptd.source.file import FileSource, ProfileFile
from hetoptd.source.request import PlanningRequest
from tests.support.commands import PAPER_EXAMPLE

REQUEST = LaunchRequest(
    source=FileSource(ProfileFile(str(PAPER_EXAMPLE))),
    planning=PlanningRequest(size=4, goal=Goal(max_time_s=3)),
    program=("sh", "-c", "echo {rank} {processor} {share}; exit $(({rank} == 3))"),
)


def test_it_starts_the_ranks_and_returns_their_status(capfd):
    assert launch(REQUEST) == 1
    assert sorted(capfd.readouterr().out.splitlines()) == ["0 P0 2", "1 P1 1", "2 P2 0", "3 P3 1"]
    with pytest.raises(FrozenInstanceError):
        REQUEST.torch = True


def test_a_dry_run_falls_back_only_if_the_request_allows_it():
    down = replace(REQUEST, source=DaemonSource("app", {"server": "unix:/nonexistent"}), launcher=("mpirun", "-n", "3"))
    with pytest.raises(Unavailable):
        dry_run(down)
    found = dry_run(replace(down, falls_back=True))
    assert ([rank.variables["HETOPT_SHARE"] for rank in found.ranks], found.launcher[:3]) == (
        ["2", "1", "1"],
        ["mpirun", "-n", "3"],
    )
