"""Reading a CSV of a million points, beside Python's csv module just splitting it.

The peer opens the same file and runs `csv.reader` over it, keeping nothing. `read_profiles` also decodes it, parses
and checks every number, sorts the points, averages repetitions and builds the profiles. Files are seeded and synthetic,
and are read from the page cache. The two take turns; each time is the least processor time of five runs.

The target is a ratio of at most 3 for a few long profiles and for thousands of short ones, with numbers of six digits
and of full precision. The other files show what disorder and untidiness cost, and have no target.
"""

import csv
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from hetoptd.profiles import read_profiles

POINTS = 1_000_000
RUNS = 5
TARGET = 3.0
HEADER = "processor,size,time_s,energy_j"


def rows(points_each: int, spec: str) -> list[str]:
    rng = np.random.default_rng(1)
    kinds, steps = np.divmod(np.arange(POINTS), points_each)
    sizes = (steps + 1) * 64
    times_s = sizes * rng.uniform(1e-5, 2e-5, POINTS)
    columns = (kinds, sizes, times_s, times_s * rng.uniform(100, 300, POINTS))
    return [f"node{k},{x},{t:{spec}},{e:{spec}}" for k, x, t, e in zip(*map(np.ndarray.tolist, columns), strict=True)]


def cases() -> Iterator[tuple[str, bool, list[str]]]:
    """Each file's name, whether the target applies, and its lines."""
    for shape, points_each in (("5 long profiles", POINTS // 5), ("2,223 profiles of 450", 450)):
        for digits, spec in (("6 digits", ".6g"), ("full precision", "")):
            yield f"{shape}, {digits}", True, [HEADER, *rows(points_each, spec)]
    short = rows(450, ".6g")
    yield "rows in random order", False, [HEADER, *(short[at] for at in np.random.default_rng(2).permutation(POINTS))]
    yield "a column of settings", False, [f"{HEADER},setting", *(f"{row},{at % 7}00W" for at, row in enumerate(short))]
    yield "comments and blank lines", False, [HEADER, *(f"\n# next\n{r}" if ",64," in r else r for r in short)]
    yield "times in ms", False, [HEADER.replace("time_s", "time_ms"), *short]
    yield "semicolons, decimal commas", False, [row.replace(",", ";").replace(".", ",") for row in (HEADER, *short)]


def split(path: Path, delimiter: str) -> None:
    with path.open(newline="", encoding="utf-8") as file:
        deque(csv.reader(file, delimiter=delimiter), maxlen=0)


def read(path: Path, _delimiter: str) -> None:
    if sum(map(len, read_profiles(path).values())) != POINTS:
        sys.exit("points were lost")


def seconds(action: Callable[[Path, str], None], path: Path, delimiter: str) -> float:
    start = time.process_time()
    action(path, delimiter)
    return time.process_time() - start


def main() -> int:
    missed = False
    print(f"{'file':40}{'csv (s)':>9}{'read (s)':>10}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "profiles.csv")
        for name, has_target, lines in cases():
            path.write_text("\n".join(lines) + "\n")
            delimiter = lines[0][len("processor")]
            runs = [[seconds(action, path, delimiter) for action in (split, read)] for _ in range(RUNS)]
            peer_s, own_s = np.min(runs, axis=0)
            verdict = "" if not has_target else "PASS" if own_s <= TARGET * peer_s else "MISS"
            missed |= verdict == "MISS"
            print(f"{name:40}{peer_s:9.3f}{own_s:10.3f}{own_s / peer_s:7.2f}  {verdict}".rstrip(), flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
