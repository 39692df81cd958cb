"""Unused columns that tell apart rows which are read as one point, or as one processor."""

import re

import numpy as np

from hetoptd.profiles.reading.averaging import group
from hetoptd.profiles.reading.cells import is_missing, is_number
from hetoptd.profiles.reading.doubts.unused_columns import (
    LIKE_A_COUNTER,
    LIKE_A_NOTE,
    LIKE_A_SETTING,
    LIKE_HARDWARE,
    heading_of,
    words_at,
)
from hetoptd.profiles.reading.layout import Layout
from hetoptd.profiles.reading.rows import Rows
from hetoptd.profiles.reading.sheet import Labels, Sheet

_FEW_VALUES = 16


def between_repetitions(sheet: Sheet, layout: Layout, rows: Rows) -> list[str]:
    """The unused columns that differ among the rows of one point, other than counters and further measurements."""
    suspects = [at for at in layout.unused if not LIKE_A_NOTE.fullmatch(words_at(sheet, at))]
    if not suspects or not (grouping := group(rows)).has_repetitions:
        return []
    differing = []
    for at in suspects:
        labels = sheet.labels(at)
        least, most = grouping.extremes(labels.codes.astype(np.float64))
        if (least < most).any() and not _is_incidental(labels, words_at(sheet, at)):
            differing.append(heading_of(sheet, at))
    return differing


def within_a_processor(sheet: Sheet, layout: Layout, rows: Rows) -> list[str]:
    """The unused columns that name several pieces of hardware for one processor whose name says nothing of its kind.

    A `cpu` may well be measured on several nodes. But device 0 of two nodes, or all rows of a file, need not be alike.
    """
    differing = []
    for at in (at for at in layout.unused if LIKE_HARDWARE.fullmatch(words_at(sheet, at))):
        labels = sheet.labels(at)
        pairs = np.unique(rows.processors.codes * len(labels.texts) + labels.codes)
        mixed = np.flatnonzero(np.bincount(pairs // len(labels.texts)) > 1).tolist()
        if any("processor" not in layout.texts or _is_an_index(rows.processors.texts[code]) for code in mixed):
            differing.append(heading_of(sheet, at))
    return differing


def _is_an_index(name: str) -> bool:
    return name.removeprefix("cuda:").isdigit()


def _is_incidental(labels: Labels, words: str) -> bool:
    """A parameter takes a few values again and again. A measurement, or a row's number, is new on most rows."""
    texts = [text for text in labels.texts[:1000] if not is_missing(text)]
    if LIKE_A_COUNTER.fullmatch(words):
        # Runs are counted 1, run2 or 10:00:03. A `step` of forward and backward is no counter.
        return sum(not re.search("[0-9]", text) for text in texts) < 2
    if LIKE_A_SETTING.search(words) or LIKE_HARDWARE.fullmatch(words):
        return False
    if len(labels.texts) * 2 <= len(labels) or not all(map(is_number, texts)):
        return False
    return not words or len(texts) > _FEW_VALUES or any(re.search("[.,][0-9]*[1-9]", text) for text in texts)
