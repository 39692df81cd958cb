import os
import subprocess

import pytest

from hetopt.host.templates import variables, words

SETTINGS = ["150 W", "a; touch made", "$(touch made)", "`touch made`", 'it\'s "so"', "*", "{size}", "a\\", "é$HOME"]


def printed(command, setting, folder):
    values = variables("my cpu", 64, setting)
    done = subprocess.run(words(command, values), env=os.environ | values, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "command",
    [
        "printf '[%s]' x{setting}y",
        "printf '[%s]' \"x{setting}y\"",
        "printf '[%s]' 'x{setting}y'",
        ": \\' \"'\" '\"' '\\'; printf '[%s]' x{setting}y",
        "printf '[%s]' \"x$(printf %s {setting})y\"",
        "printf '[%s]' \"x`printf %s '{setting}'`y\"",
        "(printf '[%s]' \"$(:)x{setting}y\")",
        ["printf", "[%s]", "x{setting}y"],
    ],
)
def test_a_setting_stays_one_word_of_text_wherever_it_stands(command, tmp_path):
    (tmp_path / "xy").touch()
    for setting in SETTINGS:
        assert printed(command, setting, tmp_path) == f"[x{setting}y]"
    assert [path.name for path in tmp_path.iterdir()] == ["xy"]


def test_sizes_work_in_arithmetic_and_other_braces_are_left_alone(tmp_path):
    command = "size=own; echo $(({size} * 2)) ${size} {share} {processor} {other} | awk '{print $0, {size}}'"
    assert printed(command, "", tmp_path) == "128 own 64 my cpu {other} 64\n"
