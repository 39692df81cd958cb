"""Showing users' text as text."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """Escape line breaks and terminal controls."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def quoted(text: object) -> str:
    """A user's text as it stands in a message: in quotes, on one line, and short."""
    whole = str(text)
    return repr(whole if len(whole) <= 60 else whole[:57] + "...")


def listed(texts: Sequence[str], most: int = 12) -> str:
    """The first few of a user's texts, for a message."""
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(quoted(text.strip()) for text in texts[:most]) + rest
