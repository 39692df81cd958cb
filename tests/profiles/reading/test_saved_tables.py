"""Tables as people save them give the same profiles as a clean one."""

import codecs

import pytest

from hetoptd.profiles import read_in_full, read_profiles

HEADER = "processor,size,time_s,energy_j\n"
ROWS = "cpu,64,0.0007,18\ncpu,1000,0.3,1260\nGröße,1024,1.5,7.2\n"
CLEAN = HEADER + ROWS
EXPECTED = [("cpu", 64, 0.0007, 18, ""), ("cpu", 1000, 0.3, 1260, ""), ("Größe", 1024, 1.5, 7.2, "")]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def each_line(template, text=CLEAN):
    return "".join(template.format(*line.split(",")) + "\n" for line in text.splitlines())


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "legacy code page": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned with spaces": each_line("{:10} {:>6} {:>8} {:>9}"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and grouped sizes": GERMAN.replace("1000", "1.000").replace("1024", "1.024"),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "Excel's sep line": "sep=;\n" + GERMAN,
    "grouped sizes": CLEAN.replace("1000", '"1,000"').replace("1024", "1\u202f024"),
    "sizes as reals": CLEAN.replace("1024", "1024.0").replace("1000", "1e3").replace("64", "6.40E+01"),
    "capitals": HEADER.upper() + ROWS,
    "column order": each_line("{3},{1},{0},{2}"),
    "spaces": each_line(" {} , {} ,{} , {} "),
    "no-break spaces": each_line("{}\xa0,\xa0{},{}\xa0,{}"),
    "all quoted": each_line('"{}","{}","{}","{}"'),
    "quoted after spaces": each_line('"{}", "{}", "{}", "{}"'),
    "trailing commas": each_line("{},{},{},{},,"),
    "trailing commas on rows only": HEADER + each_line("{},{},{},{},", ROWS),
    "index column": "," + HEADER + each_line("7,{},{},{},{}", ROWS),
    "extra columns": "note," + HEADER[:-1] + ",time_stddev\n" + each_line('"a, b\nc",{},{},{},{},x', ROWS),
    "least and most times": HEADER[:-1] + ",time_min,time_max\n" + each_line("{},{},{},{},1,2", ROWS),
    "power beside energy": HEADER[:-1] + ",power_w\n" + each_line("{},{},{},{},99", ROWS),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "comments": "# it's 5\" wide\n" + CLEAN.replace("\n", "\n# cpu,1,1,1\n"),
    "comment after a row": CLEAN.replace("1260", "1260 # rerun"),
    "header in a comment": "# " + CLEAN,
    "title": "DGEMM, March 2024,,,\n\ntime and energy by size and processor\n" + CLEAN,
    "joined files": ("\ufeff" + HEADER + ROWS[:17] + "\ufeff" + HEADER + ROWS[17:]),
    "device": CLEAN.replace("processor", "Device"),
    "bare headings": "Processor,Size (rows),Time,Energy\n" + ROWS,
    "ms and kJ": "device,size,Time (ms),energy_kj\ncpu,64,0.7,0.018\ncpu,1000,300,1.26\nGröße,1024,1500,.0072\n",
    "µs and Wh": "device,size,time/µs,Energy [Wh]\ncpu,64,7e2,0.005\ncpu,1000,3e5,0.35\nGröße,1024,15e5,.002\n",
    "row of units": "device,size,time,energy\n,,ms,J\ncpu,64,0.7,18\ncpu,1000,300,1260\nGröße,1024,1500,7.2\n",
    "units in cells": CLEAN.replace("0.0007", "700 us").replace("0.3", "300ms").replace("1260", "1.26 kJ"),
}


@pytest.mark.parametrize("form", SAVED)
def test_gives_the_same_points_to_the_last_bit(form, save, points):
    reading = read_in_full(save(SAVED[form]))
    assert points(reading.profiles) == EXPECTED
    assert len(reading.remarks.warnings) == (form == "legacy code page")


@pytest.mark.parametrize(("heading", "power"), [("power_w", "250"), ("Average power (kW)", "0.25")])
def test_power_stands_in_for_energy(heading, power, save, points):
    path = save(f"processor,size,time_ms,{heading}\ngpu,8,500,{power}\n")
    assert points(read_profiles(path)) == [("gpu", 8, 0.5, 125, "")]


def test_a_named_code_page_is_used_and_a_guessed_one_is_pointed_out(save):
    path = save((HEADER + "узел,1,1,1\n").encode("cp1251"))
    assert "--encoding" in read_in_full(path).remarks.warnings[0]
    named = read_in_full(path, encoding="cp1251")
    assert (list(named.profiles), named.remarks.warnings) == (["узел"], [])


@pytest.mark.parametrize(("decimal", "time_s"), [(".", 1250), (",", 1.25)])
def test_the_user_settles_a_doubtful_decimal_mark(decimal, time_s, save, points):
    path = save("processor\tsize\ttime_s\tenergy_j\ncpu\t1\t1,250\t3\n")
    assert points(read_profiles(path, decimal=decimal)) == [("cpu", 1, time_s, 3, "")]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN + "CPU,2,1,1\n", "line 5: 'CPU' counts as another processor than 'cpu'"),
        (HEADER[:-1] + ",setting\na,1,1,1,100W\na,2,1,1,100 w\n", "'100 w' counts as another setting than '100W'"),
        (CLEAN + "cpu,64,0.7,18\n", "line 2: times from 0.0007 to 0.7 s are averaged"),
        (CLEAN + "#2,2,1,1\n", "line 5: passed over as a comment"),
        ("Times are in ms\nprocessor,size,time,energy\n" + ROWS, "line 1 mentions ms"),
        (HEADER[:-1] + ",power_limit\na,1,1,1,100\na,1,2,1,200\n", "averaged whatever their 'power_limit'"),
    ],
)
def test_warns_of_what_may_have_been_misread(content, warning, save):
    (found,) = read_in_full(save(content)).remarks.warnings
    assert warning in found


def test_names_that_look_like_other_things_stay_text(save):
    names = ["007", "1e3", "NaN", "no", "processor", "node1-11", "node11-1"]
    reading = read_in_full(save(HEADER + "".join(f"{name},1,1,1\n" for name in names)))
    assert (list(reading.profiles), reading.remarks.warnings) == (names, [])
