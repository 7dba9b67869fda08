"""Security with periods, controls and the DC model. Costs are Ipopt's on all states at once."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pypower.api import ext2int, makeLODF, makePTDF
from pytest import approx
from scipy.optimize import linprog

import cycleopf
from cycleopf import tuning
from networks import CASES, DAY, add_store, random_case, twin_lines


def assert_cost(result, cost):
    assert result.solved and result.objective == approx(cost, rel=1e-6)
    assert result.history["lower_bound"].max() <= cost + 1e-6 * abs(cost)  # as it was certified


@pytest.mark.parametrize(
    ("name", "periods", "ramp", "cost"),
    [
        ("case5", [0.8, 1, 0.9], None, 58688.817),
        ("case5", [0.8, 1, 0.9], 0.2, 59813.520),
        ("case14", DAY, 0.25, 157553.688),
    ],
)
def test_schedules(name, periods, ramp, cost):
    found = cycleopf.schedule(name, periods, ramp, secure="branches")
    assert_cost(found, cost)
    assert found.ac_feasible and (found.outage["status"] == "ok").all()
    assert found.outage.index.names == ["period", "outage"]


def test_lazy_ramps_and_outages_together(monkeypatch):
    monkeypatch.setattr(tuning, "FEW_RAMPS", 0)
    assert_cost(cycleopf.schedule("case5", [0.8, 1, 0.9], 0.2, secure="branches"), 59813.520)


@pytest.mark.parametrize("method", ["ac", "dc"])
@pytest.mark.parametrize("has_cuts", [False, True])
def test_charges_count_for_the_hours_of_their_period(method, has_cuts, monkeypatch):
    """Each of two outages overloads the other line by 40 MW at 4 $/MVAh, but only at full load."""
    monkeypatch.setattr(tuning, "ACTIVE_BUSES", 0 if has_cuts else 100)
    periods = pd.DataFrame({"duration (h)": [3, 0.5], "load_scale": [0.5, 1]})
    found = cycleopf.schedule(twin_lines(), periods, secure="branches", overload=4, method=method)
    assert (found.objective, found.charges, found.security_cost) == approx((2160, 160, 160))
    assert found.periods["objective"].tolist() == approx([500, 1320])
    assert "against 2 outages in each of 2 periods (4 in all)" in found.message
    assert found.bus["lmp"].tolist() == approx([10, 10, 10, 18], abs=1e-3)
    late = pickle.loads(pickle.dumps(found))[1]
    assert late.outage["charges"].tolist() == approx([160, 160], abs=1e-3)
    assert late.after("branch 1").branch["overload"].tolist() == approx([0, 40], abs=1e-4)


@pytest.mark.parametrize("method", ["ac", "dc"])
@pytest.mark.parametrize("losses", [{}, {"r": 1e-4, "x": 0.01, "qmin": -5, "qmax": 5}])
def test_storage_makes_room_for_an_outage(method, losses):
    """Only 60 MW may come at 10 $/MWh. The 10 MW that are spare in the first hour are stored."""
    case = twin_lines()
    add_store(case, 2, 15, 50, **losses)
    found = cycleopf.schedule(case, [0.5, 1], secure="branches", method=method)
    assert found.objective == approx(600 + 600 + 30 * 30, rel=1e-4)
    drawn = found[1].after("branch 2").storage["ps"][1]
    assert drawn == approx(found[1].storage["ps"][1], abs=1e-3) and drawn < -9.99


def test_each_period_has_the_outages_of_its_own_network():
    periods = pd.DataFrame({"name": ["all", "fewer"], "branch_out": [None, 3]})
    case = twin_lines()
    case.add_branch(1, 2, r=0, x=0.01, rate_a=60)
    found = cycleopf.schedule(case, periods, secure="branches", workers=2)
    assert found.outage.groupby("period").size().tolist() == [3, 2]
    assert found.periods["objective"].tolist() == approx([1000, 1800])


def test_a_schedule_names_the_period_and_the_outage_that_fail():
    case = twin_lines()
    case.gen.loc[2, "pmax"] = 10.0
    found = cycleopf.schedule(case, [0.5, 1], secure=[{"name": "line", "branch_out": 1}])
    assert found.status == "infeasible" and "after outage line in period 1" in found.message
    assert set(found.diagnosis["period"]) == {1}
    assert found.outage["status"].tolist() == ["unchecked", "violated"]


def with_a_shifter():
    case = cycleopf.load("case5")
    case.branch.loc[6, ["shift_min", "shift_max"]] = -2.0, 2.0
    return case


@pytest.mark.parametrize(
    ("case", "options", "cost"),
    [
        (with_a_shifter(), {"controls": ["shift"]}, 22410.541),
        ("case14", {"controls": {"tap": (0.9, 1.1)}}, 8078.792),
        ("case14", {"controls": {"tap": (0.9, 1.1)}, "hold_voltage": True}, 9514.604),
    ],
)
def test_controls(case, options, cost):
    assert_cost(cycleopf.solve(case, secure="branches", **options), cost)


def test_controls_on_steps_stay_where_they_are_after_an_outage():
    controls = {"tap": (0.9, 1.1, 0.05), "shunt": (0, 30, 10)}
    result = cycleopf.solve("case14", secure="branches", controls=controls, hold_voltage=True)
    assert result.ac_feasible and result.objective < 9539.544  # the cost without controls
    assert result.branch["tap"][8] * 20 == approx(round(result.branch["tap"][8] * 20))
    for name in result.outage.index:
        after = result.after(name)
        working = after.case.branch["status"] > 0
        assert after.branch["tap"][working].tolist() == approx(
            result.branch["tap"][working].tolist(), abs=1e-5
        )
        assert after.ac_feasible and after.bus["bs"].tolist() == approx(
            result.bus["bs"].tolist(), abs=1e-3
        )


@pytest.mark.parametrize(
    ("name", "cost"), [("5_pjm", 22869.596), ("57_ieee", 37492.657), ("60_c", 99764.433)]
)
def test_the_dc_model_against_highs(name, cost):
    result = cycleopf.solve(f"pglib_opf_case{name}", secure="branches", method="dc", bound=None)
    assert result.solved and result.objective == approx(cost, rel=1e-7)
    assert not result.ac_feasible and "In the DC model it is secure" in result.message


@pytest.mark.parametrize("seed", range(4))
def test_the_dc_model_is_the_linear_program_of_pypowers_outage_factors(seed, monkeypatch):
    monkeypatch.setattr(tuning, "ACTIVE_BUSES", 5000 * (seed % 2))
    case = random_case(seed)
    case.branch[["shift", "angmin", "angmax"]], case.gencost["c2"] = [0, -np.inf, np.inf], 0.0
    case.branch["rate_a"] = np.minimum(case.branch["rate_a"], 70) * 0.6
    result = cycleopf.solve(case, secure="branches", overload=3, method="dc", bound=None)

    mpc = ext2int(case.to_pypower())
    ptdf = makePTDF(100.0, mpc["bus"], mpc["branch"], 0)
    with np.errstate(all="ignore"):
        lodf = makeLODF(mpc["branch"], ptdf)
    lost = [int(name.split()[1]) - 1 for name in result.outage.index]
    factors = np.vstack([ptdf, *(ptdf + np.outer(lodf[:, k], ptdf[k]) for k in lost)])
    load, rating = (
        (case.bus["pd"] + case.bus["gs"]).to_numpy(),
        np.tile(case.branch["rate_a"], 1 + len(lost)),
    )
    by_gen, excess = factors[:, case.gen["bus"] - 1], np.eye(len(rating))
    peer = linprog(
        np.append(case.gencost["c1"], np.full(len(rating), 3)),
        np.block([[by_gen, -excess], [-by_gen, -excess]]),
        np.append(rating + factors @ load, rating - factors @ load),
        [np.append(np.ones(len(case.gen)), 0 * rating)],
        [load.sum()],
        [(0, 150)] * len(case.gen) + [(0, None)] * len(rating),
    )
    assert result.charges > 0 and result.objective == approx(peer.fun, rel=2e-5)


def test_the_dc_model_names_what_is_in_the_way():
    case = twin_lines()
    case.gen.loc[2, "pmax"] = 10.0
    result = cycleopf.solve(case, secure=[{"branch_out": 1}], method="dc", bound=None)
    assert result.status == "infeasible" and "branch 1-2 (row 2) needs 30 MW more" in result.message


def test_a_gap_also_looks_for_a_cheaper_secure_dispatch():
    options = {"shed": 100, "flow_limit": "active", "secure": [{"gen_out": 2}, {"branch_out": 1}]}
    result = cycleopf.solve(CASES / "field/secure_local_optimum.m", gap=1e-4, **options)
    assert_cost(result, -3928.017)
    assert result.gap <= 1e-4


def test_an_outage_is_proved_infeasible_as_its_plain_case_would_be():
    options = {"shed": 100, "overload": 10, "secure": [{"branch_out": 1}]}
    assert cycleopf.solve(CASES / "field/secure_unproved.m", **options).status == "infeasible"


@pytest.mark.parametrize(
    "options", [{"secure": "generators", "shed": 1000}, {"secure": "branches", "overload": 1e4}]
)
def test_the_bounds_of_single_outages_are_no_false_alarm(options):
    """Their charges are undercut by what the tolerances are worth at so high a price."""
    case = twin_lines()
    case.gen["pmax"] = [80.0, 30.0]
    result = cycleopf.solve(case, redispatch=1, **options)
    assert result.solved and result.gap < 1e-3


def test_a_period_without_outages_keeps_the_types_of_the_table():
    periods = pd.DataFrame({"branch_out": [None, 1]})
    found = cycleopf.schedule(twin_lines(), periods, secure="branches")
    assert found.outage["loading"].dtype == float and found.outage["binds"].dtype == bool
    assert [note[:12] for note in found.notes] == ["In period 1:"]
