import pytest

from hetopt.errors import BadInput
from hetoptd.profiles import read_profiles


@pytest.fixture
def save(tmp_path):
    """Write text as UTF-8, or bytes as they are, and return the path."""

    def write(content, name="p.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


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


@pytest.fixture
def assert_refused():
    """Check that the message is one line with the file, the line, the cause and a remedy."""

    def check(path, line, cause, read=read_profiles, **options):
        with pytest.raises(BadInput) as caught:
            read(path, **options)
        message = str(caught.value)
        assert message.startswith(f"{path}: line {line}: ")
        assert cause in message
        assert "; " in message
        assert "\n" not in message

    return check
