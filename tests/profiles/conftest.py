import pytest


@pytest.fixture
def points():
    """Profiles as a list of (processor, size, time, energy, setting)."""

    def flatten(profiles):
        return [
            (name, *point)
            for name, p in profiles.items()
            for point in zip(p.sizes.tolist(), p.times_s.tolist(), p.energies_j.tolist(), p.settings, strict=True)
        ]

    return flatten
