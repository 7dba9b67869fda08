"""An error stops the studies that use its data, and no others."""

import json

import pytest
from pytest import approx

from cycleopf import CaseError, load, power_flow, schedule, solve
from cycleopf.cli import main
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


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        *OF_COSTS,
        ("mpc.gen(2, 10) = 200;", "gen row 2 .*pmin 200 is above pmax 110"),
        ("mpc.gen(1, 9) = NaN;", "gen row 1 .*pmax is missing"),
        ("mpc.gen(2, 11:16) = [9 1 0 5 0 5];", "pc1 9 is above pc2 1"),
        ("mpc.bus(3, 12) = 0.5;", "bus 3: vmin 0.93 is above vmax 0.5"),
        ("mpc.reserves.req = 25;", "`reserves`"),
    ],
)
def test_what_an_optimum_refuses_does_not_stop_a_power_flow(file, addition, message):
    voltages = power_flow(file("")).bus["vm"].tolist()
    flow = power_flow(path := file(addition), outages="all")
    assert flow.bus["vm"].tolist() == approx(voltages) and len(flow.outage) == 6
    assert power_flow(flow).status == "solved"
    with pytest.raises(CaseError, match=message):
        solve(path)


def test_reactive_limits_stop_a_power_flow_that_keeps_them(file):
    path = str(file("mpc.gen(2, 5) = 80;"))
    assert main(["flow", path]) == 0
    with pytest.raises(CaseError, match="qmin 80 is above qmax 70"):
        power_flow(path, q_limits=True)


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
