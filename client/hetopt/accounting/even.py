"""The even split: what a job does without a plan, and so both the fallback and the baseline of every saving."""

from collections.abc import Sequence


def even_shares(size: int, count: int) -> list[int]:
    """They differ by at most one, and the lower ranks get the larger."""
    each, more = divmod(size, count)
    return [each + 1] * more + [each] * (count - more)


def even_shares_within(size: int, most: Sequence[int], step: int) -> list[int]:
    """As equal as multiples of `step` can be, with none above its `most`. Those must be multiples that cover `size`.

    What the last multiple has too much comes off the largest share, as it does in the solver's plans.
    """
    shares = list(most)
    steps_left = -(-size // step)
    smallest_first = sorted(range(len(most)), key=most.__getitem__)
    for full, rank in enumerate(smallest_first):
        if most[rank] // step > steps_left // (len(most) - full):
            others = sorted(smallest_first[full:])
            for other, steps in zip(others, even_shares(steps_left, len(others)), strict=True):
                shares[other] = steps * step
            break
        steps_left -= most[rank] // step
    shares[shares.index(max(shares))] -= sum(shares) - size
    return shares
