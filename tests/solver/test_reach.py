import random

from hetoptd import solver
from hetoptd.profiles import Profile
from hetoptd.solver.reach import neighbours


def test_the_nearest_sums_match_a_bitset():
    for seed in range(200):
        rng = random.Random(seed)
        kinds = {f"p{kind}": rng.sample(range(1, 200), rng.randint(1, 3)) for kind in range(rng.randint(1, 3))}
        profiles = {name: Profile.of(sizes, sizes, sizes) for name, sizes in kinds.items()}
        pool = solver.platform_of(profiles, tuple((name, rng.choice([1, 2, 9, 37])) for name in kinds)).pool
        sums = 1
        for kind, count in enumerate(pool.counts):
            for _ in range(count):
                before = sums
                for size in pool.sizes[pool.points_of(kind)].tolist():
                    sums |= before << size
        for size in rng.choices(range(1, pool.capacity + 1), k=5):
            below, above = sums % (1 << size), sums >> size
            expected = below.bit_length() - 1, size + (above & -above).bit_length() - 1
            assert neighbours(pool, size, solver.Limits()) == expected
