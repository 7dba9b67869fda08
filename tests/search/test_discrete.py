"""Branching on steps and storage modes, against the enumeration of every choice."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import linprog

import cycleopf
from cycleopf import tuning
from cycleopf.search.bound.parts import Parts
from networks import CASES, DAY, add_store, make_case, random_case, twin_lines

CONTROLS = ["tap", "shift", "shunt"]
METHODS = ["ac", "dc"]


def highest_bound(result):
    return result.history["lower_bound"].max()


def prices(*c1):
    return pd.DataFrame({"c1:1": c1})


def paid_to_consume(lines=1):
    case = make_case([(0, 0), (100, 0)], [(1, 200, -50)], [(1, 2, 0, 0.1)] * lines)
    add_store(case, 2, 40, 20, 0.8)
    return case


def test_the_gap_closes_over_the_taps_of_case14():
    result = cycleopf.solve("case14", controls={"tap": (0.9, 1.1, 0.1)}, gap=1e-5)
    assert (result.objective, result.proved_by) == (approx(8079.953, abs=1e-3), "branching")
    assert result.gap <= 1e-5 and highest_bound(result) <= result.objective


@pytest.mark.parametrize("method", METHODS)
def test_storage_at_negative_prices_by_default(method):
    """The first value is by hand, and the second by a mixed-integer program in HiGHS."""
    path = CASES / "operations/store_negative_price.m"
    for result, cost in (
        (cycleopf.schedule(paid_to_consume(), prices(-50, -50, -40), method=method), -15450),
        (cycleopf.schedule(path, [1.0] * 4, method=method), -2164.4444),
    ):
        assert (result.status, result.objective) == ("solved", approx(cost, rel=1e-7))
        assert result.gap <= 0.01
        assert ("those of the DC problem" in result.message) == (method == "dc")


def random_storage(seed):
    """A lossless line, so that the AC and the DC problem are one linear program in each mode."""
    random = np.random.default_rng(seed)
    case = make_case([(0, 0), (60, 0)], [(1, 200, 0), (2, 200, 25)], [(1, 2, 0, 0.02)])
    case.branch["rate_a"], case.flow_limit = random.uniform(65, 100), "active"
    size = random.uniform(10, 50)
    case.add_storage(
        2,
        energy_rating=size,
        energy=random.uniform(0, size),
        final_energy=random.uniform(0, size / 2),
        charge_rating=random.uniform(15, 50),
        discharge_rating=random.uniform(15, 50),
        charge_efficiency=random.uniform(0.6, 0.95),
        discharge_efficiency=random.uniform(0.6, 0.95),
    )
    return case, prices(*random.uniform(-50, 10, 5)).assign(hours=random.uniform(0.5, 2, 5))


def cheapest_modes(case, periods):
    """The variables are the import, the local output, the charge and the discharge."""
    store, hours, n = case.storage.iloc[0], periods["hours"].to_numpy(), len(periods)
    one, so_far = np.eye(n), np.tril(np.ones((n, n))) * hours
    gain = so_far * store["charge_efficiency"], -so_far / store["discharge_efficiency"]
    stored, least = np.hstack([0 * one, 0 * one, *gain]), one[-1] * store["final_energy"]
    rows = {
        "c": np.concatenate([periods["c1:1"] * hours, 25 * hours, np.zeros(2 * n)]),
        "A_ub": np.vstack([stored, -stored]),
        "b_ub": np.append([store["energy_rating"]] * n, -least)
        + np.repeat([-store["energy"], store["energy"]], n),
        "A_eq": np.hstack([one, one, -one, one]),
        "b_eq": np.full(n, 60),
    }
    costs = []
    for mode in map(np.array, product([0, 1], repeat=n)):
        flows = store["charge_rating"] * (1 - mode), store["discharge_rating"] * mode
        most = np.concatenate([[case.branch["rate_a"][1]] * n, [200] * n, *flows])
        solved = linprog(**rows, bounds=[(0, own) for own in most])
        costs += [solved.fun] * solved.success
    return min(costs)


@pytest.mark.parametrize("seed", range(8))
def test_storage_modes_against_their_enumeration(seed, monkeypatch):
    case, periods = random_storage(seed)
    least = cheapest_modes(case, periods)
    for method in METHODS:
        usual = cycleopf.schedule(case, periods, method=method)
        assert (usual.status, usual.objective) == ("solved", approx(least, rel=2e-6))
    monkeypatch.setattr(tuning, "IMPROVING_BUDGET", 0.0)  # the bound loop alone must find it too
    for method in METHODS:
        proved = cycleopf.schedule(case, periods, method=method, gap=1e-5)
        assert proved.objective == approx(least, rel=1e-5) and proved.gap <= 1e-5
        assert not highest_bound(proved) > least + 1e-6 * abs(least)


def random_steps(seed):
    case = random_case(seed, buses=4)
    tap, shift = np.random.default_rng(seed).choice(case.branch.index, 2, replace=False)
    case.branch.loc[tap, ["tap_min", "tap_max", "tap_step"]] = [0.93, 1.08, 0.06]
    case.branch.loc[shift, ["shift_min", "shift_max", "shift_step"]] = [-7, 5, 6]
    case.bus.loc[3, ["bs_min", "bs_max", "bs_step"]] = [-15, 35, 50]
    return case, tap, shift


def cheapest_steps(case, tap, shift, **options):
    case, costs = case.copy(), [np.inf]
    for setting in product([0.93, 0.99, 1.05], [-7, -1, 5], [-15, 35]):
        case.branch.loc[tap, "tap"], case.branch.loc[shift, "shift"] = setting[:2]
        case.bus.loc[3, "bs"] = setting[2]
        fixed = cycleopf.solve(case, bound=None, diagnose=False, **options)
        costs += [fixed.objective] * (fixed.status == "solved")
    return min(costs)


@pytest.mark.parametrize(
    ("seed", "options"),
    [
        (0, {}),
        (1, {}),
        (2, {}),
        (3, {"shed": 200}),
        (4, {"secure": [{"branch_out": 1}], "shed": 200}),
    ],
)
def test_steps_against_their_enumeration(seed, options, monkeypatch):
    case, tap, shift = random_steps(seed)
    least = cheapest_steps(case, tap, shift, **options)
    monkeypatch.setattr(tuning, "FEW_DISCRETE", 0)  # plain rounding leaves more to be found
    result = cycleopf.solve(case, controls=CONTROLS, gap=1e-4, **options)
    assert (result.status, result.objective) == ("solved", approx(least, rel=1e-4))
    assert result.gap <= 1e-4 and highest_bound(result) <= least * (1 + 1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_secure_schedule_whose_rounded_dispatch_is_already_secure(method, monkeypatch):
    monkeypatch.setattr(tuning, "IMPROVING_BUDGET", 0.0)
    options = {"method": method, "secure": "branches", "gap": 1e-4}
    result = cycleopf.schedule(paid_to_consume(lines=2), prices(-50, -50, -40), **options)
    assert (result.status, result.objective) == ("solved", approx(-15450, rel=1e-6))
    assert result.gap <= 1e-4 and highest_bound(result) <= -15450 + 0.01


@pytest.mark.parametrize("method", METHODS)
def test_a_surplus_that_only_waste_could_take_is_proved_infeasible(method):
    """Doing both, the unit could burn 14 MW for ever. By turns it has room for 25 MWh."""
    case = paid_to_consume()
    case.gen["pmin"] = 110.0
    result = cycleopf.schedule(case, [1, 1, 1], method=method)
    assert result.status == "infeasible" and "branching proves" in result.message
    assert len(result.diagnosis)


def test_steps_that_each_fail_after_an_outage_are_proved_infeasible():
    """With one line left, bus 2 is at 0.975 p.u. without the shunt, and above 1.1 with it."""
    case = make_case([(0, 0), (100, 2)], [(1, 200, 10)], [(1, 2, 0, 0.2)] * 2, 0.98, 1.03)
    case.bus.loc[1, ["vmin", "vmax"]], case.bus.loc[2, ["bs_min", "bs_max"]] = 1.0, [0, 60]
    assert cycleopf.solve(case, controls="shunt", secure="branches").status == "solved"
    case.bus.loc[2, "bs_step"] = 60
    assert cycleopf.solve(case, controls="shunt").status == "solved"
    result = cycleopf.solve(case, controls="shunt", secure="branches")
    assert result.status == "infeasible" and "ok" not in result.outage["status"].tolist()


@pytest.mark.parametrize("method", METHODS)
def test_a_capacity_does_not_count_on_wasted_energy(method):
    """The load, the line, and the 5 MWh of room at an efficiency of 0.8."""
    case = twin_lines()
    case.gen["pmin"] = [-10.0, 0.0]
    add_store(case, 2, 40, 20, 0.8, energy=15)
    for gap in (None, 1e-4):
        row = cycleopf.capacity(case, "generation", [2], method=method, gap=gap).iloc[0]
        assert row["capacity"] == approx(100 + 10 + 5 / 0.8, rel=1e-5)
    assert row["capacity"] <= row["upper_bound"] <= 1.0001 * row["capacity"]


def test_choices_that_cost_next_to_nothing_are_not_branched_on(monkeypatch):
    monkeypatch.setattr(Parts, "solved", None)
    case = cycleopf.load("case9")
    add_store(case, 5, 30, 120, 0.9)
    assert cycleopf.schedule(case, DAY[:6]).proved_by == "soc"
    assert cycleopf.schedule(case, DAY[:6], method="dc").proved_by == "soc"
    assert cycleopf.solve("case14", controls={"tap": (0.9, 1.1, 0.0125)}).proved_by == "soc"


def test_without_a_bound_a_note_says_what_rounding_may_have_cost(monkeypatch):
    def solved():
        return cycleopf.schedule(*random_storage(1), method="dc", bound=None)

    searched, least = solved(), cheapest_modes(*random_storage(1))
    assert (searched.objective, searched.notes) == (approx(least), [])
    monkeypatch.setattr(tuning, "IMPROVING_BUDGET", 0.0)
    assert "may be better by up to" in solved().notes[0]


def test_a_time_limit_ends_the_branching_with_a_dispatch_and_a_bound(monkeypatch):
    def split(self, part, real=Parts.split):
        self.run.cancel()  # as the clock does
        return real(self, part)

    monkeypatch.setattr(Parts, "split", split)
    result = cycleopf.solve("case14", controls={"tap": (0.9, 1.1, 0.1)}, gap=0, time_limit=600)
    assert result.ac_feasible and 1e-6 < result.gap < 0.01 and "time ran out" in result.message


def test_ctrl_c_passes_through_the_branching(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Parts, "split", interrupt)
    with pytest.raises(KeyboardInterrupt):
        cycleopf.solve("case14", controls={"tap": (0.9, 1.1, 0.1)}, gap=1e-5)
