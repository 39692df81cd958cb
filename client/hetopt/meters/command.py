"""Any command that prints a number and ends: an energy counter or a power reading."""

import os
import shlex
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress

from hetopt.meters import printed
from hetopt.meters.coverage import Covered
from hetopt.meters.interface import Meter, MeterError
from hetopt.meters.options import MeterOptions

KEYS = ("command", "timeout_s", *printed.KEYS)
POWER_PERIOD_S = 0.2
TIMEOUT_S = 10.0


def build(options: MeterOptions) -> Meter:
    words, timeout_s = words_of(options), options.seconds("timeout_s", TIMEOUT_S)
    name = "the meter's command"
    covered = Covered("one command", "command", (shlex.join(words),))
    return printed.build(options, name, lambda: output_of(name, words, timeout_s), POWER_PERIOD_S, [covered])


def words_of(options: MeterOptions) -> list[str]:
    """Text goes to the shell; a list is run as it is."""
    if not (words := options.texts("command")):
        raise options.wrong("command", "a line for the shell, or a list of words")
    return ["/bin/sh", "-c", *words] if isinstance(options.get("command"), str) else words


def output_of(name: str, words: Sequence[str], timeout_s: float, env: Mapping[str, str] | None = None) -> str:
    """Run a program that reads a meter, in a locale that writes decimal points."""
    try:
        process = subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**os.environ, "LC_ALL": "C", **(env or {})},
            errors="replace",
            start_new_session=True,
        )
    except OSError as error:
        raise MeterError(f"cannot run {words[0]}: {error.strerror}; install it, or put it on PATH") from None
    with process:
        try:
            output, complaint = process.communicate(timeout=timeout_s)
        except subprocess.TimeoutExpired:
            raise MeterError(f"{name} gave no answer in {timeout_s:g} s; check it, or raise timeout_s") from None
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
    if process.returncode:
        said = (complaint.strip() or output.strip() or "no message").splitlines()[-1][:200]
        raise MeterError(f"{name} failed with status {process.returncode} ({said}); try it by hand as this user")
    return str(output)
