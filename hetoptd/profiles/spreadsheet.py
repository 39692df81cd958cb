"""Writing users' text into a CSV cell so that a spreadsheet does not run it, and reading it back."""

import re

# A spreadsheet that splits at semicolons starts a cell after each. A leading # or // would read back as a comment.
_RISKY = r"(?=[\s\"]*(?:['=+\-@#]|//))"
_TO_GUARD = re.compile(rf"(^|;){_RISKY}")
_GUARDED = re.compile(rf"(^|;)'{_RISKY}")


def text_cell(text: str) -> str:
    """The cell for `text`: an apostrophe before whatever could start a formula, and quotes where CSV needs them."""
    guarded = _TO_GUARD.sub(r"\1'", text)
    return '"' + guarded.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', guarded) else guarded


def unguarded(cell: str) -> str:
    """Take off the apostrophes that `text_cell` adds."""
    return _GUARDED.sub(r"\1", cell)
