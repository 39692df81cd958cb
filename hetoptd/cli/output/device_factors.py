"""The devices' part of what `hetopt learning` prints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from hetoptd.cli.output.tables import counted, print_table

if TYPE_CHECKING:
    from hetopt.records import DeviceFactor

_SHOWN = 5


def print_devices(devices: Sequence[DeviceFactor], *, everything: bool) -> None:
    """They come slowest first."""
    slow = [each for each in devices if each.is_slow]
    print(f"\n{counted(len(devices), 'device')}, of which {len(slow):,} slow by 10% or more", end="")
    shown = devices if everything else (slow or [each for each in devices if each.factor > 1])[:_SHOWN]
    print("." if len(shown) == len(devices) else "; --all lists every one.")
    if shown:
        rows = (
            (each.node, str(each.slot), each.processor, f"{each.factor:.3f}", str(each.runs), "slow" * each.is_slow)
            for each in shown
        )
        print_table(("node", "slot", "processor", "factor", "runs", "remarks"), rows, left=(0, 2, 5))
