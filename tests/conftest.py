"""What holds for every test, and for every process that a test starts."""

import os

import pytest

from hetopt.errors import BadInput

# Once numpy is imported, OpenBLAS's idle threads spin for a tenth of a second before they sleep, and the tests start
# thousands of such processes. This is the least wait that it takes, as a power of two in cycles. The threads remain.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")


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
def assert_refused():
    """Check that the message is one line with the file, the line, the cause and a remedy."""
    from hetoptd.profiles import read_profiles  # Not above, since numpy must see the variable there.

    def check(path, line, cause, read=read_profiles, **options):
        with pytest.raises(BadInput) as caught:
            read(path, **options)
        message = str(caught.value)
        assert message.startswith(f"{path}: line {line}: ")
        assert cause in message
        assert "; " in message
        assert "\n" not in message

    return check
