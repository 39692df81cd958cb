"""Files that other tools wrote, read with `--columns` and `--where`."""

import json

import pandas as pd
import pytest

from hetopt.errors import BadInput
from hetoptd.profiles import read_in_full, read_profiles
from tests.support.commands import hetopt_json
from tests.support.needs import measured_data

LOG = pd.DataFrame(
    {
        "model": ["resnet", "resnet", "bert", "resnet"],
        "gpu": ["a40", "a40", "a40", "v100"],
        "Batch Size": [8, 8, 8, 16],
        "size": [25, 25, 340, 25],
        "cap": [150, 300, 300, 300],
        "latency": [500, 250, None, 125],
        "watts": [100, 200, 0, 80],
    }
)
COLUMNS = "processor=gpu,size=batch_size,time_ms=latency,power_w=watts,setting={cap}W"
EXPECTED = [("a40", 8, 0.5, 50, "150W"), ("a40", 8, 0.25, 50, "300W"), ("v100", 16, 0.125, 10, "300W")]
SAVED = {
    "p.csv": LOG.to_csv(),
    "titled.tsv": "Runs of March\n# by size and latency\n" + LOG.to_csv(sep="\t", index=False),
    "p.jsonl": LOG.to_json(orient="records", lines=True),
    "lines": LOG.to_json(orient="records", lines=True).replace("\n", "\r\n\r\n"),
    **{f"{way}.json": LOG.to_json(orient=way) for way in ("columns", "records", "index", "split", "table")},
}
SACCT = "processor=JobName,size=Comment,time=Elapsed,energy=ConsumedEnergy"


@pytest.mark.parametrize("name", SAVED)
def test_columns_by_heading_and_rows_by_value(name, save, points):
    reading = read_in_full(save(SAVED[name], name), COLUMNS, where="model=resnet")
    assert (points(reading.profiles), reading.remarks.warnings) == (EXPECTED, [])


@pytest.mark.parametrize("way", ["columns", "index", "split", "table"])
def test_pandas_json_with_our_headings_needs_no_options(way, save, points):
    frame = pd.DataFrame({"device": ["cpu", "gpu"], "size": [1, 2], "time_s": [1, 0.5], "energy_j": [10, 30]})
    assert points(read_profiles(save(frame.to_json(orient=way), "p.json"))) == [
        ("cpu", 1, 1, 10, ""),
        ("gpu", 2, 0.5, 30, ""),
    ]


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("model!=bert", [0, 1, 2]),
        ("MODEL=resnet,cap=300.0", [1, 2]),
        (["model=resnet", "gpu=a40", "gpu=v100"], [0, 1, 2]),
        ({"model": "resnet", "cap": [150]}, [0]),
        ("processor=v100", [2]),
    ],
)
def test_conditions(where, kept, save, points):
    assert points(read_profiles(save(LOG.to_csv()), COLUMNS, where=where)) == [EXPECTED[at] for at in kept]


@pytest.mark.parametrize("size", ["1e3", "1000", "1k", "1,000", "10^3"])
@pytest.mark.parametrize("comment", ["", "# which the quick splitter gives up on\n"])
def test_a_size_meets_a_condition_however_either_is_spelt(size, comment, save):
    path = save(f"device,size,time_s\na,1e3,1\n{comment}a,2000,2\n")
    assert read_profiles(path, where=f"size={size}")["a"].sizes.tolist() == [1000]


@pytest.mark.parametrize(("where", "sizes"), [("model=resnet", [1]), ("model!=resnet", [2, 3])])
def test_a_value_that_nearly_meets_a_condition_is_named(where, sizes, save):
    reading = read_in_full(save("model,device,size,time_s\nresnet,a,1,1\nResNet,a,2,2\nbert,a,3,3\n"), where=where)
    assert reading.profiles["a"].sizes.tolist() == sizes
    assert ["line 3: 'ResNet' does not count as" in warning for warning in reading.remarks.warnings] == [True]


@pytest.mark.parametrize(
    ("columns", "where", "line", "cause"),
    [
        (COLUMNS, "model=ResNet", 1, "no row is left by --where 'model=ResNet'; the choices are 'resnet', 'bert'"),
        (COLUMNS, "modle=resnet", 1, "did you mean 'model'?"),
        (COLUMNS, "gpu=a40", 4, "the time is missing"),
        (COLUMNS.replace("=latency", "=latnecy"), None, 1, "did you mean 'latency'?"),
        ("size=n,time=t", None, 1, "--columns names 'n', which is not among"),
        (COLUMNS.replace("time_ms", "time"), None, 1, "'latency' has no unit"),
    ],
)
def test_a_choice_that_does_not_fit_the_file(columns, where, line, cause, save, assert_refused):
    assert_refused(save(LOG.to_csv()), line, cause, columns=columns, where=where)


@pytest.mark.parametrize(
    ("columns", "where", "cause"),
    [
        ("batch=size", None, "'batch' is not a column"),
        ("size,time_s=t", None, "'size' has no heading"),
        ("energy=a,power=b", None, "both give the energy"),
        ("size=", None, "has no heading"),
        (None, "resnet", "is no condition"),
        (None, "size>=8", "is no condition"),
        (5, None, "a string, a list of strings or a mapping"),
    ],
)
def test_a_choice_that_makes_no_sense(columns, where, cause, save):
    with pytest.raises(BadInput, match=cause):
        read_profiles(save(LOG.to_csv()), columns, where=where)


@pytest.mark.parametrize("heading", ["wall_ms", "Wall (ms)", "ms per step", "wallMillis", "latency_ms"])
def test_a_heading_keeps_its_unit_unless_told_otherwise(heading, save):
    path = save(f"n,{heading}\n1,500\n")
    assert read_profiles(path, f"size=n,time={heading}")["p"].times_s.tolist() == [0.5]
    told = read_in_full(path, f"size=n,time_s={heading}")
    assert told.profiles["p"].times_s.tolist() == [500]
    assert "is read as time_s, as told" in told.remarks.warnings[0]


def test_a_cap_becomes_the_setting_and_a_node_part_of_the_name(save, points):
    path = save("node,device,size,power,time_s,average_power\nn1,0,1,150,2,140\nn2,0,1,300,1.5,170\n")
    reading = read_in_full(path, "setting=power,processor={node}/{device}")
    assert points(reading.profiles) == [("n1/0", 1, 2, 280, "150"), ("n2/0", 1, 1.5, 255, "300")]
    assert reading.remarks.warnings == []


@pytest.mark.parametrize(
    "content",
    [
        "JobID|JobName|Comment|Elapsed|ConsumedEnergy\n11|cpu|64|00:10:00|90.50K\n12|gpu|64|1-02:00:30|1.25M\n",
        "JobID|JobName|Comment|Elapsed|ConsumedEnergy|\n11|cpu|64|10:00.000|90500|\n12|gpu|64|26h0m30s|1250K|\n",
        "JobID JobName Comment    Elapsed ConsumedEnergy \n----- ------- ------- ---------- -------------- \n"
        "11        cpu      64   00:10:00         90.50K \n12        gpu      64 1-02:00:30          1.25M \n",
    ],
)
@pytest.mark.parametrize("columns", [SACCT, "processor=jobname,size=comment", "-,processor,size,time_s,energy_j"])
def test_sacct(content, columns, save, points):
    found = read_profiles(save(content, "sacct.txt"), columns)
    assert points(found) == [("cpu", 64, 600, 90_500, ""), ("gpu", 64, 93_630, 1_250_000, "")]


def test_sacct_counts_no_step_twice_and_no_unmeasured_energy(save, assert_refused):
    path = save("JobID|JobName|Comment|Elapsed|ConsumedEnergy\n11|cpu|64|00:10:00|0\n11.batch|batch||00:10:00|0\n")
    assert_refused(path, 3, "the step '11.batch' is part of a job", columns=SACCT)
    reading = read_in_full(path, SACCT, where="JobName!=batch")
    assert not reading.profiles["cpu"].has_energies
    assert "0 is read as not measured" in reading.remarks.warnings[0]


def test_results_nested_as_benchmark_tools_write_them(save):
    hyperfine = {"results": [{"mean": n / 2, "times": [1, 2], "parameters": {"n": str(n)}} for n in (1, 2)]}
    google = {"context": {"caches": [{"size": 1}]}, "benchmarks": [{"n": 1, "real_time": 5e8, "time_unit": "ns"}]}
    found = read_profiles(save(json.dumps(hyperfine), "k.json"), "size=parameters.n,time_s=mean")
    assert (found["k"].sizes.tolist(), found["k"].times_s.tolist()) == ([1, 2], [0.5, 1])
    assert read_profiles(save(json.dumps(google), "k.json"), "size=n,time=real_time")["k"].times_s.tolist() == [0.5]


def test_a_bad_line_of_json_is_named(save, assert_refused):
    good = '{"device": "cpu", "size": 1, "time_s": 1}\n'
    assert_refused(save(good + "\n" + good.replace("1}", "-1}"), "p.jsonl"), 3, "negative")
    assert_refused(save(good + good[:20], "p.jsonl"), 2, "not valid JSON")


def test_json_on_one_line_has_its_bad_entry_named(save, assert_refused):
    path = save(LOG.to_json(), "p.json")
    assert_refused(path, 1, "at 'Batch Size/2': the time is missing", columns=COLUMNS)


def test_a_file_of_a_folder_that_has_no_such_row_is_left_out_with_a_warning(save):
    save("model,size,time\nbert,1,1\n", "f/a.csv")
    reading = read_in_full(save("model,size,time\nresnet,1,1\n", "f/b.csv").parent, where="model=resnet")
    assert list(reading.profiles) == ["b"]
    assert "a.csv: line 1: no row is left" in reading.remarks.warnings[0]


def test_the_options_reach_a_plan(save):
    options = ("--columns", COLUMNS, "--where", "model=resnet", "--where", "cap=300")
    assert hetopt_json("plan", "--profiles", save(LOG.to_csv()), *options, "--size", 24)["time_s"] == 0.25


def test_raw_gemm_measurements_give_the_converted_profiles():
    folder = measured_data("gemm")
    raw = read_in_full(folder / "raw-bf16-square.csv", "size=m,time_ms=latency", where="n=16384")
    converted = read_profiles(folder / "profiles.csv")
    assert (len(raw.profiles), raw.remarks.warnings) == (len(converted), [])
    for name, profile in converted.items():
        found = raw.profiles[f"NVIDIA {name}"]
        assert found.sizes.tolist() == profile.sizes.tolist()
        assert [*found.times_s, *found.energies_j] == pytest.approx([*profile.times_s, *profile.energies_j], rel=1e-14)
    unfiltered = read_in_full(folder / "raw-bf16-square.csv", "size=m,time_ms=latency")
    assert "averaged whatever their 'n', 'k'" in unfiltered.remarks.warnings[0]


def test_raw_training_traces_give_the_converted_profiles_per_epoch():
    folder = measured_data("training")
    for name, profile in read_profiles(folder / "profiles.csv").items():
        (found,) = read_profiles(
            folder / f"summary_power_{name}.csv",
            "size=batch_size,time_s=time_per_epoch,setting={power_limit}W",
            where="dataset=cifar100,network=shufflenetv2,optimizer=adadelta",
        ).values()
        assert (found.sizes.tolist(), found.settings) == (profile.sizes.tolist(), profile.settings)
        steps = 50_000 / found.sizes
        assert found.times_s / steps == pytest.approx(profile.times_s, rel=1e-14)
        assert found.energies_j / steps == pytest.approx(profile.energies_j, rel=1e-14)
