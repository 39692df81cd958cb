"""A pandas DataFrame as a sheet. pandas is not imported: whatever behaves like its frames will do."""

from typing import Any

import numpy as np

from hetopt.errors import BadInput
from hetopt.printable import quoted
from hetoptd.profiles.reading.selection import Selection
from hetoptd.profiles.reading.sheet import HEADER, Cells, Sheet

SOURCE = "the DataFrame"


def is_data_frame(source: object) -> bool:
    # Asked of the type, since a frame makes an attribute of every column.
    return all(hasattr(type(source), name) for name in ("columns", "index", "iloc"))


def split_data_frame(frame: Any, selection: Selection) -> Sheet:
    """The named levels of the index come first, as they do after `reset_index`."""
    own = [_heading(label) for label in frame.columns]
    levels = {str(name): at for at, name in enumerate(frame.index.names) if name is not None and str(name) not in own}
    headings = [*levels, *own]
    if not len(frame.index) or not headings:
        raise BadInput(f"{SOURCE} is empty; it needs a row for each measurement")
    if selection.in_order and len(selection.in_order) != len(headings):
        raise BadInput(
            f"{SOURCE} has {len(headings)} columns, not {len(selection.in_order)}; name every one, with - to skip it"
        )
    columns = [frame.index.get_level_values(at).to_series() for at in levels.values()]
    columns += [frame.iloc[:, at] for at in range(len(own))]

    def place(row: int) -> str:
        return SOURCE if row == HEADER else f"{SOURCE}: row {quoted(frame.index[row : row + 1].tolist()[0])}"

    return Sheet(headings, list(map(_cells, columns)), place, selection.in_order)


def _heading(label: object) -> str:
    """After `agg`, a label is a pair such as ("time_s", "mean"), which becomes time_s.mean."""
    return ".".join(str(part) for part in label if part != "") if isinstance(label, tuple) else str(label)


def _cells(series: Any) -> Cells:
    kind = getattr(series.dtype, "kind", "O")
    if kind == "f":
        plain = getattr(series.dtype, "numpy_dtype", series.dtype.type)  # of nullable and sparse columns too
        values = series.to_numpy(dtype=plain, na_value=np.nan)
        # By way of its digits, a float32's 0.1 stays 0.1.
        return np.asarray(values if values.dtype == np.float64 else values.astype(str), dtype=np.float64)
    missing = series.isna().tolist()
    if kind == "m":
        spans = series.to_numpy().astype("timedelta64[ns]").astype(np.int64).tolist()
        return ["" if gap else f"{span} ns" for span, gap in zip(spans, missing, strict=True)]
    return ["" if gap else str(value) for value, gap in zip(series.tolist(), missing, strict=True)]
