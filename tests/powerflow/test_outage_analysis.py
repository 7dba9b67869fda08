"""The states after outages: against PYPOWER, hand calculation and the rules that they must obey."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cycleopf
from cycleopf import CaseError, power_flow
from cycleopf.case.outages import Outage, read_outages
from cycleopf.network.check import check_point
from cycleopf.powerflow import screening as engine
from cycleopf.powerflow.screening import Screening
from cycleopf.study.outages import in_emergency, shares, without
from flows import assert_same_state, dispatched_case, pypower_flow
from networks import make_case


def triangle():
    """Lossless, with 90 MW of load at bus 3, and 10 MW on a spur beyond it."""
    lines = [(1, 2, 0, 0.1), (2, 3, 0, 0.1), (1, 3, 0, 0.1), (3, 4, 0, 0.1)]
    gens = [(1, 300, 1), (2, 100, 1), (3, 50, 1)]
    case = make_case([(0, 0), (0, 0), (90, 0), (10, 0)], gens, lines)
    case.gen["pg"], case.bus["type"] = [0.0, 20.0, 40.0], [3, 2, 2, 1]
    return case


def after(case, **lost):
    return power_flow(case, outages=[{"name": "it", **lost}]).after("it")


@pytest.mark.parametrize("seed", range(2))
def test_each_state_is_pypowers_and_its_row_describes_it(seed):
    case = dispatched_case(seed)
    result = power_flow(case, outages="all")
    for name, row in result.outage.iterrows():
        state = result.after(name)
        same = state.case.copy()
        same.gen["pg"] = state.gen["pg"]
        if name == "generator 1 (bus 1)":
            same.bus.loc[2, ["type", "va"]] = 3, state.bus["va"][2]
        assert_same_state(state, pypower_flow(same))
        loading, vm = state.branch["loading"], state.bus["vm"]
        assert (row["loading"], row["vm_min"], row["vm_max"]) == approx(
            (loading.max(), vm.min(), vm.max())
        )
        assert (row["loading_branch"], row["vm_min_bus"]) == (loading.idxmax(), vm.idxmin())
        assert (row["status"] == "ok") == state.ac_feasible == state.violations.empty
        moved = ((state.gen["pg"] - result.gen["pg"]) / case.gen["pmax"])[state.gen["pg"] > 0]
        assert np.ptp(moved) < 1e-9


def test_generators_share_by_range_or_participation_and_stop_at_their_limits():
    case = triangle()
    assert after(case, gen_out=3).gen["pg"].tolist() == approx([70, 30, 0])
    case.gen["participation"] = [1.0, 3.0, np.nan]
    assert after(case, gen_out=3).gen["pg"].tolist() == approx([50, 50, 0])
    assert after(case, gen_out=1).gen["pg"].tolist() == approx([0, 60, 40])
    case.gen.loc[2, "pmax"] = 25.0
    assert after(case, gen_out=3).gen["pg"].tolist() == approx([75, 25, 0])
    short = after(case, gen_out=[1, 3])
    assert short.violations[["limit", "value"]].values.tolist() == [approx(["pmax", 100])]


def test_a_rating_after_an_outage_is_the_emergency_one_but_never_less_than_rate_a():
    case = triangle()
    flow = abs(complex(*after(case, branch_out=3).branch.loc[2, ["pf", "qf"]]))
    for ratings, rating in [
        ((50, 70, 80), 80), ((50, 70, np.inf), 70), ((50, np.inf, np.inf), 50), ((50, 70, 40), 50),
        ((np.inf, 70, 80), np.nan),
    ]:  # fmt: skip
        case.branch.loc[2, ["rate_a", "rate_b", "rate_c"]] = ratings
        assert after(case, branch_out=3).branch["loading"][2] == approx(flow / rating, nan_ok=True)


def test_outages_that_split_the_network_and_the_order_of_the_table():
    case = triangle()
    case.branch["rate_a"], case.branch.loc[2, "x"] = 56.0, 1.0
    lost = {"nothing": [], "two islands": [2, 3], "overload": [3], "spur": [4], "idle": [1, 2]}
    result = power_flow(case, outages=[{"name": k, "branch_out": v} for k, v in lost.items()])
    assert list(result.outage["status"].items()) == [
        ("spur", "load_lost"), ("overload", "violated"), ("idle", "violated"),
        ("two islands", "violated"), ("nothing", "ok"),
    ]  # fmt: skip
    assert result.outage["shed"].tolist() == [10, 0, 0, 0, 0]
    assert result.outage["broken"].tolist() == ["", "rating", "rating", "pg", ""]
    assert result.after("spur").status == "infeasible"
    assert result.after("spur").gen["pg"].sum() == approx(90)
    assert result.after("idle").gen["pg"].tolist() == approx([40 + 120 / 7, 0, 40 + 20 / 7])
    assert result.after("two islands").gen["pg"].tolist() == approx([0, 0, 100])


def test_a_collapse_and_a_blackout_come_first():
    case = make_case([(0, 0), (150, 0)], [(1, 300, 1)], [(1, 2, 0, 0.1), (1, 2, 0, 0.5)])
    result = power_flow(case, outages="all")
    assert result.outage["status"].tolist() == ["not_converged", "load_lost", "ok"]
    assert "at bus 2 (-" in result.after("branch 1").message
    dark = result.after("generator 1")
    assert dark.message == "No generator can supply bus 1, 2, with 150 MW of load."
    assert dark.bus["vm"].isna().all() and not dark.ac_feasible


def test_after_survives_a_pickle_and_edits_and_refuses_other_names():
    result = power_flow(triangle(), outages="branches")
    before = result.after("branch 1 (1-2)").branch
    result.case.branch["x"], result.case.gen["participation"] = 9.0, [0.0, 0.0, 1.0]
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(result)).after("branch 1").branch, before
    )
    with pytest.raises(CaseError, match="No one outage is named 'branch 4'"):
        result.after("branch 4")
    with pytest.raises(CaseError, match="has no outages"):
        power_flow(triangle()).after("branch 1")


def with_jumpers(case):
    first, second = case.add_bus(pd=9), case.add_bus(pd=5, qd=2)
    for ends in ((3, first), (first, second), (second, 3)):
        case.add_branch(*ends, x=0)
    case.add_branch(second, 7, x=0.1)
    return case


def test_a_bus_is_cut_off_from_a_network_with_zero_impedances():
    case = dispatched_case(0)
    lost = case.add_branch(5, case.add_bus(), x=0.1)
    before = power_flow(with_jumpers(case)).branch["pf"]
    assert after(case, branch_out=lost).branch["pf"].tolist() == approx(before.tolist(), abs=1e-5)


def at_optimum(case, **rules):
    optimum = cycleopf.solve(case, bound=None)
    network, point = optimum._start.dispatch.network, optimum._start.dispatch.point
    return Screening(network, optimum.case, point, **rules), network, point


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("source", ["case24_ieee_rts", "pglib_opf_case57_ieee", 0, 1])
def test_screened_states_obey_the_strict_response_and_the_reactive_rules(source, q_limits):
    case = (
        cycleopf.load(source) if isinstance(source, str) else with_jumpers(dispatched_case(source))
    )
    screening, intact, point = at_optimum(case, q_limits=q_limits)
    outages = read_outages("all", case)[0]
    flows = list(pickle.loads(pickle.dumps(screening)).flows(outages))
    assert sum(flow.solved for flow in flows) >= 0.9 * len(flows)
    for outage, flow in zip(outages, flows, strict=True):
        if not flow.solved:
            continue
        network = without(in_emergency(intact, case), outage, case)
        check, unit = check_point(network, flow.point), network.unit
        assert np.abs(check.mismatch).max() < 1e-7 and not network.is_period.any()
        p, q = flow.point.output.reshape(2, -1)
        assert p == approx(point.output[unit.row] + shares(network, case) * flow.delta[0])
        off = flow.point.vm[unit.bus] - point.vm[unit.bus]
        assert np.abs(off[~flow.limited]).max() < 1e-9 and (q_limits or not flow.limited.any())
        lower, upper = unit.lower[len(unit) :], unit.upper[len(unit) :]
        assert np.where(off < 0, upper, lower)[abs(off) > 1e-6] == approx(q[abs(off) > 1e-6])
        if q_limits and len(set(unit.bus[~flow.limited])) > 1:
            assert (q < upper + 1e-6).all() and (q > lower - 1e-6).all()


@pytest.mark.parametrize("q_limits", [False, True])
def test_the_updates_find_what_newtons_method_finds_and_seldom_need_it(q_limits, monkeypatch):
    case = cycleopf.load("case118")
    screening = at_optimum(case, q_limits=q_limits, saturates=True)[0]
    outages = [*read_outages("all", case)[0][::6], Outage("many", (3, 50, 51, 99), (5, 20))]
    alone = [engine._alone(screening.state(outage)) for outage in outages]
    monkeypatch.setattr(engine, "_alone", None)
    for ours, newtons in zip(screening.flows(outages), alone, strict=True):
        assert ours.point.vm == approx(newtons.point.vm, abs=1e-6)
        assert ours.point.output == approx(newtons.point.output, abs=1e-5)


def test_the_message_offers_q_limits_where_only_reactive_limits_are_broken():
    case = triangle()
    assert "q_limits" not in power_flow(case, outages="branches").message
    case.gen.loc[3, "qmax"] = 0.0
    hint = "After 3 outages only reactive limits are broken, which q_limits=True (--q-limits)"
    assert hint in power_flow(case, outages="branches").message
    assert "q_limits" not in power_flow(case, True, outages="branches").message
    case.branch["rate_a"] = 1.0
    assert "q_limits" not in power_flow(case, outages="branches").message
