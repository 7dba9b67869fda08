"""Periods, ramps and stores, against ExaModelsPower, Ipopt on a separate model, or by hand."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cycleopf
from cycleopf import CaseError, scheduling, tuning
from cycleopf.cli import main
from networks import CASES, DAY, add_store, make_case, random_case, scaled, two_buses

PUBLISHED = pd.read_csv(CASES / "mpopf_25_periods.csv", comment="#").set_index("case")["objective"]
METHODS = ["ac", "soc", "envelope", "dc"]


def one_bus():
    """100 MW, which costs 10 $/MWh up to 100 MW and 30 beyond."""
    return make_case([(100, 0)], [(1, 100, 10), (1, 200, 30)], [])


@pytest.mark.parametrize("name", PUBLISHED.index[:12])
def test_a_day_of_pglib(name):
    found = cycleopf.schedule(f"pglib_opf_{name}", DAY, ramp=0.25)
    assert (found.status, found.ac_feasible) == ("solved", True)
    assert found.objective == approx(PUBLISHED[name], rel=1e-5)
    assert (
        0.8 * found.objective < found.history["lower_bound"].max() <= PUBLISHED[name] * (1 + 1e-7)
    )


@pytest.mark.parametrize("method", METHODS)
def test_ramps_that_join_only_when_needed_give_the_same_schedule(monkeypatch, method):
    arguments = ("pglib_opf_case24_ieee_rts", DAY[5:13], 0.25)
    whole = cycleopf.schedule(*arguments, method=method)
    monkeypatch.setattr(tuning, "FEW_RAMPS", 0)
    found = cycleopf.schedule(*arguments, method=method)
    assert (found.status, found.objective) == ("solved", approx(whole.objective, rel=1e-6))
    assert whole.objective > cycleopf.schedule(*arguments[:2], method=method).objective + 10
    span = (found.case.gen["pmax"] - found.case.gen["pmin"]).to_numpy()
    assert (found.gen["pg"].unstack().diff().iloc[1:].abs() <= 0.25 * span + 1e-3).all(axis=None)


def test_ramps_that_are_left_out_still_prove_and_name_the_cause(monkeypatch):
    monkeypatch.setattr(tuning, "FEW_RAMPS", 0)
    found = cycleopf.schedule("case9", [0.5, 1.5, 1], ramp=0.05)
    assert found.status == "infeasible" and set(found.diagnosis["limit"]) == {"ramp"}


def test_a_day_of_case9_without_and_with_a_store():
    case = cycleopf.load("case9")
    assert cycleopf.schedule(case, DAY).objective == approx(102986.438, rel=1e-7)
    add_store(case, 5, 30, 120, 0.95, energy=60, final_energy=60)
    found = cycleopf.schedule(case, DAY)
    assert found.objective == approx(102411.912, rel=1e-7) and found.gap < 1e-4
    store = found.storage.xs(1, level="storage")
    gained = (0.95 * store["sc"] - store["sd"] / 0.95).cumsum()
    assert store["energy"].tolist() == approx((60 + gained).tolist(), abs=1e-3)
    assert (store["sc"] * store["sd"] == 0).all()


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_periods_that_nothing_ties_are_their_separate_solves(seed):
    case, weights = random_case(seed), {"cost": 1, "loss": 5, "voltage": 100}
    periods = pd.DataFrame(
        {"load_scale": [0.6, 1, 0.8], "hours": [2, 0.5, 1], "gen_out": [1, None, None]}
    )
    found = cycleopf.schedule(case, periods, objective=weights)
    alone = [cycleopf.solve(period.case, objective=weights) for period in found]
    assert [result.case.gen["status"][1] for result in alone] == [0, 1, 1]
    assert found.objective == approx(periods["hours"] @ [result.objective for result in alone])
    bounds = [result.lower_bound for result in alone]
    assert found.lower_bound == approx(periods["hours"] @ bounds, rel=1e-5)
    for k, result in enumerate(alone):
        assert found[k].objective == approx(result.objective, rel=1e-6)
        for table, column in (("bus", "lmp"), ("gen", "pg"), ("branch", "mu_sf")):
            own = getattr(found, table).loc[k, column]
            assert own.tolist() == approx(getattr(result, table)[column].tolist(), abs=2e-2)


@pytest.mark.parametrize("method", METHODS)
def test_a_ramp_by_hand(method):
    """The cheap unit can rise 10 MW an hour, so in the two hours of the second period 20."""
    periods = [{"load_scale": 0.4}, {"load_scale": 1, "hours": 2}]
    case = one_bus()
    case.gen["ramp_30"] = [5.0, 0.0]
    found = cycleopf.schedule(case, periods, method=method)
    assert found.gen["pg"].tolist() == approx([40, 0, 60, 40], abs=1e-4)
    assert found.objective == approx(400 + 2 * (600 + 1200))
    # A MW more in the first hour lets the cheap unit replace one of the dear for two hours.
    assert found.bus["lmp"].tolist() == approx([10 - 2 * 20, 30], abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_store_by_hand(method):
    case = one_bus()
    add_store(case, 1, 50, 27, 0.9)
    found = cycleopf.schedule(case, [0.5, 1.5], method=method)
    assert found.storage["ps"].tolist() == approx([30, -24.3], abs=1e-4)
    assert found.objective == approx(80 * 10 + 1000 + 25.7 * 30)


@pytest.mark.parametrize("method", ["ac", "dc"])
@pytest.mark.parametrize("efficiency", [0.8, 1.0])
def test_a_store_never_burns_energy_at_negative_prices(method, efficiency):
    case = make_case([(50, 0)], [(1, 200, -10)], [])
    add_store(case, 1, 40, 20, efficiency, energy=20)
    found = cycleopf.schedule(case, [1, 1, 1], method=method)
    assert found.status == "solved" and (found.storage["sc"] * found.storage["sd"] == 0).all()
    assert found.lower_bound <= found.objective <= -1500 + 1e-4
    gained = efficiency * found.storage["sc"] - found.storage["sd"] / efficiency
    assert found.storage["energy"].tolist() == approx((20 + gained.cumsum()).tolist(), abs=1e-3)


def test_a_converter_with_losses_and_a_rating_obeys_its_equations():
    case = scaled("case9", 1.2)
    more = {"r": 0.1, "x": 0.05, "p_loss": 1, "q_loss": 2, "qmin": -30, "qmax": 30}
    add_store(case, 5, 60, 500, energy=500, thermal_rating=40, **more)
    result = cycleopf.solve(case, bound="sdp")
    ps, qs, sc, sd = result.storage.loc[1, ["ps", "qs", "sc", "sd"]]
    current2 = (ps**2 + qs**2) / 100 / result.bus["vm"][5] ** 2
    assert ps == approx(sc - sd + 1 + 0.1 * current2, abs=1e-3)
    assert np.hypot(ps, qs) == approx(40, abs=1e-3) and result.gap < 1e-3
    assert len(result.bus) == len(result.branch) == 9
    other = cycleopf.solve(case, flow_limit="current").storage  # which is not for storage
    assert np.hypot(other["ps"][1], other["qs"][1]) == approx(40, abs=1e-3)


def test_prices_and_shadow_prices_match_finite_differences():
    def solve(pd_7=100.0, flow=35.0, total=500.0):
        case = cycleopf.load("case9")
        add_store(case, 5, 10, 15, 0.9, energy=5)
        case.add_constraint("line", {("pf", 8): 1}, upper=flow)
        case.add_constraint("fuel", {("pg", 2): 2}, upper=total, total=True)
        periods = {"load_scale": [0.7, 1, 0.9], "hours": [1, 2, 0.5], "pd_7": [70, pd_7, 90]}
        return cycleopf.schedule(case, pd.DataFrame(periods), ramp=0.08)

    def slope(**changes):
        [(name, value)] = changes.items()
        return (
            solve(**{name: value + 0.05}).objective - solve(**{name: value - 0.05}).objective
        ) / 0.1

    found = solve()
    mu = found.constraint["mu_upper"].unstack()
    assert found.bus["lmp"][1, 7] * 2 == approx(slope(pd_7=100), rel=1e-3)
    assert mu["line"] @ [1, 2, 0.5] == approx(-slope(flow=35), rel=1e-3) and mu["line"].max() > 0.1
    assert mu["fuel"].tolist() == approx([-slope(total=500)] * 3, rel=1e-3) and mu["fuel"][0] > 0.1
    assert found.constraint["value"][0, "fuel"] == approx(2 * found.gen["pg"][:, 2] @ [1, 2, 0.5])


def test_an_infeasible_schedule_names_the_period_and_the_link():
    periods = [{"name": "night", "load_scale": 0.4}, {"name": "noon", "load_scale": 1}]
    found = cycleopf.schedule(one_bus(), periods, ramp=0.1)
    assert found.status == "infeasible" and "MW more in period 1 (noon)" in found.message
    assert found.diagnosis["amount"].sum() == approx(60 - 30, abs=1e-3)
    assert set(found.diagnosis["period"]) == {1} and found[0].diagnosis.empty

    case = one_bus()
    add_store(case, 1, 10, 50, final_energy=45)
    found = cycleopf.schedule(case, periods)
    assert found.status == "infeasible"
    assert "storage 1 at bus 1 needs its final_energy 25" in found.message

    case = one_bus()
    case.add_constraint("cap", {("pg", 1): 1, ("pg", 2): 1}, upper=70)
    found = cycleopf.schedule(case, periods)
    assert found.status == "infeasible"
    assert "constraint 'cap' needs its upper limit 30" in found.message
    assert found.diagnosis[["period", "limit"]].to_numpy().tolist() == [[1, "upper"]]


@pytest.mark.parametrize(("load", "fate"), [(10, "runs dry"), (-10, "is full")])
def test_storage_that_is_an_islands_only_source_is_named(load, fate):
    case = one_bus()
    add_store(case, case.add_bus(pd=load), 20, 50, energy=25)
    found = cycleopf.schedule(case, [1, 1, 1])
    assert found.status == "infeasible"
    assert found.diagnosis[["element", "period"]].to_numpy().tolist() == [["storage 1 at bus 2", 2]]
    assert found.diagnosis["amount"].sum() == approx(3 * 10 - 25, abs=1e-3)
    assert fate in found.message


def test_options_combine():
    case = scaled("case30", 1.3)
    options = {"shed": 100, "overload": 20, "controls": {"shunt": (0, 30, 10)}, "bound": "cycle"}
    found = cycleopf.schedule(case, [1, 1], ramp=0.5, **options)
    assert found.objective == approx(2 * cycleopf.solve(case, **options).objective, rel=1e-4)
    assert found.proved_by == "cycle" and found.charges > 0
    tight = cycleopf.schedule("case14", [0.8, 1], ramp=0.12, gap=1e-4)
    assert tight.gap <= 1e-4
    again = cycleopf.schedule("case14", [0.8, 1.002], ramp=0.12, start=tight)
    assert again.objective == approx(cycleopf.schedule("case14", [0.8, 1.002], 0.12).objective)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"periods": []}, "no rows"),
        ({}, "no time series"),
        ({"periods": [1, -1]}, "Period 1"),
        ({"periods": [{"hours": 0}]}, "hours"),
        ({"periods": [{}, {"pmin_1": 500}]}, "period 1: gen row 1"),
        ({"periods": [1], "ramp": -0.1}, "ramp"),
    ],
)
def test_bad_periods(arguments, message):
    with pytest.raises(CaseError, match=message):
        cycleopf.schedule(two_buses(), **arguments)


def test_too_many_periods_are_refused_at_once():
    with pytest.raises(CaseError, match="at most 27,777 periods at a time"):
        cycleopf.schedule("case9", [1.0] * (scheduling.MOST_BUS_PERIODS // 9 + 1))


def test_a_time_limit_is_honest():
    found = cycleopf.schedule("case118", DAY, ramp=0.2, time_limit=1e-3)
    assert found.status == "not_converged" and "time limit" in found.message


def test_saving_showing_and_the_command(tmp_path, capsys):
    case = cycleopf.load("case9")
    add_store(case, 5, 30, 60, energy=10)
    case.save(source := tmp_path / "grid.json")
    (periods := tmp_path / "day.csv").write_text("name;load_scale;hours\nlow;0,6;2\nhigh;1;1\n")
    command = ["schedule", str(source), "--periods", str(periods), "--ramp", "20%"]
    out, picture = tmp_path / "out.json", tmp_path / "out.png"
    assert main([*command, "--tables", "-o", str(out), "--plot", str(picture)]) == 0
    text, saved = capsys.readouterr().out, json.loads(out.read_text())
    assert "high" in text and "Storage" in text and picture.stat().st_size > 10_000
    found = cycleopf.schedule(out, periods, ramp=saved["options"]["ramp"])
    assert saved["objective"] == found.objective
    assert [(row["period"], row["gen"]) for row in saved["gen"]] == found.gen.index.tolist()
    assert [axes.get_label() for axes in found.plot().axes] == ["prices", "energy", "dispatch"]
    assert "periods" in found._repr_html_() and pickle.loads(pickle.dumps(found))[1].ac_feasible
    found.save(tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out_storage.csv")["energy"].tolist() == approx(
        found.storage["energy"].tolist()
    )
    found[1].save(tmp_path / "high.xlsx")
    assert cycleopf.load(tmp_path / "high.xlsx").bus["pd"].sum() == approx(315)
    assert main([*command, "-o", str(tmp_path / "out.m")]) == 2
    assert main([*command, "-o", str(periods)]) == 2 and "low" in periods.read_text()


def test_a_period_stands_on_its_own():
    case = cycleopf.load("case9")
    ratings = {"energy_rating": 120, "charge_rating": 30, "discharge_rating": 30}
    case.add_storage(5, energy=10, final_energy=60, **ratings)
    case.add_constraint("fuel", {("pg", 2): 1}, upper=900, total=True)
    case.add_constraint("pair", {("pg", 2): 1, ("pg", 3): 1}, upper=190)
    case.add_constraint("third", {("pg", 3): 1}, upper=80)
    periods = [{"load_scale": 0.5}, {"load_scale": 0.6, "gen_out": [3]}, {}, {"load_scale": 0.9}]
    found = cycleopf.schedule(case, periods)
    starts = [period.case.storage.loc[1, "energy"] for period in found]
    assert starts == approx([10, *found.storage["energy"].iloc[:-1]])
    assert [period.case.storage.loc[1, "final_energy"] for period in found] == [0, 0, 0, 60]
    assert list(found[0].case.constraint.index) == ["pair", "third"]
    assert found[1].case.constraint["terms"].to_dict() == {"pair": {("pg", 2): 1}}
    assert all(cycleopf.power_flow(period).violations.empty for period in found)


def test_a_period_eases_its_own_constraints_but_no_total():
    case = one_bus()
    case.add_constraint("cap", {("pg", 1): 1, ("pg", 2): 1}, upper=120)
    eased = cycleopf.schedule(case, [1, 1.5])[1].eased_case()
    assert eased.constraint.loc["cap", "upper"] == approx(150 + 3 + 1, abs=1e-3)
    case.constraint["total"] = True
    with pytest.raises(CaseError, match="No edit"):
        cycleopf.schedule(case, [1, 1.5])[1].eased_case()
