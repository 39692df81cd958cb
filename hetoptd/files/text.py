"""The one place where a user's file becomes text."""

import codecs
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import IO, Any, TypeAlias

from hetopt.errors import BadInput, LimitExceeded

FilePath: TypeAlias = str | PathLike[str]

MAX_FILE_BYTES = 1 << 30
LEGACY_ENCODING = "Windows-1252"

_CHUNK_BYTES = 64 << 20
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
    try:
        if Path(path).stat().st_size > max_bytes:
            raise _too_large(path, max_bytes)
        with Path(path).open("rb") as file:
            return read_open_file(file, str(path), encoding, max_bytes=max_bytes)
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}; give the path of a file that you can read") from None


def read_open_file(file: IO[Any], name: str, encoding: str | None = None, *, max_bytes: int = MAX_FILE_BYTES) -> Text:
    """Read from where the file stands to its end, and leave it open. One opened as text has its own encoding."""
    data = _read_all(file, name, max_bytes)
    if isinstance(data, str):
        return Text(_tidied(data, name), getattr(file, "encoding", None) or "Unicode")
    for start, what in _NOT_TEXT:
        if data.startswith(start):
            raise BadInput(f"{name}: the file is {what}")
    named = next((code for mark, code in _MARKS if data.startswith(mark)), None) or encoding or _unmarked_utf16(data)
    content, used = _decode(name, data, named)
    return Text(_tidied(content, name), used, guessed=named is None and used == LEGACY_ENCODING)


def _read_all(file: IO[Any], name: str, max_bytes: int) -> str | bytes:
    chunks = []
    total = 0
    try:
        # A pipe or a device has no size to ask for, and may have no end.
        while total <= max_bytes and (chunk := file.read(min(max_bytes + 1, _CHUNK_BYTES))):
            chunks.append(chunk)
            total += len(chunk)
    except UnicodeError:
        raise BadInput(f"{name}: the file is not in the encoding that it was opened with; open it with 'rb'") from None
    except (OSError, ValueError, EOFError) as error:
        raise BadInput(f"{name}: the file cannot be read ({error}); give one that is open for reading") from None
    if total > max_bytes:
        raise _too_large(name, max_bytes)
    return "".join(chunks) if chunks and isinstance(chunks[0], str) else b"".join(chunks)


def _too_large(name: FilePath, max_bytes: int) -> LimitExceeded:
    return LimitExceeded(f"{name}: the file is larger than the limit of {max_bytes >> 20} MiB; make it smaller")


def _tidied(content: str, name: str) -> str:
    if "\r" in content:
        # Python's csv module on Windows ends lines with \r\r\n unless it is told not to.
        content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files joined with cat keep their marks, and DOS tools end a file with Ctrl-Z.
    content = content.replace("\ufeff", "").removesuffix("\x1a")
    if "\0" in content:
        line = content.count("\n", 0, content.index("\0")) + 1
        raise BadInput(f"{name}: line {line}: the file has NUL bytes, so it is binary or damaged; save it as text")
    return content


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
