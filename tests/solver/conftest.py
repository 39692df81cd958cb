import pytest

from hetoptd.solver import planner


@pytest.fixture
def searching(monkeypatch):
    """Send even small platforms to the search, as if their tables were too large."""
    monkeypatch.setattr(planner, "estimated_bytes", lambda pool: None)
