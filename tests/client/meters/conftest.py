import time

import pytest


@pytest.fixture
def tree(tmp_path):
    """Write files under `tmp_path`, each in one step, as a kernel's files change."""

    def write(files):
        for name, content in files.items():
            path = tmp_path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = tmp_path / "draft"
            draft.write_text(f"{content}\n")
            draft.replace(path)
        return tmp_path

    return write


@pytest.fixture
def across():
    """The energy of a window in which `work` happens, and which is long enough for the meter."""

    def meter_it(meter, work=lambda: None):
        window = meter.start()
        work()
        time.sleep(2.5 * meter.period_s)
        return window.energy()

    return meter_it
