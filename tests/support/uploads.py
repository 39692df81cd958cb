"""Profiles whose plans show which upload they came from."""

from hetopt import Profile


def marked(mark, points=4):
    """Two processors. Every point takes `mark` seconds and `mark` joules."""
    sizes, values = range(1, points + 1), [float(mark)] * points
    return {name: Profile(sizes, values, values) for name in ("cpu", "gpu")}
