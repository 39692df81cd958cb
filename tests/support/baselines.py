"""The load-balanced distribution by plain enumeration, straight from its definition."""

import itertools


def enumerate_balanced(profiles, processors):
    """Size -> (busy processors, spread, time, dynamic energy)."""
    choices = []
    for name, count in processors:
        profile = profiles[name]
        points = zip(profile.sizes.tolist(), profile.times_s.tolist(), profile.energies_j.tolist(), strict=True)
        choices += [[None, *points]] * count
    best = {}
    for choice in itertools.product(*choices):
        if busy := [point for point in choice if point]:
            sizes, times_s, energies_j = zip(*busy, strict=True)
            rank = (-len(busy), round(max(times_s) - min(times_s), 11), max(times_s), sum(energies_j))
            best[sum(sizes)] = min(rank, best.get(sum(sizes), rank))
    return {size: (-idle, *rest) for size, (idle, *rest) in best.items()}
