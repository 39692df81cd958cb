"""From rows to points."""

import math
import random
from statistics import fmean

import numpy as np
import pytest

from hetopt.errors import BadInput
from hetoptd.profiles import Measurement, format_csv, read_measurements, read_profiles
from hetoptd.profiles.columns import from_columns, to_columns


@pytest.mark.parametrize("seed", range(10))
def test_rows_of_one_processor_size_and_setting_are_averaged(seed, save, points):
    rng = random.Random(seed)
    # So many settings with so large a size overflow the single sort key.
    settings = [f"s{n}" for n in range(5000)] if seed == 0 else ["", "b", "a"]
    keys = [(rng.choice("zyx"), rng.choice([1, 2, 10**15]), rng.choice(settings)) for _ in range(len(settings) * 5)]
    rows = [(name, size, rng.random(), rng.random(), setting) for name, size, setting in keys]
    path = save("processor,size,time_s,energy_j,setting\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    groups = {}
    for key, row in zip(keys, rows, strict=True):
        groups.setdefault(key, []).append(row)
    names = list(dict.fromkeys(name for name, _, _ in keys))
    ordered = [groups[key] for key in sorted(groups, key=lambda key: (names.index(key[0]), *key[1:]))]

    profiles = read_profiles(path)

    found = points(profiles)
    assert [(*point[:2], point[4]) for point in found] == [(*group[0][:2], group[0][4]) for group in ordered]
    for column in (2, 3):
        assert [point[column] for point in found] == pytest.approx([fmean(r[column] for r in g) for g in ordered])
    assert [count for profile in profiles.values() for count in profile.repetitions] == list(map(len, ordered))


def test_the_mean_of_equal_values_is_that_value(save, points):
    path = save("processor,size,time_s,energy_j\n" + "a,1,0.1,0.7\n" * 3)
    assert points(read_profiles(path)) == [("a", 1, 0.1, 0.7, "")]


def test_a_row_weighs_as_many_repetitions_as_it_has(save):
    rows = "a,1,1,1,3,0.1\na,1,5,1,1,0.1\na,1,99,1,0,\na,2,1,1,0,\na,2,3,1,0,\na,3,1,1,,0.2\n"
    (profile,) = read_profiles(save("processor,size,time_s,energy_j,repetitions,time_ci_s\n" + rows)).values()
    assert profile.times_s.tolist() == [2, 2, 1]
    assert profile.repetitions.tolist() == [4, 0, 1]
    assert profile.time_ci_s.tolist() == pytest.approx([math.nan, math.nan, 0.2], nan_ok=True)


def test_a_runs_rows_keep_their_order_and_may_lack_energy(save):
    assert read_measurements(save("processor,size,time_ms,energy_j\nb,2,500,\na,1,250,0\nb,2,750,3\n")) == [
        Measurement("b", 2, 0.5, None, ""),
        Measurement("a", 1, 0.25, 0, ""),
        Measurement("b", 2, 0.75, 3, ""),
    ]
    assert read_measurements(save("processor,size,time_s\na,1,2\n")) == [Measurement("a", 1, 2, None, "")]


def test_nan_in_a_runs_energy_is_nonsense_not_absence(save):
    with pytest.raises(BadInput, match="line 2: the energy 'NaN'"):
        read_measurements(save("processor,size,time_s,energy_j\na,1,2,NaN\n"))


def test_a_runs_file_gets_the_same_warnings(save):
    warnings = []
    read_measurements(save("# in ms\nprocessor,size,time\na,1,2\n"), warn=warnings.append)
    assert ["mentions ms" in warning for warning in warnings] == [True]


def test_the_scatter_of_one_run_is_kept_however_the_runs_were_grouped(tmp_path):
    runs_s = [1.0, 1.2, 0.9, 1.5, 1.1]
    singly = "processor,size,time_s\n" + "".join(f"a,1,{each}\n" for each in runs_s) + "a,2,3\n"
    rows = (f"a,1,{np.mean(part)}e3,{np.std(part, ddof=1)}e3,{len(part)}\n" for part in (runs_s[:2], runs_s[2:]))
    grouped = "processor,size,time_ms,time_sd,repetitions\n" + "".join(rows) + "a,2,3000,,1\n"
    for text in (singly, grouped):
        (tmp_path / "p.csv").write_text(text)
        profiles = read_profiles(tmp_path / "p.csv")
        (tmp_path / "again.csv").write_text(format_csv(profiles))
        for read in (profiles, read_profiles(tmp_path / "again.csv"), from_columns(to_columns(profiles))):
            assert read["a"].time_sd_s.tolist() == pytest.approx([np.std(runs_s, ddof=1), np.nan], nan_ok=True)
