"""Loads of constant current and constant impedance, in every AC study."""

import numpy as np
import pytest
from pytest import approx

import cycleopf
from cycleopf.views.solved_case import as_operated, at_solution
from networks import add_store, make_case, pypower_optimum, random_case

SHARES = ["p_current", "q_current", "p_impedance", "q_impedance"]


def with_shares(case, *shares):
    case = cycleopf.load(case)
    case.bus[SHARES] = shares
    return case


def frozen(result):
    """The case with constant loads, as large as they are at the result's voltages."""
    case, vm = result.case.copy(), result.bus["vm"]
    served = 1 - (result.bus["shed"] / case.bus["pd"]).fillna(0.0)
    for part in "pq":
        current, impedance = (case.bus.pop(f"{part}_{name}") for name in ("current", "impedance"))
        case.bus[f"{part}d"] *= served * (1 + current * (vm - 1) + impedance * (vm**2 - 1))
    return case


def assert_balanced(result):
    """By PYPOWER's admittance matrix."""
    from pypower.api import ext2int, makeYbus

    case = frozen(result)
    matrices = ext2int(case.to_pypower())
    y = makeYbus(case.base_mva, matrices["bus"], matrices["branch"])[0]
    v = (result.bus["vm"] * np.exp(1j * np.radians(result.bus["va"]))).to_numpy()
    made = (result.gen["pg"] + 1j * result.gen["qg"]).groupby(result.gen["bus"]).sum()
    net = made.reindex(case.bus.index, fill_value=0) - case.bus["pd"] - 1j * case.bus["qd"]
    assert v * (y @ v).conj() * case.base_mva == approx(net.to_numpy(), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "cost"), [("case14", 7552.780), ("case30", 548.484), ("case118", 121515.205)]
)
def test_the_costs_of_ipopt(name, cost):
    result = cycleopf.solve(with_shares(name, 0.3, 0.3, 0.4, 0.4))
    assert result.ac_feasible and result.objective == approx(cost, rel=1e-6)
    assert 0.995 * cost < result.history["lower_bound"].max() <= cost
    assert_balanced(result)


def test_a_constant_impedance_is_a_shunt():
    case, twin = with_shares("case30", 0, 0, 1, 1), cycleopf.load("case30")
    twin.bus["gs"] += twin.bus["pd"]
    twin.bus["bs"] -= twin.bus["qd"]
    twin.bus[["pd", "qd"]] = 0.0
    result = cycleopf.solve(case)
    assert result.objective == approx(pypower_optimum(twin)["f"], rel=1e-6)
    assert result.lower_bound == approx(cycleopf.solve(twin).lower_bound, rel=1e-5)


@pytest.mark.parametrize("method", ["ac", "soc", "envelope"])
def test_the_voltage_falls_to_its_limit_to_save_load(method):
    """100 MW at constant current draw 90 MW at 0.9 p.u., for 10 $/MWh, and no less."""
    case = make_case([(100, 0)], [(1, 95, 10)], [])
    result = cycleopf.solve(with_shares(case, 1, 0, 0, 0), method=method)
    assert result.objective == approx(900, rel=1e-5)
    assert result.bus["lmp"].tolist() == approx([9], rel=1e-3)  # one more MW draws 0.9
    case.gen["pmax"] = 89.0
    result = cycleopf.solve(with_shares(case, 1, 0, 0, 0), method=method)
    assert result.status == "infeasible" and result.diagnosis["amount"][0] == approx(1)


def test_shedding_takes_a_share_of_the_load_at_1_pu():
    """45 MW serve half of that load. The other 50 MW are paid for."""
    case = with_shares(make_case([(100, 20)], [(1, 45, 10)], []), 1, 0, 0, 1)
    result = cycleopf.solve(case, shed=100, gap=1e-5)
    assert result.objective == approx(450 + 5000) and result.gap <= 1e-5
    assert (result.bus["shed"][1], result.gen["qg"][1]) == approx((50, 8.1), rel=1e-5)


def test_the_dc_model_has_every_voltage_at_1():
    case = with_shares("case9", 0.5, 0, 0.5, 0)
    expected = cycleopf.solve("case9", method="dc").objective
    assert cycleopf.solve(case, method="dc").objective == approx(expected)


@pytest.mark.parametrize("seed", range(6))
def test_no_bound_is_above_a_point_that_balances(seed):
    case, random = random_case(seed, buses=6), np.random.default_rng(seed)
    case.bus[SHARES] = random.uniform(-0.5, 1, (6, 4)) * (random.random((6, 4)) < 0.7)
    options = {"shed": 30, "bound": "sdp"} if seed % 2 else {"gap": 1e-3}
    result = cycleopf.solve(case, **options)
    assert result.ac_feasible and result.gap < 0.01
    assert result.history["lower_bound"].max() <= result.objective * (1 + 1e-6)
    assert_balanced(result)


def test_periods_and_outages_have_them_too():
    case = with_shares("case9", 0.3, 0.1, 0.4, 0.9)
    found = cycleopf.schedule(case, [0.7, 0.9], 0.2, secure=[{"name": "a", "branch_out": 3}])
    assert found.ac_feasible and found.gap < 0.01
    for state in (found[0], found[1], found[1].after("a")):
        assert_balanced(state)


def test_an_operated_case_has_storage_as_a_constant_load():
    case = with_shares("case9", 0.3, 0.1, 0.4, 0.9)
    add_store(case, 5, 20, 40, energy=40)
    result = cycleopf.solve(case)
    result.case = as_operated(at_solution(result), result)
    assert result.case.bus["pd"][5] == approx(70, abs=1e-3)
    assert_balanced(result)
