"""The lists in tests/api/offered/ are what the releases' code gives, so no line can be removed to let a change pass."""

from importlib.util import find_spec

import pytest

from tests.api import offer
from tests.support.needs import ROOT
from tests.support.releases import release


@pytest.mark.parametrize("record", sorted(ROOT.glob("tests/api/offered/*.txt")), ids=lambda path: path.stem)
def test_a_list_is_what_its_release_offers(record):
    listed = [line for line in record.read_text().splitlines() if offer.NEEDS_PYTORCH not in line or find_spec("torch")]
    assert listed == release(record.stem).script(offer.__file__).splitlines()
