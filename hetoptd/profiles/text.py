"""The one place where a user's file becomes text."""

import codecs
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from hetopt.errors import BadInput, LimitExceeded

FilePath: TypeAlias = str | PathLike[str]

MAX_FILE_BYTES = 1 << 30
LEGACY_ENCODING = "Windows-1252"

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF8, "UTF-8"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)
_NOT_TEXT = (
    (b"PK\x03\x04", "a spreadsheet or a zip archive; save the sheet as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"),
    (b"\x1f\x8b", "compressed; unpack it with gunzip"),
    (b"PAR1\x15", "a Parquet file; export it as CSV"),
    (b"{\\rtf", "rich text; save it as plain text"),
)


@dataclass(frozen=True)
class Text:
    """A file's content, with every line ending made a newline."""

    content: str
    encoding: str
    guessed: bool = False
    """The file is not Unicode and nobody named its code page, so letters outside ASCII may be wrong."""


def read_text(path: FilePath, encoding: str | None = None, *, max_bytes: int = MAX_FILE_BYTES) -> Text:
    """Read UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else `encoding` or Windows-1252."""
    data = _read_bytes(path, max_bytes)
    for start, what in _NOT_TEXT:
        if data.startswith(start):
            raise BadInput(f"{path}: the file is {what}")
    named = next((name for mark, name in _MARKS if data.startswith(mark)), None) or encoding or _unmarked_utf16(data)
    content, used = _decode(path, data, named)
    if "\r" in content:
        # Python's csv module on Windows ends lines with \r\r\n unless it is told not to.
        content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files joined with cat keep their marks, and DOS tools end a file with Ctrl-Z.
    content = content.replace("\ufeff", "").removesuffix("\x1a")
    if "\0" in content:
        line = content.count("\n", 0, content.index("\0")) + 1
        raise BadInput(f"{path}: line {line}: the file has NUL bytes, so it is binary or damaged; save it as text")
    return Text(content, used, guessed=named is None and used == LEGACY_ENCODING)


def _read_bytes(path: FilePath, max_bytes: int) -> bytes:
    chunks: list[bytes] = []
    try:
        # A pipe or a device has no size to ask for, so the limit is checked again while reading.
        size = Path(path).stat().st_size
        with Path(path).open("rb") as file:
            total = 0
            while max(size, total) <= max_bytes and (chunk := file.read(max(size, 1 << 16))):
                chunks.append(chunk)
                total += len(chunk)
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}; give the path of a file that you can read") from None
    if max(size, total) > max_bytes:
        raise LimitExceeded(f"{path}: the file is larger than the limit of {max_bytes >> 20} MiB; make it smaller")
    return b"".join(chunks)


def _unmarked_utf16(data: bytes) -> str | None:
    """Text that is mostly ASCII has a zero in every other byte of UTF-16."""
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 40:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return None


def _decode(path: FilePath, data: bytes, named: str | None) -> tuple[str, str]:
    encoding = named or "UTF-8"
    try:
        return data.decode(encoding), encoding
    except LookupError:
        raise BadInput(f"there is no text encoding {encoding!r}; name one like utf-8, cp1252 or shift_jis") from None
    except UnicodeDecodeError as error:
        if named is None and _is_legacy(data):
            return _decode(path, data, LEGACY_ENCODING)
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise BadInput(
            f"{path}: line {line}: the byte 0x{data[error.start]:02x} is not {encoding} text; save the file as UTF-8"
        ) from None
    except UnicodeError:
        raise BadInput(f"{path}: the file is not {encoding} text; save it as UTF-8") from None


def _is_legacy(data: bytes) -> bool:
    """A file with more good UTF-8 letters than bad bytes is damaged UTF-8, which a code page would garble."""
    lenient = data.decode("utf-8", "replace")
    bad = lenient.count("\ufffd")
    return len(lenient) - len(lenient.encode("ascii", "ignore")) - bad < bad
