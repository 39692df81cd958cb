import random

import numpy as np
import pytest

from hetoptd.solver import Limits
from hetoptd.study import subset_sum
from hetoptd.study.subset_sum import Addends, can_sum


@pytest.mark.parametrize(
    "lowered", [[], ["_QUICK_WORK"], ["_QUICK_WORK", "_MODERATE_WORK", "_QUICK_BYTES"], ["_QUICK_WORK", "_MAX_BITS"]]
)
@pytest.mark.parametrize("seed", range(8))
def test_every_method_finds_the_sums_that_a_set_does(seed, lowered, monkeypatch):
    for name in lowered:
        monkeypatch.setattr(subset_sum, name, 0)
    rng = random.Random(seed)
    kinds, sums = [], {0}
    for _ in range(rng.randint(1, 3)):
        values, count = sorted({0, *(rng.randint(1, 3) * rng.choice([2, 7]) for _ in range(2))}), rng.randint(1, 14)
        kinds.append(Addends(np.array(values), count))
        for _ in range(count):
            sums = {total + value for total in sums for value in values}
    assert {target for target in range(-1, max(sums) + 2) if can_sum(kinds, target, Limits())} == sums
