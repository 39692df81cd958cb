"""What the fuzzer calls. Whatever the bytes, each parser must give a sound result or a short, one-line refusal."""

import io
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from unittest.mock import patch

from hetopt import units
from hetopt.errors import BadInput
from hetopt.host import hostlist
from hetoptd.profiles import Profile, format_csv, read_in_full, read_measurements, read_profiles
from hetoptd.profiles.reading.doubts.suspects import find_suspects
from hetoptd.profiles.reading.formats import delimited

MAX_MESSAGE = 2000
NAMES = ("p.csv", "p.json", "p.yaml", "p.txt")
DECIMALS = (None, None, ".", ",")


def outcome(parse, *arguments, **options):
    """The result, or None after a proper refusal."""
    try:
        with warnings.catch_warnings(action="error"):
            return parse(*arguments, **options)
    except BadInput as error:
        assert "\n" not in str(error)
        assert 0 < len(str(error)) < MAX_MESSAGE
        return None


def readers(data):
    """A line whose first byte picks the file's name and decimal mark and whose rest is COLUMNS@WHERE, then the file."""
    first, _, content = data.partition(b"\n")
    choice = first[0] if first else 0
    columns, _, where = first[1:].decode(errors="replace").partition("@")

    def read(how):
        file = io.BytesIO(content)
        file.name = NAMES[choice % 4]
        return outcome(how, file, columns or None, decimal=DECIMALS[choice // 4 % 4], where=where or None)

    if choice & 64:
        assert all(row.size >= 1 and 0 <= row.time_s < math.inf for row in read(read_measurements) or ())
        return None
    reading = read(read_in_full)
    if reading is None:
        return None
    assert len(reading.remarks.warnings) <= 13
    assert all("\n" not in warning for warning in reading.remarks.warnings)
    assert outcome(find_suspects, reading) is not None
    for one in reading.profiles.values():
        Profile.of(one.sizes, one.times_s, one.energies_j if one.has_energies else None, one.settings, holes=one.holes)
    written = format_csv(reading.profiles)
    assert format_csv(read_profiles(io.StringIO(written))) == written
    with patch.object(delimited, "split_regular", lambda *_: None):
        assert format_csv(read(read_profiles)) == written
    return reading


def quantities(data):
    text = data.decode(errors="surrogateescape")
    size = outcome(units.parse_size, text)
    assert size is None or (1 <= size <= units.MAX_SIZE and units.parse_size(f"{size:,}") == size)
    parsers = (units.parse_duration, units.parse_energy, units.parse_power, units.parse_percentage)
    values = [value for parse in parsers if (value := outcome(parse, text)) is not None]
    assert all(0 <= value < math.inf for value in values)
    return size or values or None


def host_lists(data):
    with patch.object(hostlist, "MAX_HOSTS", 2000):  # a million names would take the fuzzer's time
        names = outcome(hostlist.expand, data.decode(errors="surrogateescape"))
    if names is not None:
        assert len(names) <= 2000
        assert all(0 < len(name) <= hostlist.MAX_NAME_LENGTH and name.isprintable() for name in names)
        assert hostlist.expand(",".join(names)) == names
    return names


@dataclass(frozen=True)
class Target:
    """`seeds` are valid inputs to start from. `words` help the fuzzer past regular expressions, which it cannot see."""

    check: Callable[[bytes], object]
    seeds: list[str]
    words: str


TARGETS = {
    "readers": Target(
        readers,
        [
            "0\nprocessor,size,time_s,energy_j,setting\ncpu,1,0.5,2,a\ncpu,1,0.6,2,a\ncpu,2,9,3e2,a\ncpu,3,1,4,a\n",
            '0\nTitle\ndevice;size;time;power\n-;-;ms;W\n# note\ncpu;1.000;0,5;2\n"g;u";2;1,5;3\n',
            "0\nprocessor,size,time_s,repetitions,time_ci_s,modelled,failed\na,1,2,3,0.9,true,\na,2,,,,,true\n",
            "0\nnode,device,size,time,time_unit,energy,dynamic_energy,status\nn1,0,1,9,ms,4,3,ok\nn2,0,1,2,s,5,4,OOM\n",
            "0size=n,time_ms=t,setting={cap}W@model!=b\nmodel\tn\tt\tcap\na\t1\t2\t300\nb\t1\t\t300\n",
            "3size,time_ms,-,energy_j\n64 200 320.0 17.5\n128 410 312.2 36.5 # again\n",
            "3processor=JobName,size=Comment\nJobID|JobName|Comment|Elapsed|ConsumedEnergy\n1|a|64|1-00:10:00|9.5K\n",
            '1\n{"device":"cpu","size":1,"time_s":1}\n{"processor":"gpu","size":1,"time_s":0.5,"x":{"y":[1]}}\n',
            '1\n{"device":{"0":"cpu","1":"gpu"},"size":{"0":1,"1":2},"time_s":{"0":1.0,"1":0.5}}',
            '1\n{"columns":["device","size","time_s"],"index":[0],"data":[["cpu",1,2]]}',
            '1size=p.n,time_s=mean\n{"results":[{"mean":1,"times":[1],"p":{"n":"1"}}]}',
            '1\n{"cpu": {"size": [1, 2], "time_s": [1, 2], "energy_j": [1, 2]}, "gpu": {"points": [[1, 2, 3]]}}',
            "2\nunits: {time: ms}\nprocessors:\n  cpu:\n    - &p {size: 1, time: 0.5}\n    - {<<: *p, size: 2}\n",
            "2\n- name: cpu\n  points:\n    - [1, 2, 3, low]\n",
        ],
        "processor device size workload time time_s time_ms time_min latency elapsed energy energy_j energy_mj power "
        "dynamic_ setting repetitions _ci modelled failed _unit unit points profiles data results index name true null "
        "nan inf n/a Total ms kWh (ms) [J] 1e308 1e-320 1e100 0.0 1,000 00:10:00 1h30m 9.5K --- // '= <<: &a *a !!str "
        "\\u0000 \\ud800 [] {} \ufeff \xa0 \u2028 \u200b µ İ",
    ),
    "units": Target(
        quantities,
        ["1.5", "1e3", "1,000", "10k", "4Ki", "2^20", "1h30m", "1-02:03:04.5", "5 kJ", "1.2kW", "5%"],
        "ns us µs ms sec min h d J mJ MJ kWh W kW % k Ki Ti ^ ** e99 e-99 ,000 _000 :59 999999999 ٣ İ \u017f",
    ),
    "hosts": Target(
        host_lists,
        ["gpu[01-16],cpu1", "r[1-2]n[1,3-4]", "a b,c", "n[9-11]-ib"],
        "[ ] - , [0-9] [001-100] 999999999999999999 [] \xa0 \u2028 ٣",
    ),
}
