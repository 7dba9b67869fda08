"""Secure dispatch. Unless said otherwise, costs are Ipopt's on a model of the whole study."""

import pickle

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from pytest import approx

import cycleopf
from cycleopf import tuning
from cycleopf.search.contingencies import tasks
from flows import assert_same_state
from networks import CASES, add_store, random_case, twin_lines

PRICES = {"shed": 1000, "overload": 100}


def with_a_spur():
    """And bus 3, with 10 MW, hangs on bus 2 by branch 3."""
    case = twin_lines()
    case.add_branch(2, case.add_bus(pd=10), r=0, x=0.01, b=0.02)
    return case


@pytest.mark.parametrize(
    ("name", "options", "cost"),
    [
        ("case5", {}, 22868.830),
        ("case5", {"hold_voltage": True}, 22931.840),
        ("case5", {"redispatch": 0.1}, 21235.098),
        ("case14", {}, 8082.815),
        ("case14", {"hold_voltage": True}, 9539.544),
        ("case_ACTIVSg200", {}, 27557.571),
        ("case30", PRICES, 6245.92),
        ("case39", PRICES, 97016.5),
    ],
)
def test_reference_costs(name, options, cost):
    result = cycleopf.solve(name, secure="branches", **options)
    assert result.status == "solved" and result.ac_feasible and "is secure" in result.message
    assert cost * (1 - 3e-4) < result.objective < cost * (1 + 1e-5)
    assert result.history["lower_bound"].max() <= cost * (1 + 1e-6)  # as it was certified
    assert (result.outage["status"] == "ok").all()
    assert result.outage["binds"].any() == (result.security_cost > 1e-3)


@pytest.mark.parametrize(("name", "hold"), [("case5", False), ("case14", False), ("case14", True)])
def test_pypower_reproduces_each_saved_state(name, hold, tmp_path):
    result = cycleopf.solve(name, secure="branches", hold_voltage=hold)
    result, gen = pickle.loads(pickle.dumps(result)), result.case.gen
    for outage in result.outage.index:
        (state := result.after(outage)).save(tmp_path / "state.m")
        saved = cycleopf.load(tmp_path / "state.m").to_pypower()
        saved["bus"][:, 7:9] = 1.0, 0.0
        solved, success = runpf(saved, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
        assert success and state.ac_feasible and (saved["branch"][:, 10] == 0).sum() == 1
        solved["gen"][:, 2] = state.gen["qg"]  # PYPOWER has its own split; the flows hold the sums
        assert_same_state(state, solved, 1e-5)
        moved = (state.gen["pg"] - result.gen["pg"]) / (gen["pmax"] - gen["pmin"])
        assert np.ptp(moved) < 1e-5
        if hold:
            assert np.allclose(state.bus["vm"][gen["bus"]], result.bus["vm"][gen["bus"]])


def test_by_hand():
    """One line carries 60 MW. Redispatch of 5% of 200 MW lets the two carry 10 MW more."""
    result = cycleopf.solve(twin_lines(), secure="branches")
    assert result.objective == approx(1800) and result.security_cost == approx(800)
    assert result.lower_bound == approx(1800, rel=1e-4) and result.outage["binds"].all()
    assert result.bus["lmp"].tolist() == approx([10, 30], abs=1e-3)
    assert result.outage["loading"].tolist() == approx([1, 1])
    assert cycleopf.solve(twin_lines(), secure="branches", redispatch=0.05).objective == approx(
        1600
    )
    case = twin_lines()
    case.branch["rate_b"] = 80.0
    assert cycleopf.solve(case, secure="branches").objective == approx(1400)


def test_overloads_are_charged_in_every_state():
    """Two outages at 4 $/MVAh cost less than the 20 $/MWh that they would save."""
    result = cycleopf.solve(twin_lines(), secure="branches", overload=4)
    assert (result.objective, result.charges) == approx((1320, 320))
    assert result.outage["overload"].tolist() == approx([40, 40], abs=1e-4)
    assert result.bus["lmp"].tolist() == approx([10, 18], abs=1e-3)
    assert result.after("branch 1").branch["overload"].tolist() == approx([0, 40], abs=1e-4)


def test_lost_output_is_shared_by_participation():
    case = twin_lines(rating=np.inf)
    case.add_gen(2, pmax=100, c1=40)
    case.gen["participation"] = [0, 1, 3]
    after = cycleopf.solve(case, secure=[{"name": "first", "gen_out": 1}]).after("first")
    assert after.gen["pg"].tolist() == approx([0, 25, 75], abs=1e-3)


def test_load_that_is_cut_off_needs_shed():
    outages = [{"name": "spur", "branch_out": 3}, {"name": "line", "branch_out": 1}]
    refused = cycleopf.solve(with_a_spur(), secure=outages)
    assert refused.status == "infeasible" and "10 MW of bus 3 after outage spur" in refused.message
    assert refused.outage["status"].tolist() == ["load_lost", "unchecked"]
    result = cycleopf.solve(with_a_spur(), secure=outages, shed=500)
    # After the spur's loss each generator backs off by 5 MW, which both have room for.
    assert result.objective == approx(600 + 1500 + 5000) and result.gap < 1e-4
    assert result.after("spur").bus["shed"].tolist() == approx([0, 0, 10], abs=1e-4)
    assert result.bus["lmp"][3] == approx(530, abs=1e-2)
    assert "split the network (1)" in cycleopf.solve(with_a_spur(), secure="branches").notes[-1]


def test_a_part_with_supply_balances_itself():
    both = [{"name": "both", "branch_out": [1, 2]}]
    result = cycleopf.solve(twin_lines(), secure=both)
    assert result.objective == approx(1000)
    assert result.after("both").gen["pg"].tolist() == approx([0, 100], abs=1e-3)


def test_the_outages_that_fail_are_named():
    result = cycleopf.solve("case24_ieee_rts", secure="branches")
    assert result.status == "infeasible" and not result.ac_feasible
    failed = result.outage.index[result.outage["status"] == "violated"].tolist()
    assert failed == ["branch 10 (6-10)", "branch 27 (15-24)"]
    assert all(word in result.message for word in (*failed, "(shed)", "(overload)"))
    with pytest.raises(cycleopf.CaseError, match="No state"):
        result.after("branch 10")
    rest = [{"branch_out": k} for k in range(1, 39) if k not in (10, 11, 27)]
    assert cycleopf.solve("case24_ieee_rts", secure=rest).objective == approx(64111.892)


def test_an_outage_that_conflicts_with_the_intact_state_is_named():
    """Alone the state could import less, but a constraint keeps the intact import at 90 MW."""
    case = twin_lines()
    case.add_constraint("contract", {("pg", 1): 1}, lower=90)
    result = cycleopf.solve(case, secure=[{"name": "line", "branch_out": 1}])
    assert result.status == "infeasible" and "failed on 1 outage: line" in result.message
    assert result.diagnosis["amount"].sum() == approx(30, abs=1e-2)
    assert cycleopf.solve(case, secure="branches", redispatch=0.2).objective == approx(1000)


@pytest.mark.parametrize("losses", [{}, {"r": 0.01, "x": 0.01, "qmin": -5, "qmax": 5}])
def test_storage_keeps_its_power(losses):
    case = twin_lines()
    add_store(case, 2, 15, 50, energy=50, **losses)
    result = cycleopf.solve(case, secure="all")
    assert result.objective == approx(600 + 25 * 30, rel=1e-3)
    for name in result.outage.index:
        after = result.after(name)
        assert after.ac_feasible and after.storage["sd"].tolist() == approx([15], abs=1e-3)


def test_a_tight_gap_and_an_earlier_result():
    result = cycleopf.solve("case5", secure="branches", gap=0.018)
    assert (
        result.proved_by != "soc" and result.gap <= 0.018 and result.objective == approx(22868.830)
    )
    again = cycleopf.solve("case5", secure="branches", start=result, bound=None)
    assert again.objective == approx(result.objective) and again.lower_bound is None


@pytest.mark.parametrize("seed", range(3))
def test_benders_cuts_lead_to_the_optimum_and_the_prices_of_whole_states(seed, monkeypatch):
    case = random_case(seed)
    case.branch["rate_a"] *= 0.6
    options = {"secure": "branches", "shed": 1000, "overload": 5}
    whole = cycleopf.solve(case, **options)
    monkeypatch.setattr(tuning, "ACTIVE_BUSES", 0)
    result = cycleopf.solve(case, **options)
    assert whole.charges > 0 and result.objective == approx(whole.objective, rel=1e-4)
    assert result.history["lower_bound"].max() <= whole.objective * (1 + 1e-6)
    assert np.allclose(result.bus["lmp"], whole.bus["lmp"], rtol=0.03)


def test_a_price_is_the_cost_of_more_load():
    case = cycleopf.load("case5")
    result = cycleopf.solve(case, secure="branches")
    case.bus.loc[4, "pd"] += 0.1
    more = cycleopf.solve(case, secure="branches").objective - result.objective
    assert result.bus["lmp"][4] == approx(more / 0.1, rel=1e-3)


@pytest.mark.parametrize("calls", [1, 3])
def test_a_run_cut_short_is_not_secure(calls, monkeypatch):
    examine, left = tasks.Tasks.__call__, iter(range(calls - 1))

    def running_out(self, *arguments):
        if next(left, None) is None:
            self.run.cancel()
        return examine(self, *arguments)

    monkeypatch.setattr(tasks.Tasks, "__call__", running_out)
    result = cycleopf.solve("case14", secure="branches", time_limit=100)
    assert result.status == "not_converged" and "not known to be secure" in result.message
    assert not result.ac_feasible and result.gap is None and result.security_cost is None
    assert (result.outage["status"] == "unchecked").any()


@pytest.mark.parametrize(
    "name", ["two_islands", "dc_link", "dispatchable_load", "stranded_load", "inf_and_negative"]
)
def test_awkward_cases(name):
    result = cycleopf.solve(CASES / f"awkward/{name}.m", secure="all", **PRICES)
    assert result.status == "solved" and result.security_cost > -1e-3
    assert all(result.after(outage).ac_feasible for outage in result.outage.index)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "soc"}, 'secure needs method="ac"'),
        ({"method": "envelope"}, 'secure needs method="ac"'),
        ({"redispatch": -1}, "redispatch"),
        ({"hold_voltage": "yes"}, "hold_voltage"),
        ({"secure": None, "redispatch": 0.1}, "needs secure"),
        ({"secure": None, "workers": 2}, "need secure"),
        ({"secure": True}, "branches"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(cycleopf.CaseError, match=words):
        cycleopf.solve("case5", **{"secure": "branches"} | options)
