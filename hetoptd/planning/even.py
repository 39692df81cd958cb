"""What a split costs that no solver chose, and above all the even one. These are predictions: nobody runs them.

Each processor runs its share at its fastest setting, as an untuned one would. Between measured sizes the profile is
interpolated; beyond them the split has no prediction.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from hetopt.accounting.even import even_shares
from hetopt.errors import Infeasible
from hetopt.request import Request, names_of
from hetopt.results import Point
from hetoptd.profiles import Profile
from hetoptd.profiles.resampling import at_size, bent
from hetoptd.solver import Platform
from hetoptd.solver.answers import cost_fields


@dataclass(frozen=True)
class _Load:
    """What one processor's share costs."""

    time_s: float = 0.0
    energy_j: float = 0.0
    setting: str = ""
    estimated: bool = False


def even_split(platform: Platform, request: Request) -> Point:
    """Raises `Infeasible`, saying why, if a share is outside a profile."""
    return split_of(platform, even_shares(request.size, platform.count), request.static_power_w)


def split_of(platform: Platform, shares: Sequence[int], static_power_w: float) -> Point:
    """The same for any shares, in rank order."""
    profiles = {name: bent(platform.solved_profile(name)) for name in dict(platform.processors)}
    load_of = cache(lambda name, share: _load(name, profiles[name], share))
    loads: list[_Load] = list(map(load_of, names_of(platform.processors), shares))
    times_s, energies_j = [load.time_s for load in loads], [load.energy_j for load in loads]
    return Point(
        shares=tuple(shares),
        settings=tuple(load.setting for load in loads),
        estimated=any(load.estimated for load in loads),
        **cost_fields(platform, times_s, energies_j, [1] * len(loads), static_power_w),
    )


def _load(name: str, profile: Profile, share: int) -> _Load:
    if share == 0:
        return _Load()
    if (points := at_size(profile, share)) is None:
        least, most = profile.sizes[0], profile.sizes[-1]
        within = "next to a size at which it failed" if profile.holes else "between its settings' ranges"
        where = within if least < share < most else f"outside its measured {least} to {most}"
        raise Infeasible(f"{name} would get {share}, {where}")
    # A measurement is worth more than an estimate that happens to be faster.
    at = min(
        range(len(points)), key=lambda at: (points.repetitions[at] == 0, points.times_s[at], points.energies_j[at])
    )
    return _Load(points.times_s.item(at), points.energies_j.item(at), points.settings[at], not points.repetitions[at])
