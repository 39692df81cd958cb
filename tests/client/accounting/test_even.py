import random

import pytest

from hetopt.accounting.even import even_shares, even_shares_within


def test_shares_differ_by_at_most_one_and_the_first_ranks_get_more():
    assert even_shares(17152, 3) == [5718, 5717, 5717]
    assert even_shares(2, 4) == [1, 1, 0, 0]


@pytest.mark.parametrize("seed", range(5))
def test_within_limits_it_is_what_dealing_out_step_by_step_gives(seed):
    rng = random.Random(seed)
    for _ in range(100):
        step = rng.choice([1, 4])
        most = [step * rng.randint(1, 9) for _ in range(rng.randint(1, 6))]
        size, dealt = rng.randint(1, sum(most)), [0] * len(most)
        while sum(dealt) < size:
            dealt[min((rank for rank in range(len(most)) if dealt[rank] < most[rank]), key=dealt.__getitem__)] += step
        dealt[dealt.index(max(dealt))] -= sum(dealt) - size
        assert even_shares_within(size, most, step) == dealt
