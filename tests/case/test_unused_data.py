"""An error stops the studies that use its data, and no others."""

import json

import pytest
from pytest import approx

from cycleopf import CaseError, load, schedule, solve
from networks import CASES

FOLDER = CASES / "operations"
FOUR_BUSES = (FOLDER / "zero_tap_range.m").read_text().partition("%column_names%")[0]
OPTIMUM = 3648.2137  # PYPOWER's
OF_COSTS = [
    ("mpc.gencost(2, :) = [];", "gencost has 1 rows"),
    ("mpc.gencost(1, 1) = 7;", "gencost row 1: model is 7"),
    ("mpc.gencost(2, 5) = NaN;", "gen row 2 .*c2 is missing"),
]
OF_RANGES = [
    ("mpc.branch_tap_min = [1 1 1 1.2]; mpc.branch_tap_max = [1 1 1 0.8];", "row 4 .*1.2 is above"),
    ("mpc.branch_tap_min = [1 1 1 1];", "must be given together"),
    ("%column_names% tm_min tm_max\nmpc.branch_oltc = [0.9 1.1];", "has 1 values"),
]


@pytest.fixture
def file(tmp_path):
    def file(addition):
        (tmp_path / "case.m").write_text(FOUR_BUSES + addition)
        return tmp_path / "case.m"

    return file


@pytest.mark.parametrize(("addition", "message"), OF_RANGES)
def test_ranges_stop_only_a_solve_that_frees_them(file, addition, message):
    result = solve(path := file(addition), bound=None, controls=["shunt"])
    assert result.objective == approx(OPTIMUM) and "not need the tap ranges" in result.notes[0]
    load(result.case)
    for call in (load, lambda path: solve(path, controls=["tap"])):
        with pytest.raises(CaseError, match=message):
            call(path)


@pytest.mark.parametrize(("addition", "message"), OF_COSTS)
def test_costs_stop_only_a_solve_that_counts_them(file, addition, message):
    result = solve(path := file(addition), objective="loss", bound=None)
    assert result.status == "solved" and result.case.gencost is None
    for call in (load, solve):
        with pytest.raises(CaseError, match=message):
            call(path)


def test_ramps_stop_only_a_schedule(file):
    path = file("mpc.gen(1, 19) = -Inf;")
    assert solve(path, bound=None).objective == approx(OPTIMUM)
    with pytest.raises(CaseError, match=r"gen row 1 .*ramp_30 cannot be -inf"):
        schedule(path, [1.0])


def test_periods_stop_only_a_schedule_of_them():
    data = json.loads((FOLDER / "bus_set_point.json").read_text())
    data["time_series"] = {"num_steps": 1, "bus": {"1": {"vmax": [1.0]}}}
    assert schedule(data, [1.0], bound=None).objective == approx(OPTIMUM)
    with pytest.raises(CaseError, match="a varying vmax"):
        schedule(data)
