"""What a time budget costs in the quality of plans, on the measured GPU curves of ../shared/data.

The campaign is the product's own, with the spec's defaults. Its kernels and its clock are simulated: each run takes the
measured curve's time and energy with 3% noise, with no start-up or with one of a second. One campaign measures all, and
another gets a tenth of that one's time. Both plan with a step of 1, for the least time and for the least energy, and
each plan is judged on the true curves. The seeds and the workload sizes are not those that the choosing was tuned on.

The second table is for campaigns of a few evenly spaced sizes, with no budget, against the true optimum.
"""

import sys
from pathlib import Path

import numpy as np
from judging import verdict

from hetopt import Goal
from hetoptd.measure.budget import coverage_of
from hetoptd.profiles import Profile, read_profiles

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from tests.support.campaigns import Machine, run_campaign, true_cost, true_values, worklist_of  # noqa: E402

DATA = ROOT.parent / "shared" / "data"
SEEDS = range(1000, 1020)
GOALS = {"time": Goal(minimize="time"), "energy": Goal(minimize="energy")}
# Workload sizes, as parts of all that the processors can take: one at random in each fortieth.
PARTS = (np.arange(40) + np.random.default_rng(7).uniform(0.05, 0.95, 40)) / 40
# Below this part, gemm's shares lie where its curves are saw-toothed.
SMALL = 0.15


def costs(truth, profiles):
    """By goal and workload size."""
    capacity = sum(int(profile.sizes.max()) for profile in truth.values())
    return [[true_cost(truth, profiles, int(part * capacity), goal) for part in PARTS] for goal in GOALS.values()]


def real_error(truth, profiles):
    """The root mean square of the times' errors, at evenly spaced shares of each setting's measured range."""
    errors = []
    for name, profile in profiles.items():
        for setting, rows in profile.by_setting().items():
            for share in np.linspace(profile.sizes[rows[0]], profile.sizes[rows[-1]], 20):
                said, true = (true_values(each, name, share, setting)[0] for each in (profiles, truth))
                errors.append(said / true - 1)
    return np.sqrt(np.mean(np.square(errors)))


def with_a_tenth(name, truth, optimum, start_up_s):
    full, tenth, cut_short, stated, real = [], [], 0, [], []
    for seed in SEEDS:
        profiles, full_s = run_campaign(worklist_of(truth), Machine(truth, [seed, 0], start_up_s=start_up_s))
        full.append(costs(truth, profiles))
        worklist, machine = worklist_of(truth), Machine(truth, [seed, 1], start_up_s=start_up_s)
        profiles, _ = run_campaign(worklist, machine, full_s / 10)
        tenth.append(costs(truth, profiles))
        cut_short += machine.was_cut_short
        stated += [each.typical_error for each in coverage_of(worklist)[0].values()]
        real.append(real_error(truth, profiles))

    print(f"\n{name}, start-up {start_up_s} s: {cut_short} of {len(SEEDS)} campaigns had a run cut short;", end=" ")
    print(f"likely error {np.mean(stated):.1%}, real error of times {np.mean(real):.1%}")
    print("least   over the full campaign's plan: mean  worst  small sizes  the others   over the optimum: full  tenth")
    results = []
    for at, goal in enumerate(GOALS):
        of_full, of_tenth = np.array(full)[:, at], np.array(tenth)[:, at]
        excess = of_tenth / of_full - 1
        print(
            f"{goal:6} {excess.mean():36.2%} {excess.max():6.1%} {excess[:, PARTS < SMALL].mean():12.2%} "
            f"{excess[:, PARTS >= SMALL].mean():11.2%} {(of_full / optimum[at]).mean() - 1:24.2%} "
            f"{(of_tenth / optimum[at]).mean() - 1:6.2%}"
        )
        results.append(
            (f"{name}, start-up {start_up_s} s, least {goal}: {excess.mean():.2%} on average", excess.mean())
        )
    return results


def evenly_spaced(truth, count):
    """The true curves at `count` sizes each."""
    profiles = {}
    for name, profile in truth.items():
        sizes = np.linspace(profile.sizes.min(), profile.sizes.max(), count).astype(int).tolist()
        points = [(size, setting) for size in sizes for setting in profile.by_setting()]
        times_s, energies_j = np.transpose([true_values(truth, name, *point) for point in points])
        profiles[name] = Profile.of([size for size, _ in points], times_s, energies_j, [each for _, each in points])
    return profiles


def by_number_of_sizes(name, truth, optimum):
    print(f"\n{name}, over the optimum\nsizes  time: mean  worst  energy: mean  worst")
    for count in (2, 3, 6, 12, 24):
        few = evenly_spaced(truth, count)
        found = [costs(truth, run_campaign(worklist_of(few), Machine(few, [seed, 2]))[0]) for seed in SEEDS[:5]]
        time, energy = (np.array(found) / optimum - 1).swapaxes(0, 1)
        print(f"{count:5} {time.mean():11.1%} {time.max():6.0%} {energy.mean():13.1%} {energy.max():6.0%}")


if not DATA.is_dir():
    print(f"SKIP  needs the measurements in {DATA}")
    sys.exit(0)
means = []
for name in ("gemm", "training"):
    truth = read_profiles(DATA / name / "profiles.csv")
    optimum = np.array(costs(truth, truth))
    for start_up_s in (0, 1):
        means += with_a_tenth(name, truth, optimum, start_up_s)
    by_number_of_sizes(name, truth, optimum)
print()
results = [verdict(f"{claim} (at most 2%)", mean <= 0.02) for claim, mean in means]
sys.exit(not all(results))
