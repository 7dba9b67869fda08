"""The forms that a point may take, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import cycleopf
from cycleopf import CaseError
from cycleopf.result.point import read_point


@pytest.fixture(scope="module")
def result():
    """Bus 8 and its generator are cut off."""
    case = cycleopf.load("case14")
    case.bus.loc[8, "type"] = 4
    return cycleopf.solve(case, bound=None)


def test_a_result_and_its_arrays_are_points(result):
    for point in (result, result.arrays):
        found = read_point(point, result.case)
        for key in ("vm", "va", "pg", "qg", "lmp"):
            np.testing.assert_array_equal(found[key], result.arrays[key])
    assert np.isnan(found["vm"][7])


@pytest.mark.parametrize("form", [list, np.float32, pd.Series])
def test_other_kinds_of_array_become_float64(result, form):
    found = read_point({"pg": form([1, 2, 3, 4, 5])}, result.case)
    assert list(found) == ["pg"] and found["pg"].dtype == np.float64
    assert found["pg"].tolist() == [1, 2, 3, 4, 5]


def test_a_series_counts_by_its_labels(result):
    found = read_point({"vm": result.bus["vm"].sort_values()}, result.case)
    np.testing.assert_array_equal(found["vm"], result.bus["vm"])


@pytest.mark.parametrize(
    ("point", "words"),
    [
        ({"pg": [1, 2]}, "pg has 2 values, but needs one value for each of the 5 rows"),
        ({"pg": np.ones((1, 5))}, r"pg has the shape \(1, 5\)"),
        ({"pg": [1, np.nan, 1, 1, 1]}, "pg is NaN at gen 2"),
        ({"vm": [np.nan] + [1] * 13}, "vm is NaN at bus 1"),
        ({"qg": [np.inf] * 5}, "qg is not finite"),
        ({"pg": ["a"] * 5}, "pg must be an array of real numbers"),
        ({"vm": np.ones(14) + 0j}, "vm must be an array of real numbers"),
        ({"Pg": [1] * 5}, "unknown key 'Pg'"),
        ({}, "none of vm, va, pg and qg"),
        ({"pg": [1] * 5, "gen_bus": [1, 2, 3, 4, 5]}, "another network: its gen_bus"),
        ({"pg": pd.Series(1.0, list("abcde"))}, "index is not that of the case's gen table"),
        ([1.0] * 5, "not a list"),
    ],
)
def test_a_wrong_point_is_refused_by_name(result, point, words):
    with pytest.raises(CaseError, match=words):
        read_point(point, result.case)
