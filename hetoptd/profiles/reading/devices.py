"""The columns `node` and `slot` of a run's file, which say on which device each rank ran."""

import re

from hetopt.errors import BadInput
from hetopt.printable import quoted
from hetopt.runs import MAX_SLOT
from hetoptd.profiles.reading.cells import is_missing, parse_text
from hetoptd.profiles.reading.layout import Layout
from hetoptd.profiles.reading.selection import positions_of
from hetoptd.profiles.reading.sheet import HEADER, Sheet


def devices_of(sheet: Sheet, layout: Layout) -> list[tuple[str, int | None]]:
    """Each row's node and slot. What is not given is "" or None."""
    nodes, slots = _cells(sheet, layout, "node"), _cells(sheet, layout, "slot")
    return [(node, _slot(sheet, row, slot)) for row, (node, slot) in enumerate(zip(nodes, slots, strict=True))]


def _cells(sheet: Sheet, layout: Layout, heading: str) -> list[str]:
    # Columns that the user listed in order have no other meaning than the list gives them.
    found = [] if sheet.given else [at for at in positions_of(heading, sheet.headings) if at in layout.unused]
    if len(found) > 1:
        raise BadInput(f"{sheet.place(HEADER)}: {len(found)} {sheet.noun}s are called {heading}; rename all but one")
    if not found:
        return [""] * len(sheet)
    return ["" if is_missing(cell) else parse_text(cell) for cell in sheet.labels(found[0])]


def _slot(sheet: Sheet, row: int, cell: str) -> int | None:
    if not cell:
        return None
    # A table with gaps in the column may have been written with 1.0 for 1.
    whole = re.fullmatch(r"([0-9]{1,9})(\.0)?", cell)
    if whole is None or int(whole[1]) > MAX_SLOT:
        raise BadInput(
            f"{sheet.place(row)}: the slot {quoted(cell)} is not a whole number from 0 to {MAX_SLOT:,}; give the "
            f"processor's place in its node's inventory list, or rename the {sheet.noun}"
        )
    return int(whole[1])
