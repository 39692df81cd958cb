import pytest

from hetoptd.profiles import read_in_full
from hetoptd.profiles.reading.doubts.suspects import find_suspects
from tests.support.needs import ROOT, measured_data

HEADER = "processor,size,time_s,energy_j,time_ci_s\n"
SMOOTH = [f"cpu,{size},{size / 10},{size * 10}," for size in range(1, 8)]


@pytest.mark.parametrize(
    ("row", "replacement", "kind"),
    [
        (3, "cpu,4,400,40,", "spike"),
        (3, "cpu,4,0.4,0.04,", "spike"),
        (0, "cpu,1,100,10,", "spike"),
        (6, "cpu,7,0.0007,70,", "spike"),
        (3, "cpu,4,0.4,0,", "zero"),
        (3, "cpu,4,0.4,40,\ncpu,4,0.8,40,", "repetitions"),
        (3, "cpu,4,0.4,40,0.2", "interval"),
        (6, "gpu,1,0.1,1e7,", "power"),
        (6, "gpu,1,100,1000,", "speed"),
    ],
)
def test_flags_the_one_slip_and_not_its_neighbours(row, replacement, kind, save):
    path = save(HEADER + "\n".join([*SMOOTH[:row], replacement, *SMOOTH[row + 1 :]]))
    assert [(suspect.kind, suspect.row) for suspect in find_suspects(read_in_full(path))] == [(kind, row)]


@pytest.mark.parametrize("name", ["synthetic", "gemm", "training"])
def test_sound_profiles_raise_no_alarm(name):
    path = ROOT / "examples" / "synthetic.csv" if name == "synthetic" else measured_data(name) / "profiles.csv"
    reading = read_in_full(path)
    assert (find_suspects(reading), reading.remarks.warnings) == ([], [])
