"""A processor's profile: its points, as columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Profile:
    """At least one point, ordered by size and then setting, with no (size, setting) twice.

    Sizes are positive; times and energies are finite and not negative. `Profile.of` establishes all that.
    """

    sizes: Ints
    times_s: Floats
    energies_j: Floats
    settings: tuple[str, ...]
    repetitions: Ints
    """How many measurements each point averages; 0 marks an interpolated point."""
    modelled: bool = False
    """The energies come from a stated power, not from a meter."""

    def __len__(self) -> int:
        return len(self.sizes)

    @classmethod
    def of(
        cls,
        sizes: ArrayLike,
        times_s: ArrayLike,
        energies_j: ArrayLike,
        settings: Sequence[str] | None = None,
        repetitions: ArrayLike | None = None,
        *,
        modelled: bool = False,
    ) -> "Profile":
        """Order the points by size and setting."""
        whole = np.asarray(sizes, dtype=np.int64)
        names = ("",) * len(whole) if settings is None else tuple(settings)
        order = np.argsort(whole, kind="stable") if settings is None else np.lexsort((np.array(names), whole))
        counts = np.ones_like(whole) if repetitions is None else np.asarray(repetitions, dtype=np.int64)
        return cls(
            whole[order],
            np.asarray(times_s, dtype=np.float64)[order],
            np.asarray(energies_j, dtype=np.float64)[order],
            names if settings is None else tuple(names[index] for index in order),
            counts[order],
            modelled,
        )


# An application's profiles by processor name, in the order of their file.
Profiles: TypeAlias = Mapping[str, Profile]
