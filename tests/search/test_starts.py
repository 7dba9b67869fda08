"""Which optimum the search reaches: from nothing, and from an earlier result."""

import pickle

import numpy as np
import pytest
from pytest import approx

import cycleopf
from networks import add_store, sampled, scaled


def newton_steps(result):
    return (result.history["step"] == "newton").sum()


def moved(name, by):
    case = cycleopf.load(name)
    case.bus[["pd", "qd"]] *= np.random.default_rng(0).uniform(1 - by, 1 + by, (len(case.bus), 1))
    return case


@pytest.mark.parametrize("bound", ["soc", None])
@pytest.mark.parametrize(
    ("name", "load", "changes", "best_known"),
    [
        ("case9", 0.6, {"qmin": -5}, 3087.842),
        ("case9", 0.65, {"qmin": 5}, 4432.164),
        ("case39", 0.5, {"vmin": 0.95, "vmax": 1.05}, 11221.00),
        ("case39", 0.4, {"vmin": 0.95, "vmax": 1.05}, 9892.03),
        ("case118", 0.4, {"qmin": -5}, 46032.92),
    ],
)
def test_light_loads_reach_the_best_of_many_ipopt_starts(name, load, changes, best_known, bound):
    case = scaled(name, load)
    (case.gen if "qmin" in changes else case.bus)[list(changes)] = list(changes.values())
    assert cycleopf.solve(case, bound=bound).objective <= best_known * (1 + 1e-5)


@pytest.mark.parametrize("name", ["case30", "pglib_opf_case118_ieee", "pglib_opf_case500_goc"])
def test_a_start_leads_to_the_same_optimum_in_fewer_steps(name):
    first, case = pickle.loads(pickle.dumps(cycleopf.solve(name))), moved(name, 0.01)
    cold, warm = cycleopf.solve(case), cycleopf.solve(case, start=first)
    assert warm.objective == approx(cold.objective, rel=1e-7)
    assert warm.arrays["lmp"] == approx(cold.arrays["lmp"], rel=1e-3)
    assert newton_steps(warm) <= 0.6 * newton_steps(cold)
    assert cold.lower_bound * (1 - 5e-4) < warm.lower_bound < cold.lower_bound * (1 + 1e-5)


def test_old_multipliers_give_the_bound_only_while_they_are_good():
    first = cycleopf.solve("case118")
    assert "cone" not in cycleopf.solve(moved("case118", 0.01), start=first).times
    far = cycleopf.solve(scaled("case118", 1.4), start=first)
    assert far.lower_bound == approx(cycleopf.solve(far.case).lower_bound)


def test_at_light_load_a_second_start_is_made_again_once_the_case_has_drifted():
    case = scaled("case39", 0.4)
    case.bus[["vmin", "vmax"]] = 0.95, 1.05
    result, repeated = cycleopf.solve(case, bound=None), []
    for _ in range(8):
        case.bus[["pd", "qd"]] *= 1.005
        result = cycleopf.solve(case, start=result, bound=None)
        assert result.objective <= cycleopf.solve(case, bound=None).objective * (1 + 1e-7)
        repeated.append("cone" in result.times)
    assert any(repeated) and not repeated[0]


@pytest.mark.parametrize("kind", ["dc", "soc", "flow", "infeasible", "far", "loss"])
def test_any_result_will_do_for_a_start(kind):
    start = {
        "flow": lambda: cycleopf.power_flow("case30"),
        "infeasible": lambda: cycleopf.solve(scaled("case30", 3)),
        "far": lambda: cycleopf.solve(scaled("case30", 0.1)),
        "loss": lambda: cycleopf.solve("case30", objective="loss"),
    }.get(kind, lambda: cycleopf.solve("case30", method=kind))()
    result = cycleopf.solve("case30", start=start)
    assert result.objective == approx(576.8923, rel=1e-6)  # MATPOWER's
    assert result.gap < 0.006


def test_a_start_from_far_away_takes_no_more_steps_than_none():
    name = "pglib_opf_case118_ieee"
    first, cases = cycleopf.solve(name), sampled(name, 6, load=(0.8, 1.3), noise=0.2)
    cases[-1] = cycleopf.load(name)
    cases[-1].gencost["c1"] = cases[-1].gencost["c1"].to_numpy()[::-1]
    random = np.random.default_rng(0)
    noise = {"vm": random.uniform(0.5, 1.5, 118), "va": random.uniform(-90, 90, 118)}
    cold, far, wild = (
        [cycleopf.solve(case, start=start, bound=None) for case in cases]
        for start in (None, first, noise)
    )
    for results in (far, wild):
        assert [own.objective for own in results] == approx([own.objective for own in cold])
        assert sum(map(newton_steps, results)) <= sum(map(newton_steps, cold))
    assert newton_steps(far[-1]) <= newton_steps(cold[-1]) + 2  # only the costs had changed


@pytest.mark.parametrize("keys", ["vm va pg qg", "pg vm", "pg", "va"])
def test_any_part_of_a_point_will_do_for_a_start(keys):
    arrays = cycleopf.solve("case30").arrays
    start = {key: arrays[key].astype(np.float32) for key in keys.split()}
    assert cycleopf.solve("case30", start=start).objective == approx(576.8923, rel=1e-6)


def test_a_point_alone_saves_steps():
    result = cycleopf.solve("case118", bound=None)
    cold, warm = result.history, cycleopf.solve("case118", start=result.arrays, bound=None).history
    errors = [abs(own["objective"].iloc[0] / result.objective - 1) for own in (cold, warm)]
    assert errors[1] < errors[0] and len(warm) < len(cold)


def test_a_point_starts_every_period_of_a_schedule_with_storage():
    case = cycleopf.load("case9")
    add_store(case, 5, 30, 60, r=0.01, x=0.05, qmin=-10, qmax=10, thermal_rating=25)
    start = cycleopf.solve(case).arrays
    cold, warm = (cycleopf.schedule(case, [0.8, 1], start=own) for own in (None, start))
    assert warm.objective == approx(cold.objective)


def test_a_start_survives_outages_and_new_options():
    case, first = cycleopf.load("case118"), cycleopf.solve("case118")
    case.branch.loc[8, "status"] = case.gen.loc[5, "status"] = 0
    options = {"controls": {"tap": (0.9, 1.1)}, "shed": 500}
    warm, cold = cycleopf.solve(case, start=first, **options), cycleopf.solve(case, **options)
    assert (warm.objective, warm.lower_bound) == approx((cold.objective, cold.lower_bound))


def test_a_start_from_another_network_is_refused():
    first, case = cycleopf.solve("case9"), cycleopf.load("case9")
    case.branch.loc[3, "to_bus"] = 7
    for source in ("case14", case):
        with pytest.raises(cycleopf.CaseError, match="another network"):
            cycleopf.solve(source, start=first)
    with pytest.raises(cycleopf.CaseError, match="earlier result"):
        cycleopf.solve("case9", start="case9")
    with pytest.raises(cycleopf.CaseError, match="pg has 2 values"):
        cycleopf.solve("case9", start={"pg": [1, 2]})
    with pytest.raises(cycleopf.CaseError, match="start needs"):
        cycleopf.solve("case9", start=first, method="soc")


@pytest.mark.parametrize("case", [scaled("case300", 1), scaled("case30", 1.3)], ids=["ok", "no"])
def test_results_repeat_whichever_thread_is_first(case):
    first, *others = (cycleopf.solve(case) for _ in range(4))
    for other in others:
        assert other.bus.equals(first.bus) and other.message == first.message
        assert other.history.drop(columns="seconds").equals(first.history.drop(columns="seconds"))
