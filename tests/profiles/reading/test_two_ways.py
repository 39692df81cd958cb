"""A file that can be read in two ways is read right or refused, and every reader hears the doubts."""

import shlex

import pytest

import hetoptd
from hetopt.errors import BadInput
from hetoptd.profiles import read_in_full, read_measurements, read_profiles
from tests.support.commands import hetopt

RIGHT = [("cpu", 2, 1.8, 90, "")]


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("time_s,energy_j,dynamic_energy_j", "1.8,880,90"),
        ("time_s,Dynamic energy (kJ),energy", "1.8,0.09,880"),
        ("time_s,energy_j,dynamic_power_w", "1.8,880,50"),
        ("time_s,power,power_dynamic", "1.8,300,50"),
        ("time,elapsed,energy_j", "2024-03-01T10:00:00,1.8,90"),
        ("time_s,time_ms,energy_j", "1.8,1800,90"),
        ("time_s,energy_j,workload", "1.8,90,resnet"),
        ("time_s,energy_j,processor", "1.8,90,cpu"),
        ("time,time_unit,energy_j", "1800,ms,90"),
        ("time,Unit of time,energy,EnergyUnits", "1800,milliseconds,0.025,Wh"),
        ("latency,latency_unit,power,power_unit", "1800,ms,0.05,kW"),
        ("time,unit,energy_j", "1800,ms,90"),
        ("time_s,energy,unit", "1.8,0.09,kJ"),
        ("time,timeunit,energy_j", "1800,ms,90"),
        ("time_ms,time_unit,energy_j", "1800,ms,90"),
        ("time,energy,unit,memory,memory_unit", "1.8,90,rows,5,MB"),
        ("time,energy,precision", "1.8,90,d"),
        ("time_s,energy_j,unit,dynamic_energy_pct", "1.8,90,m,40"),
        ("time_s,energy_j,job_id", "1.8,90,7\ncpu,2,1.8,90,7.1"),
        ("duration,energy_j", "00:00:01.8,90"),
        ("latency,energy_j", "1800 ms,90"),
        ("time,t_unit,energy,e_unit", "0.03,min,0.09,kJ"),
        ("time,unit,energy,unit.1", "1800,ms,0.09,kJ"),
        ("time_s,energy_j,total_energy_j,energy_std,gpu_power", "1.8,90,880,3,200"),
        ("time_s,power_w,power_limit,max_power_w", "1.8,50,300,70"),
    ],
)
def test_is_read_right(headings, cells, save, points):
    reading = read_in_full(save(f"device,size,{headings}\ncpu,2,{cells}\n"))
    assert (points(reading.profiles), reading.remarks.warnings) == (RIGHT, [])


@pytest.mark.parametrize(
    ("headings", "cells", "line", "cause"),
    [
        ("power,time_s,average_power", "150,2,140", 1, "'power' and 'average_power' both give the power"),
        ("time,runtime,energy_j", "1709287200,2,9", 1, "'time' and 'runtime' both give the time"),
        ("time,elapsed,energy_j", "12:30:05,2,9", 1, "'time' and 'elapsed' both give the time"),
        ("time,latency,energy_j", "17,2,9", 1, "'time' and 'latency' both give the time"),
        ("time_s,power_w,power_avg", "1,150,140", 1, "'power_w' and 'power_avg' both give the power"),
        ("time_s,power,power.draw [W]", "1,150,140", 1, "as in --columns 'power=power.draw [W]'"),
        ("time_s,energy_j,e_dyn_j", "1,440,40", 1, "'energy_j' and 'e_dyn_j' both give the energy"),
        ("latency,energy_j", "2 ms,9\ncpu,3,3,9", 1, "'latency' has no unit"),
        ("time,energy", "2,9" + "\nTotal,2,2,9" * 2, 3, "sums up the others"),
        ("time_s,energy_j,energy_j", "1,440,40", 1, "both give the energy; rename one"),
        ("time,energy", "2,9\ndevice,size,time,energy\n-,-,ms,J", 4, "another row of units"),
        ("time_s,time_unit,energy_j", "1800,ms,9", 2, "'time_unit' says ms, but 'time_s' is given in s"),
        ("time,time_unit,energy_j", "1800,ticks,9", 2, "unknown unit 'ticks'"),
        ("time,energy,energy_unit", "1,9,mj", 2, "write mJ or MJ"),
        ("time,time_unit,energy_j", "1,ms,9\ncpu,3,1,,9", 3, "the unit of the time is missing"),
        ("size_unit,time,energy", "KB,1,9\ncpu,3,MB,1,9", 3, "give every size in one unit"),
        ("time,energy", "1,9\ncpu,4K,1,9", 3, "may count in 1000s or in 1024s"),
    ],
)
def test_is_refused(headings, cells, line, cause, save, assert_refused):
    assert_refused(save(f"device,size,{headings}\ncpu,2,{cells}\n"), line, cause)


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("time_s,Time (ms),energy_j", "2,1800,90"),
        ("time_s,energy_j,energy_kwh", "1.8,91,0.000025"),
        ("time_s,power,measured_power_mW", "1.8,300,50000"),
        ("time_s,power,avg power", "1.8,300,50"),
        ("time_s,gpu_kwh", "1.8,0.000025"),
    ],
)
def test_the_remedy_for_two_columns_keeps_the_unit_of_the_one_chosen(headings, cells, save, points):
    path = save(f"device,size,{headings}\ncpu,2,{cells}\n")
    with pytest.raises(BadInput) as refusal:
        read_profiles(path)
    (columns,) = shlex.split(str(refusal.value).partition("as in --columns")[2].partition(", or")[0])
    assert points(read_profiles(path, columns)) == RIGHT


@pytest.mark.parametrize("rival", ["elapsed_s", "latency_ms", "problem_size", "workload", "ConsumedEnergy"])
def test_our_own_heading_outranks_another_with_a_warning(rival, save, points):
    reading = read_in_full(save(f"device,{rival},size,time_s,energy_j\ncpu,7,2,1.8,90\n"))
    assert points(reading.profiles) == RIGHT
    assert [f"and {rival!r} both give" in warning for warning in reading.remarks.warnings] == [True]


@pytest.mark.parametrize(
    "content",
    [
        "device,size,time,energy\n-,-,-,-\ncpu,2,1.8,90\n",
        "device,size,time,energy\n\n-,-,ms,J\ncpu,2,1800,90\n",
        "device,size,time,energy\n-,-,ms,J\ncpu,2,1800,90\n" * 2,
    ],
)
def test_a_row_of_units_may_be_empty_stand_apart_or_come_again(content, save, points):
    reading = read_in_full(save(content))
    assert (points(reading.profiles), reading.remarks.warnings) == (RIGHT, [])


def test_a_joined_file_does_not_inherit_the_units_of_the_first(save, assert_refused):
    path = save("device,size,time,energy\n-,-,ms,J\ncpu,2,1800,90\ndevice,size,time,energy\ngpu,2,1.8,90\n")
    assert_refused(path, 5, "another row of units")


def test_each_row_has_its_own_unit_and_an_interval_that_of_its_time(save):
    path = save("device,size,time,time_ci,time_unit,energy_j\ncpu,1,900,9,ms,40\ncpu,2,2,0.1,s,80\n")
    profile = read_profiles(path)["cpu"]
    assert (profile.times_s.tolist(), profile.time_ci_s.tolist()) == ([0.9, 2], [0.009, 0.1])


@pytest.mark.parametrize("units", ["time_unit: ms", "units: {time: ms, energy: J}"])
def test_a_document_may_state_its_units_once(units, save, points):
    path = save(f"{units}\nprocessors:\n  cpu: [{{size: 2, time: 1800, energy: 90}}]\n", "p.yaml")
    assert points(read_profiles(path)) == RIGHT


@pytest.mark.parametrize("separator", ",; \t")
@pytest.mark.parametrize("units", ["-,-,ms,J", "-,-,ms,-", "[-],[rows],[ms],[J]", "--,\u2013,(ms),n/a", "-,-,ms"])
def test_a_row_of_units_may_have_dashes(units, separator, save, points):
    content = f"device,size,time,energy\n{units}\ncpu,2,1800,90\n".replace(",", separator)
    assert points(read_profiles(save(content, "p.txt"))) == RIGHT


@pytest.mark.parametrize(
    ("heading", "cells", "tells"),
    [
        ("node", ("n1", "n2"), True),
        ("gpu_id", ("0", "1"), True),
        ("dtype", ("fp16", "fp32"), True),
        ("freq_ghz", ("1.2", "2.4"), True),
        ("voltage", ("0.85", "0.9"), True),
        ("step", ("forward", "backward"), True),
        ("node", ("n1", "n1"), False),
        ("power_limit", ("300", "300"), False),
        ("run", ("1", "2"), False),
        ("JobID", ("11", "12"), False),
        ("timestamp", ("10:00:01", "10:00:02"), False),
        ("temperature", ("61.5", "63.2"), False),
        ("", ("0", "1"), False),
    ],
)
def test_an_unused_column_that_tells_repetitions_apart_is_named(heading, cells, tells, save):
    path = save(f"{heading},device,size,time_s,energy_j\n{cells[0]},0,1,1.0,10\n{cells[1]},0,1,1.4,14\n")
    assert [f"averaged whatever their {heading!r}" in one for one in read_in_full(path).remarks.warnings] == [
        True
    ] * tells


def test_many_numbered_nodes_are_no_measurement(save):
    path = save("node,device,size,time_s\n" + "".join(f"{node},gpu,1,1\n" for node in range(40)))
    assert "averaged whatever their 'node'" in read_in_full(path).remarks.warnings[0]


@pytest.mark.parametrize(
    ("name", "columns", "tells"), [("0", None, True), ("a", "processor=-", True), ("a", None, False)]
)
def test_hardware_that_is_merged_into_one_processor_is_named(name, columns, tells, save):
    path = save(f"host,device,size,time_s\nn1,{name},1,1\nn2,{name},2,3\n")
    found = ["one processor whatever their 'host'" in one for one in read_in_full(path, columns).remarks.warnings]
    assert found == [True] * tells


@pytest.mark.parametrize(
    ("heading", "cell", "warning"),
    [
        ("idle_energy_j", "40", "though there is also 'idle_energy_j'"),
        ("gpu_joules", "40", "though there is also 'gpu_joules'"),
        ("seconds", "3", "though there is also 'seconds'"),
        ("Einheit", "ms", "'Einheit' mentions ms"),
        ("scale", "minutes", "'scale' mentions minutes"),
        ("scale", "mWh", "'scale' mentions mWh"),
        ("unit", "ns/op", "'unit' mentions ns"),
        ("unit", "cycles", "'unit' mentions cycles"),
        ("unit", "m", "'unit' mentions m"),
        ("failed", "0/5", "'0/5' seems to count failures"),
        ("State", "RUNNING", "its 'State' is 'RUNNING'"),
    ],
)
def test_an_unused_column_casts_doubt_on_a_used_one(heading, cell, warning, save):
    (found,) = read_in_full(save(f"device,size,time,energy,{heading}\ncpu,1,1,90,{cell}\n")).remarks.warnings
    assert warning in found


def test_every_reader_hears_of_kilowatt_hours_read_as_joules(save):
    path = save("device,size,duration_s,energy\ncpu,1,355,0.0004\ngpu,1,98,0.0007\n")
    doubt = "line 2: cpu, size 1: this processor typically draws 1.13e-06 W"
    for command in (("plan", "--size", 1), ("front", "--size", 1), ("study",), ("run", "--size", 1, "--dry-run")):
        program = ("--", "true") if command[0] == "run" else ()
        done = hetopt(*command, "--profiles", path, "--where", "device=cpu", *program)
        assert (done.returncode, done.stderr.count(doubt)) == (0, 1)
    assert hetopt("profiles", "check", path).stdout.count(doubt) == 1
    with pytest.warns(UserWarning, match=doubt):
        hetoptd.plan(path, 1)
    warnings = []
    read_measurements(path, warn=warnings.append)
    assert [doubt in warning for warning in warnings] == [True]


def test_warnings_are_few_however_many_the_doubts(save):
    for index in range(30):
        folder = save("# in ms\n" + "".join(f"{size} 0 1\n" for size in range(1, 101)), f"f/gpu{index}").parent
    reading = read_in_full(folder)
    *_, rest, zeros = reading.remarks.warnings
    assert (len(reading.remarks.warnings), len(reading.all_warnings)) == (8, 30)
    assert rest.startswith("24 more warnings")
    assert "(2,999 more like it" in zeros
