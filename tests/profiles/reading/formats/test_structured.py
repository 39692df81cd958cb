"""Profiles in YAML and JSON."""

import json

import pytest
import yaml

from hetoptd.profiles import read_profiles

CPU = [{"size": 1, "time_s": 0.5, "energy_j": 2}, {"size": 2, "time_s": 1e-07, "energy_j": 3, "setting": "low"}]
GPU = [{"size": 1000, "time_s": 4, "energy_j": 5}]
EXPECTED = [("cpu", 1, 0.5, 2, ""), ("cpu", 2, 1e-7, 3, "low"), ("gpu", 1000, 4, 5, "")]
ROWS = [{"processor": "cpu", **CPU[0]}, {"Device": "cpu", **CPU[1]}, {"processor": "gpu", **GPU[0], "tags": ["a"]}]
SHAPES = {
    "by processor": {"cpu": CPU, "gpu": GPU},
    "wrapped": {"app": "dgemm", "revision": 3, "processors": {"cpu": CPU, "gpu": GPU}},
    "with points": {"profiles": {"cpu": {"points": CPU}, "gpu": {"points": GPU}}},
    "named": [{"name": "cpu", "points": CPU}, {"processor": "gpu", "points": GPU}],
    "rows": ROWS,
    "wrapped rows": {"name": "dgemm", "points": ROWS},
    "triples": {"cpu": [[1, 0.5, 2], [2, 1e-7, 3, "low"]], "gpu": [["1e3", 4, 5]]},
    "columns": {
        "cpu": {"sizes": [1, 2], "times_s": [0.5, 1e-7], "energies_j": [2, 3], "settings": [None, "low"]},
        "gpu": {"size": [1000], "time_s": [4], "energy_j": [5]},
    },
}


@pytest.mark.parametrize("name", ["p.json", "p.yaml", "piped"])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_points(shape, name, save, points):
    for dump in {"p.json": [json.dumps], "p.yaml": [yaml.dump]}.get(name, [json.dumps, yaml.dump]):
        assert points(read_profiles(save(dump(SHAPES[shape]).encode("utf-16"), name))) == EXPECTED


def test_yaml_keeps_names_as_written_and_reads_numbers_as_csv_does(save, points):
    content = "no:\n  - size: 010\n    Time (ms): 0,5\n    power_w: 2e3\n    setting: 1.10\n"
    assert points(read_profiles(save(content, "p.yml"))) == [("no", 10, 0.0005, 1, "1.10")]


def test_a_processor_may_be_called_like_a_key(save):
    assert list(read_profiles(save(json.dumps({"size": GPU, "power": GPU, "device": GPU}), "p.json"))) == [
        "size",
        "power",
        "device",
    ]


def test_what_stands_beside_the_points_holds_for_all_of_them(save):
    (profile,) = read_profiles(save("gpu: {modelled: true, setting: eco, points: [[1, 2, 3]]}", "p.yaml")).values()
    assert (profile.modelled, profile.settings) == (True, ("eco",))


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", 1, "empty"),
        ("cpu:\n  - [1, 1, 1]\n  - [2, .nan, 1]\n", 3, "not a finite number"),
        ("cpu:\n  - [1, 1, 1]\n  - size: 2\n    time_s: 1\n    energy_j: -1\n", 3, "negative"),
        ("cpu:\n  - [1, 1, 1]\n  - {size: 2, time_s: 1}\n", 3, "the key energy_j (or power_w) is missing"),
        ("cpu:\n  - [1, 1, 1]\n  - {size: 2, time_ms: 1, energy_j: 1}\n", 3, "time_ms where others have time_s"),
        ("cpu:\n  - {size: 2, time_s: 1,5, energy_j: 1}\n", 2, "decimal comma"),
        ("cpu:\n  - [2, 1,5, 1]\n", 2, "has 4 values"),
        ("cpu:\n  - {size: 2, time_s: [1, 2], energy_j: 1}\n", 2, "several values"),
        ("cpu:\n  - [1, 1, 1]\ncpu:\n  - [2, 1, 1]\n", 3, "already on line 1"),
        ("cpu:\n  - [1, 1, 1]\ngpu:\n", 3, "no points under 'gpu'"),
        ("processors:\n  cpu: [[1, 1, 1]]\ngpu: [[1, 1, 1]]\n", 3, "'gpu' is outside processors"),
        ("cpu:\n  size: [1, 2]\n  time_s: [1]\n  energy_j: [1, 2]\n", 3, "1 values for 2 sizes"),
        ("cpu:\n  - {processor: gpu, size: 1, time_s: 1, energy_j: 1}\n", 2, "processor"),
        ("- {size: 1, time_s: 1, energy_j: 1}\n", 1, "the key processor is missing"),
        ("just words\n", 1, "not a list of points"),
    ],
)
def test_bad_yaml(content, line, cause, save, assert_refused):
    assert_refused(save(content, "p.yaml"), line, cause)


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ('{"cpu": [\n\t[1, 1, 1],\n\t[2, NaN, 1]]}', 3, "not a finite number"),
        ('{"cpu": [\n[1, 1, 1],\n[1.5, 1, 1]]}', 3, "not a whole number"),
        ('{"cpu": [\n[true, 1, 1]]}', 2, "the size 'true'"),
        ('{"cpu": [[1, 1, 1]],\n"cpu": [[2, 1, 1]]}', 2, "already on line 1"),
        ('{"cpu": [\n[1, 1 1]]}', 2, "not valid JSON"),
        pytest.param("[" * 100_000, 1, "nested too deeply", id="unclosed"),
        pytest.param('{"points":' * 900 + "1" + "}" * 900, 1, "nested too deeply", id="deep"),
        ("{}", 1, "no points"),
    ],
)
def test_bad_json(content, line, cause, save, assert_refused):
    assert_refused(save(content, "p.json"), line, cause)
