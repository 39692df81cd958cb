"""Profiles with only times, and the sizes at which a kernel failed."""

import json

import numpy as np
import pytest
import yaml

from hetoptd.profiles import Profile, format_csv, read_in_full, read_measurements, read_profiles, to_document
from tests.support.commands import hetopt, hetopt_json

MIXED = {
    "cpu": Profile.of([1, 4], [1, 4], None, time_ci_s=[0.1, 0.1], holes=[(2, "")]),
    "gpu": Profile.of([1, 2], [1, 2], [50, 100], ["low", "low"], [3, 4], modelled=True, holes=[(2, "=x"), (9, "low")]),
}
WRITERS = {
    "p.csv": format_csv,
    "p.json": lambda profiles: json.dumps(to_document(profiles)),
    "p.yaml": lambda profiles: yaml.dump(to_document(profiles)),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("profiles", [MIXED, {"cpu": MIXED["cpu"]}], ids=["mixed", "only times"])
def test_both_are_written_and_read_back(name, profiles, save):
    reading = read_in_full(save(WRITERS[name](profiles), name))
    np.testing.assert_equal(list(map(vars, reading.profiles.values())), list(map(vars, profiles.values())))
    assert reading.remarks.warnings == []


def test_a_hole_is_a_row_marked_as_failed():
    written = format_csv({"cpu": Profile.of([1], [0.5], None, holes=[(2, "")])})
    assert written == "processor,size,time_s,failed\ncpu,1,0.5,false\ncpu,2,,true\n"


@pytest.mark.parametrize(
    ("content", "name", "columns"),
    [
        ("processor,size,time_s\ncpu,1,0.5\n", "p.csv", None),
        ("processor,size,time_s,energy_j\ncpu,1,0.5,\n", "p.csv", None),
        ("processor,size,time_s,power_limit,run\ncpu,1,0.5,300,1\n", "p.csv", None),
        ("processor,size,time_s,joules\ncpu,1,0.5,3\n", "p.csv", "energy=-"),
        ("processor,size,time_s,energy_j\ncpu,1,0.5,3\n", "p.csv", "processor,size,time_s,-"),
        ("cpu: [[1, 0.5]]", "p.yaml", None),
        ("1 0.5\n", "f/cpu.txt", None),
    ],
)
def test_a_file_may_have_only_times(content, name, columns, save):
    path = save(content, name)
    reading = read_in_full(path.parent if "/" in name else path, columns)
    assert (reading.profiles["cpu"].times_s.tolist(), reading.profiles["cpu"].has_energies) == ([0.5], False)
    assert reading.remarks.warnings == []


@pytest.mark.parametrize("heading", ["joules", "gpu_energy", "Energie (J)", "pkgPower", "avg_W", "kWh", "E [J]", "pwr"])
def test_a_column_like_an_energy_is_not_dropped(heading, save, assert_refused):
    assert_refused(save(f"processor,size,time_s,{heading}\ncpu,1,1,50\n"), 1, f"unless it is {heading!r}")


def test_any_other_measurement_may_be_the_energy(save):
    (warning,) = read_in_full(save("processor,size,time_s,Verbrauch\ncpu,1,1,50\ncpu,2,2,99\n")).remarks.warnings
    assert "only times are read; if there is an energy in 'Verbrauch'" in warning


def test_a_power_is_not_dropped_for_an_empty_energy(save, points):
    header = "processor,size,time_s,energy_j,power_w\n"
    assert points(read_profiles(save(header + "cpu,1,2,,50\n"))) == [("cpu", 1, 2, 100, "")]
    (warning,) = read_in_full(save(header + "cpu,1,2,,50\ngpu,1,2,80,\n")).remarks.warnings
    assert "only times are read for some rows; if there is an energy in 'power_w'" in warning


def test_a_processor_has_all_its_energies_or_none(save, assert_refused):
    path = save("processor,size,time_s,energy_j\ncpu,1,1,\ngpu,1,1,5\ngpu,2,2,n/a\n")
    assert_refused(path, 4, "the energy is missing, though other points of 'gpu' have one")


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [("failed", "", "true"), ("error_occurred", "False", "True"), ("State", "COMPLETED", "OUT_OF_MEMORY"),
     ("ExitCode", "0:0", "0:9"), ("exit_code", "0", "137"), ("status", "ok", "OOM")],
)  # fmt: skip
def test_failures_as_other_tools_mark_them(heading, good, bad, save, points):
    path = save(f"processor,size,time_s,energy_j,{heading}\na,1,1,9,{good}\na,2,0.01,1,{bad}\na,3,3,27,{good}\n")
    is_known = heading in ("failed", "error_occurred")
    profiles = read_profiles(path, None if is_known else {"failed": heading})
    assert (points(profiles), profiles["a"].holes) == ([("a", 1, 1, 9, ""), ("a", 3, 3, 27, "")], ((2, ""),))
    if not is_known:
        assert f"line 3: this row counts as a measurement though its {heading!r}" in read_in_full(path).all_warnings[0]


def test_a_point_that_failed_only_sometimes_keeps_its_good_runs(save, points):
    reading = read_in_full(save("processor,size,time_s,energy_j,failed\na,1,OOM,NaN,yes\na,1,2,30,no\n"))
    assert (points(reading.profiles), reading.profiles["a"].holes) == ([("a", 1, 2, 30, "")], ())
    assert "line 2: 'a' failed at size 1 in some runs only" in reading.remarks.warnings[0]


@pytest.mark.parametrize(
    ("row", "cause", "read"),
    [
        ("b,1,,true", "every run of 'b' failed", read_profiles),
        ("a,,,true", "the size is missing", read_profiles),
        ("a,2,,false", "the time is missing", read_profiles),
        ("a,2,1,maybe", "'maybe' does not say whether the run failed", read_profiles),
        ("a,2,1,true", "this rank failed", read_measurements),
    ],
)
def test_bad_failures(row, cause, read, save, assert_refused):
    assert_refused(save(f"processor,size,time_s,failed\na,1,1,\n{row}\n"), 3, cause, read=read)


def test_check_shows_both(save):
    path = save(format_csv(MIXED))
    cpu, gpu = hetopt_json("profiles", "check", path, "--strict")["processors"]
    assert (cpu["energy_range_j"], cpu["holes"]) == (None, [{"size": 2, "setting": ""}])
    assert gpu["energy_range_j"] == [50, 100]
    shown = hetopt("profiles", "check", path).stdout
    assert "unknown" in shown
    assert "gpu failed at size 2 (=x), 9 (low)" in shown
