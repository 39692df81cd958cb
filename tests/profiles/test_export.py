import csv
import json
import math

import numpy as np
import pytest

from hetoptd.profiles import Profile, format_csv, read_profiles, to_document
from tests.support.commands import PAPER_EXAMPLE

AWKWARD = ["=1+1", "+x", "-x", "@SUM(A1)", "'quoted", "'=x", "#1", "//x", "x;=1", "x; '=1", 'a"b', '"', "µ", "|"]


def everything():
    full = Profile.of(
        [1, 1, 10**15],
        [1 / 3, 1e-300, 0],
        [0.1 + 0.2, 1e22, 5],
        ["", "a,b", "-5"],
        [3, 0, 1],
        modelled=True,
        time_ci_s=[0.01, math.nan, 0],
        energy_ci_j=[math.nan, math.nan, 2],
    )
    return {"full": full} | {name: Profile.of([1], [2], [3], [name]) for name in AWKWARD}


@pytest.mark.parametrize(("name", "write"), [("p.csv", format_csv), ("p.json", lambda p: json.dumps(to_document(p)))])
def test_everything_reads_back(name, write, save):
    found = read_profiles(save(write(everything()), name))
    assert list(found) == list(everything())
    np.testing.assert_equal(list(map(vars, found.values())), list(map(vars, everything().values())))


def test_plain_profiles_have_only_the_four_columns():
    assert format_csv(read_profiles(PAPER_EXAMPLE)).startswith("processor,size,time_s,energy_j\nP0,1,5.0,3.0\n")


@pytest.mark.parametrize("delimiter", ",;")
def test_no_cell_starts_a_formula(delimiter):
    rows = csv.reader(format_csv(everything()).splitlines(), delimiter=delimiter)
    assert [cell for row in rows for cell in row if cell.lstrip().startswith(tuple("=+-@"))] == []
