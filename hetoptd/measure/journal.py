"""A campaign's samples on disk, one line of JSON each, written through before the next is taken.

{"hetopt_journal": 1}                               the first line
{"spec": {KEY: DIGEST, ...}}                        a session starts
{"series": [...], "value": 1.5, "spent_s": 1.6}     a sample
{"series": [...], "failure": "exit status 1"}       a hole; or, at size 0, a processor with no source of energy
{"retry": PROCESSOR or null}                        its holes, or all, no longer count
{"finished": true}                                  the profiles were delivered
"""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hetopt.errors import BadInput
from hetoptd.files.locks import lock_within
from hetoptd.measure.conditions import SampleSeries
from hetoptd.measure.estimate import Tally

HEADER = b'{"hetopt_journal": 1}\n'
# The agents of a campaign that was killed hold the lock until their kernels have ended.
LOCK_WAIT_S = 5.0


class SampleJournal:
    """Opening one locks it and reads it. Only `clear` ever removes a sample."""

    def __init__(self, path: Path, lock_wait_s: float = LOCK_WAIT_S) -> None:
        self.path = path
        self._reset()
        try:
            self._file = path.open("a+b", buffering=0)
        except OSError as error:
            raise BadInput(f"cannot write {path}: {error.strerror}; choose another place for the output") from None
        try:
            if not lock_within(self._file, lock_wait_s):
                raise BadInput(f"another campaign is writing {path}; wait for it, or choose another output")
            self._load()
        except BaseException:
            self._file.close()
            raise

    def fileno(self) -> int:
        return self._file.fileno()

    def close(self) -> None:
        if not self.tallies and not self.failures:
            self.path.unlink(missing_ok=True)
        self._file.close()

    def tally(self, series: SampleSeries) -> Tally:
        return self.tallies.get(series, Tally())

    def begin(self, digests: Mapping[str, str]) -> list[str]:
        """Start a session, and return the keys of the spec that changed since the last."""
        before = self._digests or digests
        self._append({"spec": digests})
        return [key for key in {**before, **digests} if before.get(key) != digests.get(key)]

    def add(self, series: SampleSeries, value: float, spent_s: float) -> None:
        self._append({"series": series, "value": value, "spent_s": spent_s})

    def fail(self, series: SampleSeries, failure: str) -> None:
        self._append({"series": series, "failure": failure})

    def retry(self, processor: str | None = None) -> None:
        self._append({"retry": processor})

    def finish(self) -> None:
        self._append({"finished": True})

    def clear(self) -> None:
        self._reset()
        self._file.truncate(0)
        self._write(HEADER)

    def _reset(self) -> None:
        self.tallies: dict[SampleSeries, Tally] = {}
        self.failures: dict[SampleSeries, str] = {}
        self.finished = False
        self._digests: Mapping[str, str] = {}

    def _load(self) -> None:
        self._file.seek(0)
        content = self._file.read()
        if HEADER.startswith(content):
            return self.clear()
        if not content.startswith(HEADER):
            raise BadInput(f"{self.path} is not a journal that this release can read; move it away")
        *lines, torn = content[len(HEADER) :].split(b"\n")
        for number, line in enumerate(lines, 2):
            try:
                self._apply(json.loads(line))
            except (ValueError, TypeError, KeyError):
                raise BadInput(f"{self.path}, line {number} is damaged; delete that line, or the file") from None
        # A crash or a full disk can leave part of a line.
        self._file.truncate(len(content) - len(torn))
        return None

    def _apply(self, record: dict[str, Any]) -> None:
        self.finished = "finished" in record
        if "spec" in record:
            self._digests = dict(record["spec"])
        elif "retry" in record:
            self.failures = {key: why for key, why in self.failures.items() if record["retry"] not in (None, key[1])}
        elif "failure" in record:
            self.failures[SampleSeries(*record["series"])] = record["failure"]
        elif not self.finished:
            series = SampleSeries(*record["series"])
            self.tallies[series] = self.tally(series).plus(record["value"], record["spent_s"])

    def _append(self, record: dict[str, Any]) -> None:
        self._write(json.dumps(record).encode() + b"\n")
        self._apply(record)

    def _write(self, data: bytes) -> None:
        try:
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            raise BadInput(f"cannot write {self.path}: {error.strerror}; put that right, and resume") from None


def idle_powers(path: Path) -> dict[str, float]:
    """The mean power at rest of each meter, by the `conditions` of its series. Nothing if there is no such journal.

    This takes no lock and writes nothing, since launches read it while a campaign may run.
    """
    samples: dict[str, list[float]] = {}
    with suppress(OSError), path.open("rb") as file:
        for line in file if file.readline() == HEADER else ():
            if line.startswith(b'{"series": ["idle"'):
                with suppress(ValueError, TypeError, KeyError):
                    record = json.loads(line)
                    samples.setdefault(SampleSeries(*record["series"]).conditions, []).append(float(record["value"]))
    return {conditions: sum(powers) / len(powers) for conditions, powers in samples.items()}
