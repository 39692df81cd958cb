"""Profiles as CSV or as a JSON document, either of which reads back to the same profiles."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

from hetoptd.profiles.model import Floats, Profile, Profiles
from hetoptd.profiles.spreadsheet import text_cell


def format_csv(profiles: Profiles) -> str:
    """One row per point, at full precision. An optional column is there only if some profile needs it."""
    tables = {name: _columns(profile) for name, profile in profiles.items()}
    optional = [column for column in _DEFAULTS if any(column in table for table in tables.values())]
    header = ["size", "time_s", "energy_j", *optional]
    guarded = cache(text_cell)

    def cells(column: str, values: list[Any]) -> Iterator[str]:
        if column == "setting":
            return map(guarded, values)
        return map(repr, values) if column not in _DEFAULTS else ("" if v is None else str(v).lower() for v in values)

    lines = [",".join(["processor", *header])]
    for name, table in tables.items():
        count = len(table["size"])
        columns = (cells(column, table.get(column) or [_DEFAULTS[column]] * count) for column in header)
        lines += map(",".join, zip([text_cell(name)] * count, *columns, strict=True))
    return "\n".join(lines) + "\n"


def to_document(profiles: Profiles) -> dict[str, Any]:
    """`{"processors": {name: [point, ...]}}`, where a point has the CSV's columns as keys."""
    tables = {name: _columns(profile) for name, profile in profiles.items()}
    return {
        "processors": {
            name: [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
            for name, table in tables.items()
        }
    }


_DEFAULTS: dict[str, object] = {
    "setting": "",
    "repetitions": 1,
    "time_ci_s": None,
    "energy_ci_j": None,
    "modelled": False,
}


def _columns(profile: Profile) -> dict[str, list[Any]]:
    """The three columns that every profile has, and the optional ones that say something."""
    optional: dict[str, list[Any]] = {
        "setting": list(profile.settings),
        "repetitions": profile.repetitions.tolist(),
        "time_ci_s": _known(profile.time_ci_s),
        "energy_ci_j": _known(profile.energy_ci_j),
        "modelled": [profile.modelled] * len(profile),
    }
    return {
        "size": profile.sizes.tolist(),
        "time_s": profile.times_s.tolist(),
        "energy_j": profile.energies_j.tolist(),
        **{name: values for name, values in optional.items() if values.count(_DEFAULTS[name]) < len(values)},
    }


def _known(values: Floats | None) -> list[float | None]:
    return [] if values is None else [None if math.isnan(value) else value for value in values.tolist()]
