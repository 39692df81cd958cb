"""The split in proportion to speed, as people work it out by hand, in multiples of the profiles' common unit."""

import math
from dataclasses import replace
from fractions import Fraction

from hetopt.errors import Infeasible
from hetopt.request import Request
from hetopt.results import Point
from hetoptd.planning.even import split_of
from hetoptd.profiles import Profile
from hetoptd.profiles.resampling import at_size, resampled_count, stretches
from hetoptd.solver import Platform


def proportional_split(platform: Platform, request: Request) -> Point:
    """Speeds are taken at the measured size nearest to an even share, as one trial run would give them."""
    weights = {}
    for name in dict(platform.processors):
        profile = platform.solved_profile(name)
        if platform.step and not resampled_count(profile, platform.step):
            raise Infeasible(f"{name} was measured at no multiple of the step")
        size = _nearest_share(profile, platform.step, request.size / platform.count)
        points = at_size(profile, size) if platform.step else profile
        assert points is not None
        time_s = float(points.times_s[points.sizes == size].min())
        if not time_s or math.isinf(size / time_s):
            raise Infeasible(f"{name} takes no time at size {size}, so it has no speed")
        weights[name] = Fraction(size / time_s)
    unit = platform.pool.unit if platform.step is None or platform.has_few_shares else platform.step
    shares = [units * unit for units in _apportion(-(-request.size // unit), platform, weights)]
    point = split_of(platform, shares, request.static_power_w)
    if surplus := sum(shares) - request.size:
        shares[shares.index(max(shares))] -= surplus
        return replace(point, shares=tuple(shares), estimated=True)
    return point


def _nearest_share(profile: Profile, step: int | None, wanted: float) -> int:
    """Of the shares that a plan could use; the smaller of two that are as near."""
    if step is None:
        return int(profile.sizes[abs(profile.sizes - wanted).argmin()])
    near = []
    for _, points in stretches(profile):
        least, most = -(-int(profile.sizes[points[0]]) // step), int(profile.sizes[points[-1]]) // step
        if least <= most:
            near.append(step * min(max(math.ceil(wanted / step - 0.5), least), most))
    return min(near, key=lambda size: (abs(size - wanted), size))


def _apportion(units: int, platform: Platform, weights: dict[str, Fraction]) -> list[int]:
    """Round each rank's quota down, and give what is left to the largest remainders, lower ranks first."""
    total = sum(weights[name] * count for name, count in platform.processors)
    quotas = {name: divmod(weight * units / total, 1) for name, weight in weights.items()}
    shares: list[int] = []
    remainders: list[float] = []
    for name, count in platform.processors:
        shares += [int(quotas[name][0])] * count
        remainders += [-float(quotas[name][1])] * count
    for rank in sorted(range(len(shares)), key=remainders.__getitem__)[: units - sum(shares)]:
        shares[rank] += 1
    return shares
