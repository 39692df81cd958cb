"""Two programs that read and set a number: `get` prints it, and `set` is given it in the place of {value}.

Both are lists of words and never reach a shell. With a GPU, {gpu} is its number and {address} its PCI address.
"""

import re
from collections.abc import Collection

from hetopt.controls.interface import UNITS, ControlError, Description, NumericControl, SettingRange, value_of
from hetopt.errors import BadInput
from hetopt.host.gpus import Gpu
from hetopt.meters import MeterError
from hetopt.meters.command import output_of
from hetopt.meters.printed import first_number

KEYS = ("get", "set", "unit", "min", "max")
UNIT = None
MAKERS = None
TIMEOUT_S = 10.0
_NODE = "this node"


def devices(gpu: Gpu | None, _: Collection[int]) -> list[str]:
    return [str(gpu or _NODE)]


def check(description: Description) -> None:
    if missing := [key for key in KEYS if key not in description]:
        raise BadInput(f"a command control needs {', '.join(KEYS)}; add {missing[0]}")
    for key in ("get", "set"):
        words = description[key]
        if not (words and isinstance(words, list) and all(isinstance(word, str | int | float) for word in words)):
            raise BadInput(f'{key} must be a list of words, like [powertool, --limit, "{{value}}"]')
        if "\0" in "".join(map(str, words)):
            raise BadInput(f"{key} holds a NUL character; remove it")
    if "{value}" not in str(description["set"]):
        raise BadInput('set has no place for the number; add the word "{value}", in quotes')
    if description["unit"] not in list(UNITS):
        raise BadInput(f"the unit must be {' or '.join(UNITS)}, not {description['unit']!r:.40}")
    if (allowed := CommandControl(description).range()).low > allowed.high:
        raise BadInput("min is above max; swap them")


class CommandControl(NumericControl):
    def range(self) -> SettingRange:
        unit = self.description["unit"]
        low, high = (value_of(str(self.description[end]), unit) for end in ("min", "max"))
        return SettingRange(low, high, unit)

    def read(self) -> float:
        try:
            return first_number(self._run("get", 0), f"get for {self.name}")
        except MeterError as error:
            raise ControlError(str(error)) from None

    def write(self, value: float) -> None:
        self._run("set", value)

    def _run(self, key: str, value: float) -> str:
        def replace(match: re.Match[str]) -> str:
            if match[1] == "value":
                return f"{value:.6f}".rstrip("0").rstrip(".")
            if self.description["device"] == _NODE:
                raise ControlError(f"{key} has {match[0]}, but this control is for no GPU; name one")
            gpu = Gpu.parse(self.description["device"])
            return str(gpu.number) if match[1] == "gpu" else gpu.address()

        words = [re.sub(r"\{(value|gpu|address)\}", replace, str(word)) for word in self.description[key]]
        try:
            return output_of(f"{key} for {self.name}", words, TIMEOUT_S)
        except MeterError as error:
            raise ControlError(str(error)) from None


CONTROL = CommandControl
