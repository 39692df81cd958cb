"""A table that is wrong or ambiguous is refused, with the file, the line and the cause."""

import pytest

from hetopt.errors import BadInput, LimitExceeded
from hetoptd.files.text import read_text
from hetoptd.profiles import read_profiles

HEADER = "processor,size,time_s,energy_j\n"
GOOD = "cpu,1,0.5,2\n"


@pytest.mark.parametrize("before", ["", "# a comment\n\n"], ids=["regular", "untidy"])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("cpu,2,NaN,1", "the time 'NaN' is not a finite number"),
        ("cpu,2,1,inf", "the energy 'inf' is not a finite number"),
        ("cpu,2,1e999,1", "above the limit"),
        ("cpu,2,1,#DIV/0!", "'#DIV/0!' is not a finite number"),
        ("cpu,2,1_0,1", "'1_0' is not a finite number"),
        ("cpu,2,5 J,1", "'5 J' is not a finite number"),
        ("cpu,2,,1", "the time is missing"),
        ("cpu,2,-1,1", "the time -1 is negative"),
        ("cpu,2,1,\u22120.5", "the energy -0.5 is negative"),
        ("cpu,2.5,1,1", "the size 2.5 is not a whole number"),
        ("cpu,0,1,1", "the size 0 is not positive"),
        ("cpu,1000000000000001,1,1", "above the limit of 1e+15"),
        (",2,1,1", "name is empty"),
        ('"a,b",2,1,1', "has ',' in its name"),
        ("\x1b[31mcpu,2,1,1", "invisible character"),
        ("x" * 129 + ",2,1,1", "longer than 128"),
        ("cpu,2,1", "has 3 cells, not 4"),
        ("cpu,2,0,5,1", "has 5 cells, not 4"),
        ('cpu,2,"0,5",1', "different decimal marks"),
        ('cpu,2,"1,500",1', "--decimal"),
        ('"cpu,2,1,1', "quote is opened and not closed"),
        ("Total,3,1,4", "sums up the others"),
        ("cpu,2,1,1\0", "NUL bytes"),
    ],
)
def test_a_bad_row(row, cause, before, save, assert_refused):
    assert_refused(save(f"{HEADER}{GOOD}{before}{row}\n{GOOD}"), 3 + before.count("\n"), cause)


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", 1, "the file is empty"),
        ("\ufeff\n# nothing yet\n", 1, "the file is empty"),
        (HEADER, 1, "no rows under the header"),
        ("processor,size,time_s,joules\ncpu,1,1,1\n", 1, "the column energy_j (or power_w) is missing"),
        ("A title\nsize,time_s,energy_j\n1,1,1\n", 2, "the column processor is missing"),
        (GOOD, 1, "--columns"),
        (GOOD + HEADER + GOOD, 1, "above the header"),
        ("processor,size,time_s,time_ms,energy_j\na,1,1,1,1\n", 1, "both give the time"),
        ("processor,size,time_s,energy_mj\n" + GOOD, 1, "write mJ or MJ"),
        ("PROCESSOR,SIZE,TIME_S,ENERGY_MJ\n" + GOOD, 1, "write mJ or MJ"),
        ("processor,size,Time (ticks),energy_j\n" + GOOD, 1, "unknown unit 'ticks'"),
        ("processor,size,latency,energy_j\n" + GOOD, 1, "has no unit"),
        ("processor,size,time_min,time_max,energy_j\na,1,1,1,1\n", 1, "the column time_s is missing"),
        (HEADER + ",,ms,J\n" + GOOD, 2, "the size is missing"),
        ("processor;size;time_s;energy_j\ncpu;1.000;2;3\n", 2, "--decimal"),
        ("processor;size;time_s;energy_j\ncpu;1,000;2;3\n", 2, "--decimal"),
        ("processor\tsize\ttime_s\tenergy_j\ncpu\t1\t1,250\t3\n", 2, "--decimal"),
        (HEADER[:-1] + ",setting\ncpu,1,2,3,\ncpu,1,024,2,3,\n", 3, "has 6 cells, not 5"),
        (HEADER[:-1] + ',note\ncpu,1,2,3,"open\ncpu,2,2,3,lost\ncpu,3,2,3,shut"\n', 2, "not closed"),
        (HEADER[:-1] + ',note\ncpu,1,2,3,x\ncpu,2,2,3,"open\ncpu,3,2,3,"x"\n', 3, "not closed"),
        (HEADER[:-1] + ",modelled\ncpu,1,2,3,perhaps\n", 2, "true or false"),
        ((HEADER + "Größe,1,1,1\n").encode() + b"\xff,1,1,1\n", 3, "0xff is not UTF-8"),
    ],
)
def test_a_bad_file(content, line, cause, save, assert_refused):
    assert_refused(save(content), line, cause)


def test_the_first_fault_is_the_one_named(save, assert_refused):
    assert_refused(save(HEADER + "cpu,1,1,-1\ncpu,0.5,1,1\n"), 2, "energy")


@pytest.mark.parametrize(("start", "what"), [(b"PK\x03\x04", "save the sheet as CSV"), (b"\x1f\x8b\x08", "gunzip")])
def test_a_binary_file_is_called_what_it_is(start, what, save):
    with pytest.raises(BadInput, match=what):
        read_profiles(save(start + bytes(100)))


def test_a_missing_file_and_an_unknown_encoding(save, tmp_path):
    with pytest.raises(BadInput, match=r"absent\.csv: No such file"):
        read_profiles(tmp_path / "absent.csv")
    with pytest.raises(BadInput, match="no text encoding 'klingon'"):
        read_profiles(save(HEADER + GOOD), encoding="klingon")


def test_a_file_past_the_limit_is_refused_even_if_it_has_no_end(save):
    for path in (save(b"x" * ((1 << 20) + 1)), "/dev/zero"):
        with pytest.raises(LimitExceeded, match="limit of 1 MiB"):
            read_text(path, max_bytes=1 << 20)
