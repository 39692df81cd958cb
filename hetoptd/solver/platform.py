"""The processors of a request, checked against an application's profiles."""

from dataclasses import dataclass
from functools import cached_property

from hetopt.errors import BadInput, LimitExceeded
from hetopt.request import Processors
from hetoptd.profiles import Profiles, resample, resampled_count
from hetoptd.solver.pool import Pool

MAX_RESAMPLED_POINTS = 10_000_000


@dataclass(frozen=True, eq=False)
class Platform:
    """`processors` are runs in rank order. Only the answer's layout depends on that order."""

    profiles: Profiles
    processors: Processors
    step: int | None

    @cached_property
    def key(self) -> tuple[Processors, int | None]:
        """Equal for the same hardware in any order."""
        counts: dict[str, int] = {}
        for name, count in self.processors:
            counts[name] = counts.get(name, 0) + count
        return tuple(sorted(counts.items())), self.step

    @property
    def count(self) -> int:
        return sum(count for _, count in self.processors)

    @cached_property
    def pool(self) -> Pool:
        if self.step is not None:
            total = sum(resampled_count(self.profiles[name], self.step) for name, _ in self.key[0])
            if total > MAX_RESAMPLED_POINTS:
                raise LimitExceeded(
                    f"the step {self.step} makes {total:,} points, more than the limit of {MAX_RESAMPLED_POINTS:,};"
                    " use a larger step"
                )
        kinds = []
        for name, count in self.key[0]:
            profile = self.profiles[name] if self.step is None else resample(self.profiles[name], self.step)
            if profile is not None:
                kinds.append((name, profile, count))
        if not kinds:
            raise BadInput(f"no multiple of the step {self.step} lies within any measured range; use a smaller step")
        return Pool.of(*zip(*kinds, strict=True))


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
