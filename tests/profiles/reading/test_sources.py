"""Open files and DataFrames give what a path gives."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

from hetopt.errors import BadInput, LimitExceeded
from hetoptd.files.text import read_open_file
from hetoptd.profiles import read_in_full, read_profiles

CSV = "device,size,time_ms,energy_j\ncpu,1,300,0.1\ncpu,1000,1.234,2\ngpü,2,0.7,3\n"
EXPECTED = [("cpu", 1, 0.3, 0.1, ""), ("cpu", 1000, 0.001234, 2, ""), ("gpü", 2, 0.0007, 3, "")]


def frame():
    return pd.read_csv(io.StringIO(CSV))


def test_an_open_file_is_read_and_left_open(save, points):
    path, packed = save(CSV), save(gzip.compress(CSV.encode()), "p.csv.gz")
    with path.open(encoding="utf-8") as text, path.open("rb") as binary, gzip.open(packed) as unpacked:
        in_memory = io.StringIO("\ufeff" + CSV.replace("\n", "\r\n")), io.BytesIO(CSV.encode("utf-16"))
        for file in (text, binary, unpacked, *in_memory, io.StringIO(frame().to_json())):
            assert points(read_profiles(file)) == EXPECTED
            assert not file.closed


def test_an_open_file_names_its_processor_only_if_it_has_a_name(save):
    with save("1 2 3\n", "gpu.txt").open() as file:
        assert list(read_profiles(file, "size,time,energy")) == ["gpu"]
    with pytest.raises(BadInput, match="the column processor is missing"):
        read_profiles(io.StringIO("1 2 3\n"), "size,time,energy")


def test_what_cannot_be_read_is_refused(save):
    path = save(CSV)
    with path.open(encoding="ascii") as wrong, pytest.raises(BadInput, match="open it with 'rb'"):
        read_profiles(wrong)
    with pytest.raises(BadInput, match="closed file"):
        read_profiles(wrong)
    with pytest.raises(BadInput, match="cannot be read from a Series"):
        read_profiles(frame()["size"])
    with pytest.raises(BadInput, match="name a file or folder"):
        read_profiles(CSV)
    with pytest.raises(BadInput, match="File name too long"):
        read_profiles("x" * 5000)
    with pytest.raises(LimitExceeded):
        read_open_file(io.StringIO(CSV), "text", max_bytes=10)


FRAMES = {
    "plain": lambda f: f,
    "named index": lambda f: f.set_index("device"),
    "two named levels": lambda f: f.set_index(["device", "size"]),
    "index that is a column too": lambda f: f.set_index("device", drop=False),
    "unnamed index": lambda f: f.set_axis([7, 7, 1]),
    "nullable": lambda f: f.convert_dtypes(),
    "narrow": lambda f: f.astype({"size": np.uint16, "time_ms": np.float32, "energy_j": "Float32"}),
    "categories and objects": lambda f: f.astype({"device": "category", "size": float, "energy_j": object}),
    "sparse": lambda f: f.astype({"time_ms": "Sparse[float]"}),
    "spans with no unit": lambda f: f.assign(duration=pd.to_timedelta([300_000, 1234, 700], "us")).drop(
        columns="time_ms"
    ),
    "text": lambda f: f.astype(str),
    "time spans": lambda f: f.assign(time_ms=pd.to_timedelta([300_000, 1234, 700], unit="us")),
    "missing settings": lambda f: f.assign(setting=[None, np.nan, pd.NA], note=[[1], {}, pd.NaT]),
}


@pytest.mark.parametrize("form", FRAMES)
def test_a_data_frame_gives_the_same_points_to_the_last_bit(form, points):
    assert points(read_profiles(FRAMES[form](frame()))) == EXPECTED


def test_a_data_frame_takes_the_same_keywords(points):
    wide = frame().assign(cap=[300.0, np.nan, 150.0]).groupby(["device", "size"]).agg(["mean", "max"])
    columns = {"time_ms": "time_ms.mean", "energy_j": "energy_j.mean", "setting": "cap.max"}
    found = read_profiles(wide, columns, where={"size": np.array([1, 1000])}, decimal=",")
    assert points(found) == [("cpu", 1, 0.3, 0.1, "300"), ("cpu", 1000, 0.001234, 2, "")]
    assert points(read_profiles(pd.DataFrame(frame().to_numpy()), "processor,size,time_ms,energy")) == EXPECTED
    assert not read_profiles(frame(), {"energy": None})["cpu"].has_energies


def test_a_data_frame_has_only_times_holes_and_warnings():
    reading = read_in_full(frame().assign(energy_j=np.nan, time_ms=[0, np.nan, 1], failed=[False, True, False]))
    assert (reading.profiles["cpu"].has_energies, reading.profiles["cpu"].holes) == (False, ((1000, ""),))
    assert reading.remarks.warnings[0].startswith("the DataFrame: row '0': cpu, size 1: the time is 0")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda f: f.assign(time_ms=pd.array([1, None, 2], "Int64")).set_axis(list("abc")),
            "row 'b': the time is miss",
        ),
        (lambda f: f.assign(energy_j=[1, np.inf, 2]), "row '1': the energy inf is above the limit"),
        (lambda f: f.assign(size=True), "the size 'True' is not a finite number"),
        (lambda f: f.drop(columns="device"), "the column processor is missing"),
        (lambda f: f[:0], "is empty"),
    ],
)
def test_a_bad_data_frame(change, message):
    with pytest.raises(BadInput, match=f"^the DataFrame.*{message}"):
        read_profiles(change(frame()))
