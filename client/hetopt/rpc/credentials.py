"""Proving who calls. Bearer tokens come only from files, so that they stay off command lines."""

import os
import re
from pathlib import Path

from hetopt.errors import BadInput, Denied

_TOKEN = re.compile(rb"(?:\xef\xbb\xbf)?\s*([!-~]{16,1024})\s*")


class Unauthenticated(Denied):
    """The credential is missing, or the daemon does not accept it."""


def read_token(path: str | os.PathLike[str]) -> str:
    """No message here quotes the file's content."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(4096)
    except OSError as error:
        raise BadInput(f"cannot read the token file {path}: {error.strerror}") from None
    if not (match := _TOKEN.fullmatch(content)):
        raise BadInput(
            f"{path} must hold one token of 16 to 1,024 ASCII characters; make one with openssl rand -hex 32"
        )
    return match[1].decode()
