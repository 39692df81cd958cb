"""The keys `database` and `database_password_file`. No message here quotes either's content."""

from pathlib import Path
from typing import Any
from urllib.parse import unquote

from hetopt.errors import BadInput

_MAX_PASSWORD_BYTES = 4096


def checked_url(value: Any) -> str:
    """The URL is shown in messages and in the log, so it must hold no secret."""
    if not isinstance(value, str) or not value.startswith(("postgresql://", "postgres://")) or not value.isprintable():
        raise ValueError("write postgresql://USER@HOST/DATABASE, or leave the key out for SQLite")
    # Up to the last @, since a password may have been written with a / or a ? in it.
    before_host = value.partition("://")[2].rpartition("@")[0]
    keys = {unquote(pair.partition("=")[0]).lower() for pair in value.partition("?")[2].split("&")}
    if ":" in before_host or "@" in before_host or any("password" in key for key in keys):
        raise ValueError("the URL holds a password; put that in a file, and name it with database_password_file")
    return value


def read_password(path: Path | None) -> str | None:
    """The file's one line. Spaces in it count."""
    if path is None:
        return None
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_PASSWORD_BYTES + 1)
        is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        password = content.decode("utf-16" if is_wide else "utf-8-sig").strip("\r\n")
    except OSError as error:
        raise BadInput(f"database_password_file: cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        password = ""
    if not password or len(content) > _MAX_PASSWORD_BYTES or not password.isprintable():
        raise BadInput(f"database_password_file: {path} must hold only the password, on one line, in UTF-8")
    return password
