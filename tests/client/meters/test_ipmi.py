import os

import pytest

from hetopt.meters import MeterError, open_meter

IPMITOOL = """
    Instantaneous power reading:                   {watts} Watts
    Minimum during sampling period:                 70 Watts
    Maximum during sampling period:                600 Watts
    Average power reading over sample period:      411 Watts
    Sampling period:                          02600000 Seconds.
    Power reading state is:                   {state}
"""
FREEIPMI = """\
Current Power                        : {watts} Watts
Average Power over sampling duration : 411 watts
Power Measurement                    : {state}
"""


@pytest.fixture
def ipmi(tree, monkeypatch):
    """A device file, and an ipmitool on PATH that answers the one request for power."""

    def make(answer):
        script = f'#!/bin/sh\n[ "$*" = "dcmi power reading" ] || exit 9\n{answer}'
        root = tree({"ipmi0": "", "bin/ipmitool": script})
        (root / "bin/ipmitool").chmod(0o755)
        monkeypatch.setenv("PATH", f"{root / 'bin'}:{os.environ['PATH']}")
        return open_meter({"kind": "ipmi", "root": str(root), "period_s": 0.02})

    return make


@pytest.mark.parametrize(("form", "state"), [(IPMITOOL, "activated"), (FREEIPMI, "Active")], ids=["ipmitool", "free"])
def test_the_instant_reading_counts_and_not_the_average(ipmi, across, form, state):
    assert across(ipmi(f"echo '{form.format(watts=220, state=state)}'")).power_w == pytest.approx(220)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (IPMITOOL.format(watts=0, state="activated"), "reads 0 W, as hardware without a power sensor does"),
        (IPMITOOL.format(watts=220, state="deactivated"), "power measurement is off"),
        (FREEIPMI.format(watts=220, state="Not Available"), "power measurement is off"),
        ("DCMI request failed because: Invalid command (c1)", "gave no instantaneous power"),
    ],
    ids=["zero", "deactivated", "not available", "unsupported"],
)
def test_hardware_without_a_reading_is_not_zero_watts(ipmi, output, message):
    with pytest.raises(MeterError, match=message):
        ipmi(f"echo '{output}'")


def test_a_refusal_keeps_the_tools_own_words(ipmi):
    with pytest.raises(MeterError, match=r"usually needs root, failed with status 1 \(Could not open device\)"):
        ipmi("echo Could not open device >&2; exit 1")


def test_a_host_without_the_driver_names_it(tmp_path):
    with pytest.raises(MeterError, match="modprobe -a ipmi_si ipmi_devintf"):
        open_meter({"kind": "ipmi", "root": str(tmp_path)})
