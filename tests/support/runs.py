"""Small profiles and runs whose right answers can be worked out by hand."""

from hetopt.runs import NodeResult, RankResult, Run
from hetoptd.profiles import Profile

SIZES = range(10, 101, 10)
# Seconds and joules per unit of work.
RATES = {"cpu": (0.2, 10.0), "gpu": (0.1, 20.0)}


def linear_profiles(**options):
    return {
        name: Profile.of(SIZES, [seconds * size for size in SIZES], [joules * size for size in SIZES], **options)
        for name, (seconds, joules) in RATES.items()
    }


def result(processor, share=50, *, time=1.0, energy=None, rank=0, **fields):
    """A rank that took `time` and `energy` times what its profile says."""
    seconds, joules = RATES[processor]
    return RankResult(
        rank=rank,
        processor=processor,
        share=share,
        time_s=time and time * seconds * share,
        energy_j=energy and energy * joules * share,
        **fields,
    )


def run_of(*ranks, app="app", **fields):
    """The ranks, numbered in order."""
    numbered = tuple(RankResult(**vars(result) | {"rank": rank}) for rank, result in enumerate(ranks))
    return Run(app=app, ranks=numbered, **fields)


def node(name="", dynamic_j=None, **fields):
    """A node that the run had to itself for 10 s, at 100 W of static power."""
    defaults = {"duration_s": 10.0, "exclusive": True, "static_power_w": 100.0}
    return NodeResult(name=name, **defaults | {"energy_j": dynamic_j and dynamic_j + 1000} | fields)
