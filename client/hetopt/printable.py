"""Showing users' text as text."""


def printable(text: str) -> str:
    """Escape line breaks and terminal controls."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
