"""A processor's profile: its points, as columns."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hetopt.errors import BadInput
from hetopt.printable import quoted
from hetopt.units import MAX_SIZE
from hetoptd.profiles.names import check_setting

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]

# Far above any measurement, and low enough that no sum or product over a platform overflows.
MAX_VALUE = 1e100
MAX_REPETITIONS = 10**9
MAX_BEND = 1e12


@dataclass(frozen=True)
class ValueRange:
    """The values that one column of a profile may hold."""

    label: str
    least: int
    most: float
    whole: bool = False

    def first_fault(self, values: Floats, *, optional: bool = False) -> tuple[int, str] | None:
        """The index of the first value outside the range, and why. If `optional`, NaN stands for "not known"."""
        good = (values >= self.least) & (values <= self.most)
        if self.whole:
            good &= values == np.floor(values)
        if optional:
            good |= np.isnan(values)
        if good.all():
            return None
        index = int(good.argmin())
        return index, self._complaint(float(values[index]))

    def _complaint(self, value: float) -> str:
        start = f"the {self.label} {value:.16g}"
        if np.isnan(value):
            return f"the {self.label} is NaN, which is not a number; measure the point again or remove it"
        if value < 0:
            return f"{start} is negative; correct the point or remove it"
        if value > self.most:
            return f"{start} is above the limit of {self.most:.0e}; check its unit, or remove the point"
        if value != int(value):
            return f"{start} is not a whole number; count in a unit that makes it one"
        return f"{start} is not positive; remove the point, since an idle processor needs none"


RANGES: Mapping[str, ValueRange] = {
    "size": ValueRange("size", 1, MAX_SIZE, whole=True),
    "time": ValueRange("time", 0, MAX_VALUE),
    "energy": ValueRange("energy", 0, MAX_VALUE),
    "power": ValueRange("power", 0, MAX_VALUE),
    "repetitions": ValueRange("count of repetitions", 0, MAX_REPETITIONS, whole=True),
    "time_ci": ValueRange("time's confidence interval", 0, MAX_VALUE),
    "energy_ci": ValueRange("energy's confidence interval", 0, MAX_VALUE),
    "time_sd": ValueRange("time's standard deviation", 0, MAX_VALUE),
    "energy_sd": ValueRange("energy's standard deviation", 0, MAX_VALUE),
}
# A profile's optional columns of seconds, and of joules.
TIME_SPREADS, ENERGY_SPREADS = ("time_ci_s", "time_sd_s"), ("energy_ci_j", "energy_sd_j")


class Bend(NamedTuple):
    """A size between two points at which runs have found the line between them wrong, and by which factors."""

    size: int
    setting: str
    time_factor: float
    energy_factor: float


@dataclass(frozen=True, eq=False)
class Profile:
    """At least one point, ordered by size and then setting, with no (size, setting) twice.

    Sizes are positive; times and energies are finite and not negative, except that a profile of only times has NaN
    for every energy. `Profile.of` establishes all that.
    """

    sizes: Ints
    times_s: Floats
    energies_j: Floats
    settings: tuple[str, ...]
    repetitions: Ints
    """How many measurements each point averages; 0 marks an interpolated point."""
    modelled: bool = False
    """The energies come from a stated power, not from a meter."""
    time_ci_s: Floats | None = None
    """Half the width of each time's confidence interval; NaN where it is not known."""
    energy_ci_j: Floats | None = None
    holes: tuple[tuple[int, str], ...] = ()
    """Each size and setting at which the kernel failed, in order. Nothing is interpolated across one."""
    time_sd_s: Floats | None = None
    """The standard deviation of one run's time; NaN where it is not known."""
    energy_sd_j: Floats | None = None
    bends: tuple[Bend, ...] = ()
    """What learning has added, in order. They count only where shares are interpolated; see `resampling.bent`."""

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def has_energies(self) -> bool:
        return not math.isnan(self.energies_j.item(0))

    def spreads(self, names: Iterable[str] = TIME_SPREADS + ENERGY_SPREADS) -> dict[str, Floats]:
        """The optional columns that the profile has, among `names`."""
        return {name: values for name in names if (values := getattr(self, name)) is not None}

    def by_setting(self) -> dict[str, Ints]:
        """The indices of each setting's points, by rising size. Settings come in alphabetical order."""
        names, codes = number_settings(self.settings)
        order = np.argsort(codes, kind="stable")
        return dict(zip(names, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))

    @classmethod
    def of(
        cls,
        sizes: ArrayLike,
        times_s: ArrayLike,
        energies_j: ArrayLike | None,
        settings: Sequence[str] | None = None,
        repetitions: ArrayLike | None = None,
        *,
        modelled: bool = False,
        time_ci_s: ArrayLike | None = None,
        energy_ci_j: ArrayLike | None = None,
        holes: Iterable[tuple[int, str]] = (),
        time_sd_s: ArrayLike | None = None,
        energy_sd_j: ArrayLike | None = None,
    ) -> "Profile":
        """Check the points, and order them by size and setting. No energies: only times. Raises `BadInput`."""
        whole = _column("size", sizes, None).astype(np.int64)
        count = len(whole)
        if count == 0:
            raise BadInput("the profile has no points; give it at least one")
        texts = ("",) * count if settings is None else tuple(settings)
        if len(texts) != count:
            raise BadInput(f"there are {count} sizes but {len(texts)} settings; give one of each per point")
        order, texts = _ordered(whole, texts)

        def interval(quantity: str, values: ArrayLike | None) -> Floats | None:
            column = None if values is None else _column(quantity, values, count, optional=True)[order]
            return None if column is None or np.isnan(column).all() else column

        counts = np.ones(count) if repetitions is None else _column("repetitions", repetitions, count)
        return cls(
            whole[order],
            _column("time", times_s, count)[order],
            np.full(count, np.nan) if energies_j is None else _column("energy", energies_j, count)[order],
            texts,
            counts[order].astype(np.int64),
            bool(modelled) and energies_j is not None,
            interval("time_ci", time_ci_s),
            None if energies_j is None else interval("energy_ci", energy_ci_j),
            _checked_holes(tuple(holes), whole[order], texts),
            interval("time_sd", time_sd_s),
            None if energies_j is None else interval("energy_sd", energy_sd_j),
        )


# An application's profiles by processor name, in the order of their file.
Profiles: TypeAlias = Mapping[str, Profile]


def number_settings(settings: Sequence[str]) -> tuple[list[str], Ints]:
    """The distinct settings in order, and each entry's place among them."""
    if settings.count(settings[0]) == len(settings):
        return [settings[0]], np.zeros(len(settings), np.int64)
    names = sorted(set(settings))
    codes = {name: code for code, name in enumerate(names)}
    return names, np.fromiter(map(codes.__getitem__, settings), np.int64, len(settings))


def _column(quantity: str, values: ArrayLike, count: int | None, *, optional: bool = False) -> Floats:
    allowed = RANGES[quantity]
    try:
        column = np.asarray(values, dtype=np.float64) + 0.0  # a copy, with -0.0 made 0.0
    except (TypeError, ValueError, OverflowError):
        raise BadInput(f"some {allowed.label} is not a number; give one number per point") from None
    if column.ndim != 1 or count not in (None, len(column)):
        raise BadInput(f"the columns differ in length; give one {allowed.label} per point")
    if fault := allowed.first_fault(column, optional=optional):
        raise BadInput(f"point {fault[0] + 1}: {fault[1]}")
    return column


def _checked_holes(
    holes: tuple[tuple[int, str], ...], sizes: Ints, settings: tuple[str, ...]
) -> tuple[tuple[int, str], ...]:
    if not holes:
        return ()
    try:
        hole_sizes = _column("size", [size for size, _ in holes], None).astype(np.int64).tolist()
    except BadInput as error:
        raise BadInput(f"among the failed sizes, {error}") from None
    for _, setting in holes:
        check_setting(setting)
    checked = sorted(set(zip(hole_sizes, (setting for _, setting in holes), strict=True)))
    measured = set(zip(sizes.tolist(), settings, strict=True))
    for size, setting in checked:
        if (size, setting) in measured:
            with_setting = f" with the setting {quoted(setting)}" if setting else ""
            raise BadInput(f"the size {size}{with_setting} is both measured and marked as failed; remove one of them")
    return tuple(checked)


def _ordered(sizes: Ints, settings: tuple[str, ...]) -> tuple[Ints | slice, tuple[str, ...]]:
    """What puts the points in order, and the settings in that order."""
    if not all(isinstance(setting, str) for setting in set(settings)):
        raise BadInput("some setting is not text; give each point a string, empty for the default")
    names, codes = number_settings(settings)
    for name in names:
        check_setting(name)
    if (sizes[1:] > sizes[:-1]).all():
        return slice(None), settings
    order = np.lexsort((codes, sizes))
    twice = (np.diff(sizes[order]) == 0) & (np.diff(codes[order]) == 0)
    if twice.any():
        index = order[twice.argmax()]
        setting = f" with the setting {quoted(settings[index])}" if settings[index] else ""
        raise BadInput(f"the size {sizes[index]}{setting} comes twice; average repetitions into one point")
    return order, tuple(map(settings.__getitem__, order.tolist()))
