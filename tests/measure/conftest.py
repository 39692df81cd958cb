import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from hetoptd.cli.main import main

# Shell functions for kernels. `use N` draws N joules; `note` logs a line; `nth NAME` counts calls from 1.
TOOLS = """\
use() { flock meter.lock sh -c 'echo $(($(cat meter) + $0)) > meter.new && mv meter.new meter' "$1"; }
note() { echo "$*" >> log; }
nth() { echo >> "count.$1"; wc -l < "count.$1"; }
report() { echo "$@" >> "$HETOPT_RESULT_FILE"; }
"""


@dataclass
class Ended:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def column(self, name):
        return [point[name] for point in self.json["points"]]

    @property
    def error(self):
        assert self.status == 2, self.err
        return self.err.splitlines()[-1]


class Lab:
    """A working folder with a simulated meter, which only kernels advance, so that energies are exact."""

    metered = {"meter": {"kind": "file", "path": "meter", "unit": "J"}, "static_power_w": 0}  # noqa: RUF012

    def __init__(self, capsys):
        self._capsys = capsys
        Path("tools").write_text(TOOLS)
        Path("meter").write_text("1000\n")
        Path("log").touch()

    def kernel(self, line, **keys):
        return {"command": f". ./tools; {line}", **keys}

    def modelled(self, line, **keys):
        return self.kernel(line, **({"power_w": 10} | keys))

    def write(self, processors, **keys):
        spec = {"sizes": [1], "min_repetitions": 2, "max_repetitions": 2, "processors": processors} | keys
        Path("spec.yaml").write_text(json.dumps({key: value for key, value in spec.items() if value is not None}))

    def hetopt(self, *words):
        status = main(words)
        return Ended(status, *self._capsys.readouterr())

    def again(self, *flags):
        return self.hetopt("measure", "spec.yaml", "-o", "out.csv", *flags)

    def measure(self, processors, *flags, **keys):
        self.write(processors, **keys)
        return self.again("--json", *flags)

    @property
    def log(self):
        return Path("log").read_text().splitlines()


@pytest.fixture
def lab(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Lab(capsys)
