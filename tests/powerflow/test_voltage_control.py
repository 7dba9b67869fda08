"""Voltage-dependent loads, remote regulation, and each source's rule for reactive limits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cycleopf
from cycleopf import power_flow
from cycleopf.case.outages import Outage, read_outages
from cycleopf.network.check import check_point
from cycleopf.powerflow import screening as engine
from flows import assert_pypower_confirms, dispatched_case, regulated_case, with_zip_loads
from networks import CASES, make_case, scaled


def two_plants():
    """Plants at buses 3 and 4 hold bus 2 at 1.02, each over a branch of its own."""
    lines = [(1, 2, 0.01, 0.1), (3, 2, 0, 0.05), (4, 2, 0, 0.15)]
    case = make_case(
        [(0, 0), (120, 40), (0, 0), (5, 0)], [(1, 300, 1), (3, 99, 1), (4, 99, 1)], lines
    )
    case.bus["type"], case.gen["pg"], case.gen["vg"] = [3, 1, 2, 2], 30.0, [1.0, 1.02, 1.02]
    case.gen["regulated_bus"] = [np.nan, 2, 2]
    return case


def after(case, q_limits=False, **lost):
    return power_flow(case, q_limits, [{"name": "it", **lost}]).after("it")


def test_a_load_of_constant_impedance_divides_the_voltage():
    case = make_case([(0, 0), (80, 30)], [(1, 200, 1)], [(1, 2, 0.02, 0.2)])
    case.bus[["p_impedance", "q_impedance"]] = 1.0
    load, result = 1 / (0.8 - 0.3j), power_flow(case)
    assert result.bus["vm"][2] == approx(abs(load / (load + 0.02 + 0.2j)))
    assert (result.history["step"] == "newton").sum() <= 6  # so the Jacobian is exact


def test_plants_share_a_bus_by_their_percentages_and_within_their_limits():
    case = two_plants()
    equal = power_flow(case)
    assert equal.bus["vm"][2] == approx(1.02) and equal.gen["qg"][2] == approx(equal.gen["qg"][3])
    assert "or else equally, for bus: 2." in equal.notes[0]
    case.gen["q_percent"] = [np.nan, 75, 25]
    qg = power_flow(case).gen["qg"]
    assert qg[2] == approx(3 * qg[3])
    case.gen.loc[2, "qmax"] = 10.0
    one = power_flow(case, q_limits=True)
    assert (one.bus["vm"][2], one.gen["qg"][2]) == approx((1.02, 10))
    case.gen.loc[3, "qmax"] = 15.0
    both = power_flow(case, q_limits=True)
    assert both.bus["vm"][2] < 1.01 and both.gen["qg"][[2, 3]].tolist() == approx([10, 15])
    for result in (equal, one, both):
        assert_pypower_confirms(result)


def test_a_bus_that_is_regulated_locally_and_remotely_has_the_last_set_point():
    case = two_plants()
    case.gen.loc[2, ["bus", "regulated_bus", "vg"]], case.bus.loc[2, "type"] = (2, np.nan, 1.0), 2
    result = power_flow(case)
    assert result.bus["vm"][2] == approx(1.02) and "disagree" in result.notes[-1]
    assert result.gen["qg"][2] == approx(result.gen["qg"][3])


@pytest.mark.parametrize("why", ["isolated", "island", "reference", "beside the reference"])
def test_a_plant_holds_its_own_bus_if_it_may_not_hold_the_other(why):
    case = two_plants()
    other = 1 if why == "reference" else case.add_bus(type=4 if why == "isolated" else 1)
    if why == "island":
        case.add_gen(other, pmax=10)
    if why == "beside the reference":
        case.add_branch(1, other, x=0)
    case.gen.loc[[1, 3], "regulated_bus"], case.gen.loc[3, "vg"] = [2, other], 1.04
    result = power_flow(case)
    assert result.bus["vm"][[1, 2, 4]].tolist() == approx([1, 1.02, 1.04])
    assert any("hold their own bus" in note and note.endswith(": 1, 4.") for note in result.notes)


def test_a_zero_impedance_passes_the_regulated_voltage_on_through_its_tap():
    case = two_plants()
    case.add_branch(2, beyond := case.add_bus(), x=0, tap=0.98)
    case.gen["regulated_bus"] = [np.nan, beyond, beyond]
    assert power_flow(case).bus["vm"][[2, beyond]].tolist() == approx([1.02 * 0.98, 1.02])


def test_a_plant_that_an_outage_cuts_off_holds_its_own_bus_and_the_other_goes_on():
    case = two_plants()
    assert after(case, branch_out=3).bus["vm"][[2, 4]].tolist() == approx([1.02, 1.02])
    for lost in (2, 3):
        assert after(case, gen_out=lost).bus["vm"][2] == approx(1.02)


@pytest.mark.parametrize(("seed", "q_limits"), [(0, False), (1, "release"), (2, "release")])
def test_the_updates_find_what_newtons_method_finds_under_remote_regulation(seed, q_limits):
    case = with_zip_loads(regulated_case(seed), seed)
    result = power_flow(case, q_limits, outages="all")
    assert_pypower_confirms(result)
    screening = result._state_after.screening
    states = [screening.state(outage) for outage in read_outages("all", case)[0]]
    found = screening._together(states)
    assert sum(flow is not None for flow in found) >= 0.8 * len(states)
    for state, ours in zip(states, found, strict=True):
        if ours:
            newtons = engine._alone(state)
            assert ours.point.vm == approx(newtons.point.vm, abs=1e-6)
            assert ours.point.output == approx(newtons.point.output, abs=1e-5)


@pytest.mark.parametrize("q_limits", [False, True])
def test_a_flow_and_a_saved_case_reproduce_an_optimum_under_remote_regulation(q_limits, tmp_path):
    case = two_plants()
    case.gen.loc[3, ["qmin", "qmax"]] = 1.0, 2.0
    optimum = cycleopf.solve(case, bound=None)
    optimum.save(tmp_path / "solved.m")
    for source in (optimum, tmp_path / "solved.m"):
        result = power_flow(source, q_limits)
        np.testing.assert_allclose(result.gen[["pg", "qg"]], optimum.gen[["pg", "qg"]], atol=1e-3)
    state = power_flow(optimum, q_limits, [{"name": "it", "gen_out": 3}]).after("it")
    assert state.bus["vm"][2] == approx(optimum.bus["vm"][2])


def test_units_that_do_not_regulate_keep_their_output_also_after_an_outage():
    case = two_plants()
    case.gen = case.gen.drop(columns="regulated_bus").assign(regulates=[1, 0, 0], qg=7.0)
    line = {"from_bus": 1, "to_bus": 2, "pf": 10, "qt": -4, "vt": 1.1, "regulates_to": 0}
    limits = {"pmin": 0, "pmax": 50, "qminf": -9, "qmaxf": 9, "qmint": -9, "qmaxt": 9}
    case.dcline = pd.DataFrame([line | limits], index=[1])
    for result in (power_flow(case), after(case, gen_out=3)):
        assert (result.gen["qg"][2], result.dcline["qt"][1]) == approx((7, -4))
        assert result.status == "solved" and result.bus["vm"][2] < 1
    dark = after(case, branch_out=1)  # nothing is left there that could hold a voltage
    assert dark.status == "infeasible" and dark.bus["shed"].sum() == 125


def test_release_frees_a_unit_that_matpowers_rule_leaves_at_its_limit():
    stuck, free = (power_flow(CASES / "operations/stuck_at_limit.m", q) for q in (True, "release"))
    assert "would differ" in stuck.notes[0] and "Try q_limits='release'" in stuck.message
    assert free.bus["vm"].tolist() == approx([1.03, 1.016148, 1.005, 0.995623, 0.983595], abs=1e-6)
    assert free.ac_feasible and not free.notes and free.options["q_limits"] == "release"


@pytest.mark.parametrize("rules", ["psse", "pandapower"])
def test_other_sources_do_not_limit_the_reference_bus(rules):
    case = cycleopf.load("case14")
    case.flow_rules = rules
    result = power_flow(case, q_limits=True)
    assert (result.bus["vm"][1], result.gen["qg"][1]) == approx((1.06, -16.5493), abs=1e-4)
    case = cycleopf.load(CASES / "operations/stuck_at_limit.m")
    case.flow_rules = rules
    assert (power_flow(case, q_limits=True).bus["vm"][3] == approx(1.005)) == (rules == "psse")


def test_under_psse_the_reactive_limits_follow_the_output_also_after_an_outage():
    case = two_plants()
    case.flow_rules = "psse"
    case.gen.loc[[2, 3], ["pc2", "qc2min", "qc2max"]] = 100.0, -20.0, 20.0
    assert power_flow(case, q_limits=True).gen["qg"][[2, 3]].tolist() == approx([6, 6])
    state = after(case, True, gen_out=3)
    assert state.gen["pg"][2] > 35 and state.gen["qg"][2] == approx(0.2 * state.gen["pg"][2])


def test_a_wind_machine_keeps_its_power_factor_when_its_output_moves():
    result = power_flow(CASES / "operations/wind_fixed_factor_flow.raw", slack="distributed")
    pg, qg = result.gen.loc[2, ["pg", "qg"]]
    assert pg > 30.2 and qg == approx(pg * np.tan(np.arccos(0.95)), abs=2e-3)


def test_a_state_whose_loads_differ_is_solved_with_its_own(monkeypatch):
    case = with_zip_loads(dispatched_case(0), 0)
    screening = power_flow(case, outages=[{"branch_out": 12}])._state_after.screening
    for name in ("load", "current_load", "impedance_load", "shunt"):
        bus = screening.network.bus
        changed = replace(screening.network, bus=replace(bus, **{name: getattr(bus, name) * 1.1}))
        monkeypatch.setattr(engine, "without", lambda *_, network=changed: network)
        flow = screening.flow(Outage("more load"))
        assert np.abs(check_point(changed, flow.point).mismatch).max() < 1e-7


def test_the_message_says_when_matpowers_rule_moves_the_slack_or_leaves_physics():
    case = scaled("case39", 1.78)
    case.gen["pg"] *= 1.78
    message = power_flow(case, q_limits=True).message
    assert "slack has moved to bus 38" in message and "not physical: bus 39 is at 1.99" in message
    assert "Try q_limits='release'" in power_flow(scaled("case14", 1.3), q_limits=True).message


def test_with_release_rising_load_lowers_the_voltages_and_only_the_slack_exceeds_a_limit():
    results = [power_flow(scaled("case14", k), "release") for k in (1.26, 1.3, 1.34)]
    assert (np.diff([result.bus["vm"] for result in results], axis=0) <= 1e-9).all()
    for result in results[1:]:
        broken = result.violations.query("unit == 'MVAr'")["element"].tolist()
        assert broken == ["generator 1 (bus 1)"] and result.gen["pg"][2] == approx(40)


def test_a_plant_that_a_held_bus_keeps_from_its_own_runs_to_its_limit_or_holds_its_terminals():
    case = two_plants()
    case.gen.loc[3, "regulated_bus"] = beyond = case.add_bus(pd=20, qd=10)
    case.add_branch(2, beyond, x=0.1)
    case.gen.loc[3, "qmax"] = 30.0
    plain, limited = power_flow(case), power_flow(case, "release")
    assert plain.bus["vm"][[2, 4]].tolist() == approx([1.02, 1.02])
    assert "out of their reach" in plain.notes[0] and plain.notes[0].endswith(": 4.")
    assert (limited.bus["vm"][2], limited.gen["qg"][3]) == approx((1.02, 30))
    assert power_flow(limited).gen["qg"].tolist() == approx(limited.gen["qg"].tolist())
    direct = case.add_branch(4, beyond, x=0.1)
    assert power_flow(case).bus["vm"][beyond] == approx(1.02)
    assert after(case, branch_out=direct).bus["vm"][[2, 4]].tolist() == approx([1.02, 1.02])


def test_under_psse_the_machines_of_a_plant_have_one_power_factor_within_their_limits():
    case = two_plants()
    case.flow_rules = "psse"
    case.gen.loc[3, ["bus", "pg"]] = 3, 10.0
    qg = power_flow(case).gen["qg"]
    assert qg[2] == approx(3 * qg[3])
    case.gen.loc[2, "qmax"] = 5.0
    assert power_flow(case).gen["qg"][[2, 3]].tolist() == approx([5, qg[2] + qg[3] - 5])
    case.gen.loc[3, "qmax"] = 1.0
    beyond = power_flow(case)
    assert power_flow(beyond).gen["qg"].tolist() == approx(beyond.gen["qg"].tolist())
