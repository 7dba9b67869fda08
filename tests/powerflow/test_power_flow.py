"""The power flow of an intact network, against MATPOWER's figures, PYPOWER and hand calculation."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cycleopf
from cycleopf import CaseError, power_flow
from flows import assert_same_state, dispatched_case, pypower_flow
from networks import CASES, make_case, random_case, two_buses


@pytest.mark.parametrize(
    ("name", "loss", "with_limits"),
    [
        ("case30", 2.44380, 2.44380),
        ("case118", 132.86287, 132.48075),
        ("case9241pegase", 7931.72039, 7948.74076),
    ],
)
def test_losses_are_matpowers(name, loss, with_limits):
    case = cycleopf.load(name)
    assert power_flow(case).losses_mw == approx(loss, abs=1e-5)
    limited = power_flow(case, q_limits=True)
    assert limited.losses_mw == approx(with_limits, abs=1e-5)
    assert not limited.violations["limit"].isin(["qmin", "qmax"]).any()
    assert (limited.status, limited.lower_bound, limited.gap) == ("solved", None, None)
    assert limited.bus["lmp"].isna().all()


@pytest.mark.parametrize("source", ["case24_ieee_rts", "case300", *range(5)])
def test_the_state_and_the_sharing_between_generators_are_pypowers(source):
    case = cycleopf.load(source) if isinstance(source, str) else dispatched_case(source)
    assert_same_state(power_flow(case), pypower_flow(case))


def test_a_slack_at_its_reactive_limit_passes_on_as_in_matpower():
    result = power_flow("case14", q_limits=True)
    assert result.gen["pg"][[1, 2]].tolist() == approx([232.393272, 39.856988], abs=1e-5)
    assert result.gen["qg"][1] == approx(0) and result.bus["va"][1] == 0
    assert result.notes == [
        "The slack reached a reactive limit and, as in MATPOWER, passed to bus: 2."
    ]


def test_the_last_bus_that_holds_a_voltage_goes_beyond_its_limit():
    case = make_case([(0, 0), (50, 40)], [(1, 200, 10)], [(1, 2, 0, 0.1)])
    case.gen["qmax"] = 20.0
    result = power_flow(case, q_limits=True)
    assert result.bus["vm"][1] == 1 and not result.ac_feasible
    assert result.violations[["element", "limit"]].values.tolist() == [
        ["generator 1 (bus 1)", "qmax"]
    ]


def test_violations_name_each_broken_limit_with_its_value():
    case = two_buses()
    case.bus.loc[2, ["type", "vmin"]] = 2, 1.01
    case.branch[["rate_a", "angmax"]] = 80.0, 5.0
    case.gen.loc[1, "pmax"], case.gen.loc[2, "qmax"] = 90.0, 2.0
    case.add_constraint("import", {("pf", 1): 2.0}, upper=199)
    result, angle = power_flow(case), np.arcsin(0.1)
    reactive = 100 * (1 - np.cos(angle)) / 0.1
    expected = [
        ("branch 1 (1-2)", "rating", np.hypot(100, reactive), 80, "MVA"),
        ("generator 1 (bus 1)", "pmax", 100, 90, "MW"),
        ("generator 2 (bus 2)", "qmax", reactive, 2, "MVAr"),
        ("branch 1 (1-2)", "angmax", np.degrees(angle), 5, "degrees"),
        ("bus 2", "vmin", 1, 1.01, "p.u."),
        ("constraint import", "upper", 200, 199, "MW"),
    ]
    found = result.violations[["element", "limit", "value", "allowed", "unit"]].values.tolist()
    assert found == [approx(row) for row in expected]
    assert result.status == "solved" and not result.ac_feasible and "6 limits" in result.message
    assert result.objective == approx(1000)


def test_a_flow_that_diverges_names_the_bus_that_cannot_be_served():
    case = cycleopf.load("case118")
    case.bus.loc[117, "pd"] = 600.0
    result = power_flow(case, outages="branches")
    assert (result.status, result.ac_feasible, result.objective) == ("not_converged", False, None)
    assert "furthest from 0 at bus 117 (-" in result.message and "no outage" in result.message
    assert result.violations.empty and result.outage.empty


def test_a_flow_that_diverges_for_want_of_set_points_says_so():
    case = cycleopf.load("case118")
    case.gen["pg"] = 0.0
    assert "off their set points; check pg" in power_flow(case).message


def test_each_island_has_a_slack_and_one_without_supply_is_named():
    lines = [(1, 2, 0, 0.1), (3, 4, 0, 0.1), (5, 6, 0, 0.1)]
    loads = [(0, 0), (40, 0), (0, 0), (30, 0), (0, 0), (7, 1)]
    result = power_flow(make_case(loads, [(1, 100, 1), (3, 50, 1), (4, 90, 1)], lines))
    assert (
        result.gen["pg"].tolist() == approx([40, 0, 30]) and "slack is at bus: 4" in result.notes[0]
    )
    assert (result.status, result.ac_feasible) == ("infeasible", False)
    assert result.message.startswith("No generator can supply bus 5, 6, with 7 MW of load.")
    assert result.bus["shed"][6] == 7 and np.isnan(result.bus["vm"][6])
    assert result.violations[["element", "limit"]].values.tolist() == [["bus 6", "supply"]]


def test_two_reference_buses_keep_their_angles():
    case = two_buses()
    case.bus.loc[2, ["type", "va"]] = 3, -2.0
    sent = 100 * np.sin(np.radians(2)) / 0.1
    assert power_flow(case).gen["pg"].tolist() == approx([sent, 100 - sent])
    case.branch["x"] = 0.0
    assert power_flow(case).violations[["element", "limit"]].values.tolist() == [["bus 2", "va"]]


def with_dc_line(case, from_bus, to_bus, **columns):
    limits = {"pmin": -200.0, "pmax": 200.0, "qminf": -99.0, "qmaxf": 99.0, "qmint": -99.0}
    row = {"from_bus": from_bus, "to_bus": to_bus, "qmaxt": 99.0, **limits, **columns}
    case.dcline = pd.DataFrame([row], index=[1])
    return case


def test_a_dc_line_sends_its_set_point_and_holds_both_voltages():
    case = make_case([(0, 0), (0, 0), (100, 0)], [(1, 200, 1)], [(1, 2, 0, 0.1), (2, 3, 0, 0.1)])
    result = power_flow(with_dc_line(case, 2, 3, pf=60.0, loss0=1.0, loss1=0.05, vf=1.01, vt=1.02))
    assert result.dcline[["pf", "pt"]].values.tolist() == [approx([60, 56])]
    assert result.bus["vm"].tolist() == approx([1, 1.01, 1.02]) and result.ac_feasible
    assert result.gen["pg"][1] == approx(104)


def test_a_dc_line_balances_an_island_without_generators():
    case = make_case([(0, 0), (0, 0), (37, 5)], [(1, 200, 1)], [(2, 3, 0, 0.1)])
    result = power_flow(with_dc_line(case, 1, 2, loss0=1.0, loss1=0.05))
    assert result.dcline["pf"][1] == approx(40) == result.gen["pg"][1] and result.ac_feasible


@pytest.mark.parametrize("seed", range(3))
def test_zero_impedances_are_the_limit_of_small_equal_ones(seed):
    case = dispatched_case(seed)
    first, second = case.add_bus(pd=9, bs=4), case.add_bus(pd=5, qd=2)
    loop = [
        case.add_branch(*ends, x=0, b=0.01) for ends in ((3, first), (first, second), (second, 3))
    ]
    shifter = case.add_branch(spur := case.add_bus(pd=3), 6, x=0, tap=1.02, shift=3)
    case.add_branch(second, 7, x=0.1)
    case.add_branch(spur, 5, x=0.3)
    result = power_flow(case)
    case.branch.loc[[*loop, shifter], "x"] = 1e-5
    case.bus[["vm", "va"]] = result.bus[["vm", "va"]]  # PYPOWER needs a start across the shifter
    assert_same_state(result, pypower_flow(case), 2e-5)


def test_generators_that_a_jumper_joins_share_one_voltage():
    case = make_case(
        [(0, 0), (0, 0), (50, 30)], [(1, 99, 1), (2, 99, 1)], [(1, 2, 0, 0), (2, 3, 0, 0.1)]
    )
    case.bus.loc[2, "type"], case.gen["vg"] = 2, [1.01, 1.03]
    result = power_flow(case)
    assert result.ac_feasible and result.bus["vm"][[1, 2]].tolist() == approx([1.03, 1.03])
    assert result.branch["qf"][1] == approx(result.gen["qg"][2]) and "disagree" in result.notes[0]


def test_a_loop_of_jumpers_whose_taps_differ_has_no_solution():
    case = two_buses(x=0.0)
    case.add_branch(1, 2, x=0, tap=1.05)
    result = power_flow(case)
    assert result.status == "not_converged" and "branch 1-2 is in a loop" in result.message


def test_a_transformer_that_turns_by_150_degrees_needs_no_start():
    case = make_case(
        [(0, 0), (0, 0), (30, 5)], [(1, 99, 1)], [(1, 2, 0.01, 0.1), (2, 3, 0.02, 0.1)]
    )
    plain = power_flow(case)
    case.branch.loc[1, "shift"] = 150.0
    turned = power_flow(case)
    assert turned.bus["vm"].tolist() == approx(plain.bus["vm"].tolist())
    assert (plain.bus["va"] - turned.bus["va"]).tolist() == approx([0, 150, 150])


def test_a_weak_slack_does_not_lead_to_a_second_solution():
    """From a flat start, the first step puts all of the 8.7 GW of losses through one branch."""
    case = cycleopf.load("case13659pegase")
    given = power_flow(case)
    case.bus["vm"], case.bus["va"] = 1.0, 0.0
    for result in (given, power_flow(case)):
        assert result.losses_mw == approx(8737.19806, abs=1e-3) and not result.notes  # PYPOWER's


def test_a_start_at_the_second_solution_is_kept_and_noted():
    case, angle = two_buses(), np.degrees(np.arcsin(0.1)) - 180
    case.bus.loc[2, ["type", "va"]] = 2, angle + 1
    result = power_flow(case)
    assert result.bus["va"][2] == approx(angle) and "second solution" in result.notes[0]


def test_a_store_draws_its_set_point_and_its_limits_are_checked():
    case = two_buses()
    ratings = {"energy_rating": 10, "charge_rating": 30, "discharge_rating": 30}
    case.add_storage(2, ps=20, r=0.1, thermal_rating=15, charge_efficiency=0.9, **ratings)
    result = power_flow(case)
    charge = 20 - 100 * 0.1 * (0.2 / result.bus["vm"][2]) ** 2
    assert result.gen["pg"][1] == approx(120) and result.max_mismatch_mva < 1e-5
    assert result.storage.loc[1, ["ps", "sc", "energy"]].tolist() == approx(
        [20, charge, 0.9 * charge]
    )
    assert set(result.violations["limit"]) == {"thermal_rating", "energy_rating"}


def assert_reproduces(optimum, **options):
    result = power_flow(optimum, **options)
    assert result.ac_feasible and result.violations.empty
    for name, columns in {
        "bus": ["vm", "va", "bs"], "gen": ["pg", "qg"], "branch": ["pf", "qt", "tap", "shift"],
        "dcline": ["pf", "qt"], "storage": ["ps", "qs", "energy"],
    }.items():  # fmt: skip
        ours, theirs = (getattr(own, name)[columns] for own in (result, optimum))
        np.testing.assert_allclose(ours, theirs, atol=1e-3)
    return result


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize(
    "name", ["dc_link", "dispatchable_load", "two_islands", "inf_and_negative"]
)
def test_a_flow_reproduces_an_optimum(name, q_limits):
    optimum = cycleopf.solve(CASES / f"awkward/{name}.m")
    assert assert_reproduces(optimum, q_limits=q_limits).objective == approx(optimum.objective)


def test_a_flow_takes_a_results_controls_shed_load_stores_and_loop_flows():
    case = random_case(1)
    case.bus[["pd", "qd"]] *= 4
    ratings = {"energy_rating": 50, "charge_rating": 30, "discharge_rating": 30}
    case.add_storage(3, energy=20, r=0.05, x=0.1, qmin=-5, qmax=5, thermal_rating=25, **ratings)
    spur = case.add_bus(pd=10)
    case.add_branch(1, spur, x=0, rate_a=1)
    case.add_branch(1, spur, x=0)
    controls = {"tap": (0.95, 1.05), "shift": (-3, 3), "shunt": (-10, 10)}
    optimum = cycleopf.solve(case, shed=200, controls=controls)
    before = optimum.case.bus.copy()
    assert optimum.bus["shed"].sum() > 1 and optimum.storage["ps"][1] < -1
    assert_reproduces(optimum)
    assert optimum.case.bus.equals(before)


def test_bad_input_is_refused_by_name():
    case = two_buses()
    with pytest.raises(CaseError, match="must be True, False or 'release', not 'branches'"):
        power_flow(case, "branches")
    case.gen.loc[1, "vg"] = 0.0
    with pytest.raises(CaseError, match="gen row 1: vg is 0"):
        power_flow(case)
    case.bus["pd"] *= 10
    with pytest.raises(CaseError, match="has no dispatch"):
        power_flow(cycleopf.solve(case))
