from dataclasses import replace

import pytest

from hetoptd.server.config.schema import Config
from hetoptd.server.metrics.registry import Metrics
from hetoptd.server.settings import DaemonArguments, load_settings
from hetoptd.server.state.core import Core
from hetoptd.store import Store
from tests.support.postgresql import chosen_database, shared_server


@pytest.fixture
def make_core(tmp_path):
    """The daemon's state in this process, on a real store. Its builder runs only once the test starts it."""
    stores, database = [], chosen_database()

    def make(**config):
        settings = load_settings(DaemonArguments(listen=["unix:/tmp/never-bound"], state_dir=tmp_path))
        stores.append(Store(tmp_path, database and shared_server().url(database)))
        return Core(replace(settings, config=Config.model_validate(config)), stores[-1], Metrics())

    yield make
    for store in stores:
        store.close()
