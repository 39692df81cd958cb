"""Folders with a file per processor, and `--columns`."""

import pytest

from hetopt.errors import BadInput
from hetoptd.profiles import read_in_full, read_profiles


@pytest.mark.parametrize(
    "content",
    [
        "64 0.5 2\n128 1.5 4\n",
        "  64\t\t0.5   2\r\n\r\n128\t1.5\t4  # rerun",
        "64,0.5,2\n128, 1.5, 4\n",
        "64 0,5 2\n128 1,5 4\n",
        "64;0,5;2\n128;1,5;4\n",
        "DGEMM on the GPU\n# time and energy of one run\n64 0.5 2\n128 1.5 4\n",
        "# size, Energy (J), Time (ms)\n64 2 500\n128 4 1500\n",
        "Size Time (ms) Energy (J)\n64 500 2\n128 1500 4\n",
    ],
)
def test_a_file_in_a_folder_is_named_after_its_processor(content, save, points):
    reading = read_in_full(save(content, "f/gpu.txt").parent)
    assert points(reading.profiles) == [("gpu", 64, 0.5, 2, ""), ("gpu", 128, 1.5, 4, "")]
    assert not reading.remarks.warnings


def test_a_folder_is_in_natural_order_and_its_litter_is_passed_over(save):
    for name in ("gpu10.dat", "gpu2", "xeon-2.4ghz", ".DS_Store", "README.md", "gpu2~", "Thumbs.db"):
        folder = save("1 1 1\n", f"f/{name}").parent
    reading = read_in_full(folder)
    assert list(reading.profiles) == ["gpu2", "gpu10", "xeon-2.4ghz"]
    assert "passed over in the folder: 'README.md'" in reading.remarks.notes


def test_files_of_a_folder_may_differ_in_format_and_columns(save, points):
    save("size,time_s,energy_j,setting,repetitions\n1,2,3,low,5\n", "f/a.csv")
    save("- {size: 4, time_s: 5, energy_j: 6}\n", "f/b.yaml")
    profiles = read_profiles(save("7 8 9\n", "f/c").parent)
    assert points(profiles) == [("a", 1, 2, 3, "low"), ("b", 4, 5, 6, ""), ("c", 7, 8, 9, "")]
    assert [profile.repetitions.tolist() for profile in profiles.values()] == [[5], [1], [1]]


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("64 NaN NaN\n128 1 1\n", 1, "not a finite number"),
        ("x 1 1\n128 1 1\n", 1, "the size 'x'"),
        ("64 1 1\n128 1\n", 2, "has 2 cells"),
        ("64 1 5 1\n", 1, "name every column with --columns"),
        ("", 1, "empty"),
    ],
)
def test_a_bad_row_is_never_taken_for_a_title(content, line, cause, save, assert_refused):
    assert_refused(save(content, "f/gpu"), line, cause, read=lambda path: read_profiles(path.parent))


def test_a_folder_must_have_each_processor_once(save, tmp_path):
    with pytest.raises(BadInput, match="no profiles"):
        read_profiles(tmp_path)
    save("1 1 1\n", "gpu.csv")
    save("1 1 1\n", "gpu.txt")
    with pytest.raises(BadInput, match=r"gpu\.csv also has the processor 'gpu'"):
        read_profiles(tmp_path)


def test_a_unit_in_a_comment_is_not_ignored_in_silence(save):
    folder = save("# n, milliseconds, joules\n1 1 1\n", "f/gpu").parent
    assert "mentions milliseconds" in read_in_full(folder).remarks.warnings[0]


def test_columns_names_and_skips_the_columns_of_a_folder_or_one_file(save, points):
    path = save("64 500 128.0 2\n", "f/gpu.txt")
    for source in (path, path.parent):
        assert points(read_profiles(source, "size,time_ms,-,energy_j")) == [("gpu", 64, 0.5, 2, "")]


def test_columns_overrules_a_header_and_says_so_where_they_clash(save, points):
    path = save("gpu,m,time_s,watts,limit\nH200,8,500,10,700\n")
    reading = read_in_full(path, "processor,size,time_ms,power_w,setting")
    assert points(reading.profiles) == [("H200", 8, 0.5, 5, "700")]
    assert reading.remarks.warnings == [f"{path}: line 1: the column 'time_s' is read as time_ms, as told"]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [("size,tyme,energy", "'tyme' is not a column"), ("size,energy", "missing"), ("size,size,time,energy", "both")],
)
def test_bad_columns_are_refused(columns, cause, save):
    with pytest.raises(BadInput, match=f"^--columns: .*{cause}"):
        read_profiles(save("1 1 1\n"), columns)
