"""Every study on the Julia engine against the embedded one. These tests need Julia."""

import numpy as np
import pandas as pd
import pytest

import cycleopf
from cycleopf import tuning
from cycleopf.crosscheck import crosscheck
from cycleopf.engines import julia
from julia_studies import check_stationarity, with_operating_rules
from networks import CASES, random_case

pytestmark = pytest.mark.julia

AWKWARD = CASES / "awkward"
PERIODS = pd.DataFrame({"load_scale": [0.7, 1.0, 0.8], "hours": [2.0, 1.0, 0.5]})
MIXED = {"cost": 1, "loss": 20, "voltage": 500}
CONTROLS = {"tap": (0.9, 1.1), "shift": (-3, 3), "shunt": (-5, 20)}


@pytest.fixture(autouse=True)
def checked_multipliers(monkeypatch):
    check_stationarity(monkeypatch)


def both(call, *arguments, **options):
    ours, theirs = (call(*arguments, engine=name, **options) for name in ("clarabel", "julia"))
    assert (theirs.status, theirs.notes) == (ours.status, ours.notes)  # so there is no fallback
    if ours.status == "solved":
        assert theirs.objective == pytest.approx(ours.objective, rel=1e-5, abs=1e-6)
        assert theirs.lower_bound == pytest.approx(ours.lower_bound, rel=1e-4, abs=1e-6)
    return theirs, ours


def with_stores():
    case = cycleopf.load("case9")
    size = {"energy_rating": 60, "charge_rating": 30, "discharge_rating": 30, "energy": 20}
    case.add_storage(5, **size, charge_efficiency=0.9, final_energy=10)
    case.add_storage(7, **size, r=0.05, x=0.1, qmin=-10, qmax=10, thermal_rating=25, p_loss=0.1)
    return case


def with_constraints():
    case = cycleopf.load("case9")
    case.add_constraint("export", {("pt", 7): 1, ("qf", 2): 0.2, ("qg", 1): 0.1}, upper=90)
    case.add_constraint("support", {("qg", 3): 2}, lower=120, total=True)
    case.add_constraint("fixed", {("pf", 1): 1, ("qt", 3): -0.1}, lower=80, upper=80)
    return case


@pytest.mark.parametrize("method", ["soc", "envelope"])
@pytest.mark.parametrize(
    "name",
    [
        "angle_limits", "dc_link", "dispatchable_load", "inf_and_negative", "mixed_costs",
        "reversed_parallel", "two_islands", "case9Q", "case30pwl",
    ],
)  # fmt: skip
def test_one_state(name, method):
    found, _ = both(cycleopf.solve, name if name[:4] == "case" else AWKWARD / name, method=method)
    assert found.status == "solved"


@pytest.mark.parametrize("flow_limit", ["apparent", "current", "active"])
@pytest.mark.parametrize(
    ("seed", "options"),
    [
        (0, {"objective": MIXED}),
        (1, {"controls": CONTROLS}),
        (2, {"controls": CONTROLS, "method": "envelope", "shed": 25}),
        (3, {"overload": 2, "shed": 30}),
    ],
)
def test_controls_shedding_and_overloads(seed, options, flow_limit):
    options = {"method": "soc", "flow_limit": flow_limit} | options
    found, _ = both(cycleopf.solve, random_case(seed), **options)
    assert found.status == "solved"


@pytest.mark.parametrize("flow_limit", ["apparent", "current", "active"])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "soc"},
        {"method": "ac", "shed": 20},
        {"method": "envelope", "shed": 20, "overload": 2, "controls": CONTROLS},
    ],
)
@pytest.mark.parametrize("name", ["case30pwl", "pglib_opf_case5_pjm"])
def test_load_shares_mixed_ratings_and_a_fixed_voltage(name, options, flow_limit):
    case = with_operating_rules(name)
    case.branch["rate_a"] *= 0.6 if "shed" in options else 1.0
    found, _ = both(cycleopf.solve, case, flow_limit=flow_limit, **options)
    assert found.status == "solved"
    assert found.bus.loc[case.gen["bus"].iloc[0], "vm"] == pytest.approx(1.02, abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "at"),
    [("generation", [5]), ("load", [7]), ("transfer", [(1, 2)]), ("load_scale", None)],
)
def test_capacities(kind, at, monkeypatch):
    case, solves, solve_cone = with_operating_rules(), [], julia.solve_cone
    case.bus.loc[[2, 7, 8], "area"] = 2
    monkeypatch.setattr(julia, "solve_cone", lambda *given: solves.append(1) or solve_cone(*given))
    ours, theirs = (cycleopf.capacity(case, kind, at, engine=e) for e in ("clarabel", "julia"))
    assert solves and theirs.attrs["notes"] == ours.attrs["notes"]
    assert theirs["status"].tolist() == ["solved"] and theirs["message"].tolist() == [""]
    columns = ["capacity", "upper_bound"]
    np.testing.assert_allclose(theirs[columns], ours[columns], rtol=1e-4)


def test_the_nearest_feasible_dispatch():
    case = with_operating_rules()
    point = cycleopf.solve(case, engine="clarabel")
    case.gen.loc[2, "pmax"] = 100.0
    found, _ = both(cycleopf.solve, case, nearest=point)
    assert found.engine == "julia" and found.gen.loc[2, "pg"] == pytest.approx(100, abs=1e-3)


def test_crosscheck_names_the_rules_that_powermodels_lacks():
    case = with_operating_rules("pglib_opf_case5_pjm")
    frame = crosscheck(case)
    assert frame["agrees"].all(), frame.to_string()
    for named in ("constant power", "apparent power", "fixed_vg"):
        assert named in frame.loc[0, "note"]
    case.unsupported = ("a series FACTS device",)
    with pytest.raises(cycleopf.CaseError, match="FACTS"):
        crosscheck(case, "soc")


def test_branching_on_steps_and_storage_modes():
    steps, _ = both(cycleopf.solve, "case14", controls={"tap": (0.9, 1.1, 0.1)}, gap=1e-5)
    modes, _ = both(cycleopf.schedule, CASES / "operations/store_negative_price.m", [1.0] * 4)
    assert steps.gap <= 1e-5 and modes.objective == pytest.approx(-2164.4444)


def test_a_cubic_cost_an_open_angle_range_and_a_capability_curve():
    case = cycleopf.load("case9")
    case.gencost["c3"] = 1e-3
    case.branch.loc[[2, 3], "angmax"] = 1.0
    curve = {"pc1": 0, "pc2": 200, "qc1min": -60, "qc1max": 20, "qc2min": -5, "qc2max": -2}
    case.gen.loc[2, list(curve)] = list(curve.values())
    assert both(cycleopf.solve, case, method="envelope")[0].status == "solved"


@pytest.mark.parametrize("method", ["soc", "envelope", "ac"])
def test_constraints_and_their_shadow_prices(method):
    found, expected = both(cycleopf.solve, with_constraints(), method=method)
    prices = ["mu_lower", "mu_upper"]
    assert (expected.constraint[prices].sum(axis=1) > 0.02).all()
    np.testing.assert_allclose(found.constraint[prices], expected.constraint[prices], atol=0.01)
    np.testing.assert_allclose(found.bus["lmp"], expected.bus["lmp"], atol=0.01)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (with_stores, {"method": "ac"}),
        (with_stores, {"method": "envelope", "objective": MIXED}),
        (with_constraints, {"method": "soc", "shed": 28}),
        (lambda: AWKWARD / "dc_link", {"method": "soc", "objective": MIXED}),
        (lambda: AWKWARD / "mixed_costs", {"method": "soc"}),
    ],
)
def test_schedules(case, options):
    found, _ = both(cycleopf.schedule, case(), PERIODS, 0.3, **options)
    assert found.status == "solved"


@pytest.mark.parametrize(
    ("name", "options", "status"),
    [
        ("pglib_opf_case5_pjm", {"secure": "branches"}, "solved"),
        ("pglib_opf_case5_pjm", {"secure": "branches", "hold_voltage": True, "gap": 0.1}, "solved"),
        ("case5", {"secure": "all", "redispatch": 0.1, "shed": 500, "overload": 50}, "solved"),
        ("pglib_opf_case14_ieee", {"secure": "branches"}, "infeasible"),
    ],
)
def test_security(name, options, status, monkeypatch):
    monkeypatch.setattr(tuning, "WORTH_A_THREAD", 0)
    sizes, solve_cone = [], julia.solve_cone

    def counted(model, run, tolerance):
        sizes.append(len(model.problem.network.bus))
        return solve_cone(model, run, tolerance)

    monkeypatch.setattr(julia, "solve_cone", counted)
    found, _ = both(cycleopf.solve, name, **options)
    assert found.status == status
    assert max(sizes) > sizes[0]  # so Julia had outage states too


def test_ramps_and_limits_that_join_only_when_they_bind(monkeypatch):
    monkeypatch.setattr(tuning, "FEW_RAMPS", 0)
    monkeypatch.setattr(tuning, "FINE_BRANCHES_BESIDE", 0)
    found, _ = both(cycleopf.schedule, "pglib_opf_case5_pjm", [0.8, 1.0, 0.85], 0.15, method="soc")
    assert found.status == "solved"


@pytest.mark.parametrize("method", ["soc", "envelope", "ac"])
def test_infeasibility_is_proved_from_the_engines_certificate(method):
    case = cycleopf.load("case9")
    case.branch["rate_a"] = 40.0
    assert both(cycleopf.solve, case, method=method)[0].status == "infeasible"


def test_crosscheck_agrees_on_a_schedule_with_stores():
    frame = crosscheck(with_stores(), "soc", periods=[0.8, 1.0], ramp=0.1, shed=500)
    assert frame["agrees"].all(), frame.to_string()
    assert frame.loc[0, "embedded"] > 1.2 * cycleopf.solve(with_stores(), method="soc").objective


def test_crosscheck_compares_a_secure_dispatch():
    frame = crosscheck("pglib_opf_case5_pjm", secure="branches", redispatch=0.05)
    assert frame["method"].tolist() == ["ac"] and frame["agrees"].all(), frame.to_string()
