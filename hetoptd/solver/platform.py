"""The processors of a request, checked against an application's profiles."""

from dataclasses import dataclass, field, replace

import numpy as np

from hetopt.errors import BadInput, LimitExceeded
from hetopt.request import Processors, count_of
from hetoptd.profiles import Profile, Profiles, resample, resampled_count
from hetoptd.profiles.resampling import bent
from hetoptd.solver.limits import DEADLINE, MEMORY, NO_DEADLINE, Limits, refusal
from hetoptd.solver.pool import Pool

MAX_RESAMPLED_POINTS = 10_000_000
_BYTES_PER_RESAMPLED_POINT = 100
# Up to this many processors and multiples of a step, a table of every size may serve, so the multiples are listed.
_FEW_PROCESSORS, _FEW_MULTIPLES = 16, 2000


@dataclass(frozen=True, eq=False)
class Platform:
    """`processors` are runs in rank order. Only the answer's layout depends on that order."""

    profiles: Profiles
    """With a step, the bends of those in use have become points."""
    processors: Processors
    step: int | None
    key: tuple[Processors, int | None] = field(init=False)
    """Equal for the same hardware in any order."""
    without_energies: list[str] = field(init=False)
    """The processors whose profiles have only times."""
    is_modelled: bool = field(init=False)
    """Some processor's energies come from a stated power."""
    # Holds the pool once it is made. Python 3.11's cached_property would make all threads wait for each other's.
    _made: list[Pool] = field(init=False, default_factory=list, repr=False)

    def __post_init__(self) -> None:
        counts: dict[str, int] = {}
        for name, count in self.processors:
            counts[name] = counts.get(name, 0) + count
        kinds = tuple(sorted(counts.items()))
        without_energies, is_modelled = [], False
        interpolated = {}
        for name, _ in kinds:
            profile = self.profiles[name]
            is_modelled = is_modelled or profile.modelled
            if not profile.has_energies:
                without_energies.append(name)
            if profile.bends and self.step:
                interpolated[name] = bent(profile)
        if interpolated:
            vars(self).update(profiles={**self.profiles, **interpolated})
        vars(self).update(key=(kinds, self.step), without_energies=without_energies, is_modelled=is_modelled)

    @property
    def count(self) -> int:
        return count_of(self.processors)

    @property
    def has_few_shares(self) -> bool:
        """Whether listing every share that a processor could take is cheap. Where it is not, `Segments` serve."""
        if self.step is None:
            return True
        profiles = [self.profiles[name] for name, _ in self.key[0]]
        columns = [profile.sizes for profile in profiles]
        spans = sum([sizes.item(-1) - sizes.item(0) for sizes in columns]) // self.step
        if spans <= sum(map(len, columns)):
            return True
        is_small = spans <= _FEW_MULTIPLES and self.count <= _FEW_PROCESSORS
        return is_small and sum(resampled_count(each, self.step) for each in profiles) <= _FEW_MULTIPLES

    @property
    def pool(self) -> Pool:
        return self.pool_within(NO_DEADLINE)

    def pool_within(self, limits: Limits) -> Pool:
        """Every share that a processor could take. The limits bound the listing of a step's multiples."""
        if not self._made:
            names, counts = zip(*self.key[0], strict=True)
            profiles = list(map(self.solved_profile, names))
            if self.step is None:
                self._made.append(Pool.of(names, profiles, counts))
            else:
                sampled = _resampled(profiles, self.step, limits)
                if not (kinds := [kind for kind in zip(names, sampled, counts, strict=True) if kind[1] is not None]):
                    raise no_multiple_in_range(self.step)
                self._made.append(Pool.of(*zip(*kinds, strict=True)))
        return self._made[0]

    def solved_profile(self, name: str) -> Profile:
        """The profile as the methods see it. Unknown energies count as zero, which no goal of time can notice."""
        profile = self.profiles[name]
        if not self.without_energies or profile.has_energies:
            return profile
        return replace(profile, energies_j=np.zeros(len(profile)))


def _resampled(profiles: list[Profile], step: int, limits: Limits) -> list[Profile | None]:
    sampled, total, doing = [], 0, "while listing the multiples of the step"
    for profile in profiles:
        total += resampled_count(profile, step)
        if total > MAX_RESAMPLED_POINTS:
            raise LimitExceeded(
                f"the step {step} makes {total:,} points or more, past the limit of {MAX_RESAMPLED_POINTS:,};"
                " use a larger step"
            )
        if total * _BYTES_PER_RESAMPLED_POINT > limits.memory_bytes:
            raise refusal(MEMORY, doing)
        if total > _FEW_MULTIPLES and limits.expired():
            raise refusal(DEADLINE, doing)
        sampled.append(resample(profile, step))
    return sampled


def no_multiple_in_range(step: int | None) -> BadInput:
    return BadInput(f"no multiple of the step {step} lies within any measured range; use a smaller step")


def platform_of(profiles: Profiles, processors: Processors = (), step: int | None = None) -> Platform:
    """No `processors` means one of each, in the profiles' order."""
    if not profiles:
        raise BadInput("there are no profiles; give at least one processor's points")
    for name, count in processors:
        if name not in profiles:
            if (meant := f"{name}:{count}") in profiles:
                raise BadInput(f"unknown processor {name!r}; write {meant}:1 for one {meant!r}")
            known = ", ".join(list(profiles)[:8]) + (", ..." if len(profiles) > 8 else "")
            raise BadInput(f"unknown processor {name!r}; the profiles have {known}")
    return Platform(profiles, processors or tuple((name, 1) for name in profiles), step)
