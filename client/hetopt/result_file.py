"""The file named in `HETOPT_RESULT_FILE`, where a rank writes `time_s=1.23` and `energy_j=45` for its kernel alone."""

import os
import stat
from dataclasses import dataclass
from pathlib import Path

from hetopt.errors import BadInput
from hetopt.units import parse_duration, parse_energy

__all__ = ["write_result"]

VARIABLE = "HETOPT_RESULT_FILE"
MAX_BYTES = 1 << 20

_PARSERS = {"time_s": parse_duration, "energy_j": parse_energy}


@dataclass(frozen=True)
class KernelResult:
    """What a program says of its own kernel; None where it says nothing."""

    time_s: float | None = None
    energy_j: float | None = None


def parse_result(text: str) -> KernelResult:
    """Read `name=value` lines. Blank lines and `#` comments are skipped, and a name's last line counts."""
    values: dict[str, float] = {}
    for number, line in enumerate(text.splitlines(), 1):
        if not (content := line.partition("#")[0].strip()):
            continue
        name, equals, value = content.partition("=")
        name = name.strip().lower()
        where = f"line {number} of ${VARIABLE}"
        if not equals or name not in _PARSERS:
            raise BadInput(f"{where} is {content[:64]!r}; write time_s=1.23 or energy_j=45")
        try:
            values[name] = _PARSERS[name](_without_exponent_padding(value))
        except BadInput as error:
            raise BadInput(f"{where}: {error}") from None
    return KernelResult(**values)


def _without_exponent_padding(value: str) -> str:
    """Fortran prints 1.5E-002 and 1.5D-02."""
    mantissa, mark, exponent = value.strip().upper().replace("D", "E").partition("E")
    if mark and exponent[1:].isascii() and exponent[1:].isdigit() and exponent[0] in "+-" and len(exponent) < 6:
        return f"{mantissa}e{int(exponent)}"
    return value


def read_result(path: str | os.PathLike[str]) -> KernelResult:
    """Parse the file. A missing or empty one says nothing. A pipe in its place cannot block the reader."""
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
    except FileNotFoundError:
        return KernelResult()
    except OSError as error:
        raise BadInput(f"cannot read ${VARIABLE}: {error.strerror}; write to the file, and leave it in place") from None
    try:
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            raise BadInput(f"${VARIABLE} is not a plain file; write to the file, and leave it in place")
        content = os.read(descriptor, MAX_BYTES + 1)
    finally:
        os.close(descriptor)
    if len(content) > MAX_BYTES:
        raise BadInput(f"${VARIABLE} holds more than {MAX_BYTES:,} bytes; write only time_s and energy_j there")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return parse_result(content.decode(encoding, errors="replace"))


def write_result(time_s: float | None = None, energy_j: float | None = None) -> bool:
    """Record this rank's kernel for whoever launched it. Return False if nobody asked for that.

    A file that cannot be written, as when a container hides its folder, is a warning to the logger `hetopt` and False.
    """
    if not (path := os.environ.get(VARIABLE)):
        return False
    values = {"time_s": time_s, "energy_j": energy_j}
    text = "".join(f"{name}={float(value)!r}\n" for name, value in values.items() if value is not None)
    try:
        Path(path).write_text(text)
    except OSError as error:
        import logging  # Only here, since every launch imports this module.

        logging.getLogger("hetopt").warning(
            "hetopt: the kernel's time was not reported: cannot write %s (%s); keep its folder, and let a container "
            "see it", path, error.strerror,
        )  # fmt: skip
        return False
    return True
