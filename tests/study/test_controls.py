"""Controls, prices on violations and own constraints. Values are Ipopt's on a separate model."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from pytest import approx

import cycleopf
from cycleopf import CaseError, tuning
from cycleopf.cli import main
from networks import CASES, make_case, random_case, scaled, two_buses

TAPS = {"tap": (0.9, 1.1)}
BOUNDS = ["soc", "cycle", "sdp"]


def with_ranges(name, table, rows, **columns):
    case = cycleopf.load(name)
    getattr(case, table).loc[rows, list(columns)] = list(columns.values())
    return case


@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize(
    ("case", "controls", "cost"),
    [
        ("case14", TAPS, 8078.672),
        ("pglib_opf_case118_ieee", TAPS, 97137.224),
        (with_ranges("case5", "branch", 6, shift_min=-0.5, shift_max=0.5), ["shift"], 16469.295),
        (with_ranges("case14", "bus", [9, 14], bs_min=0, bs_max=30), ["shunt"], 8078.743),
    ],
    ids=["tap14", "tap118", "shift", "shunt"],
)
def test_continuous_controls(case, controls, cost, bound):
    result = cycleopf.solve(case, controls=controls, bound=bound)
    assert (result.status, result.objective) == ("solved", approx(cost, rel=1e-6))
    assert 0.9 * cost < result.history["lower_bound"].max() <= cost * (1 + 1e-6)


def test_ranges_move_only_when_asked():
    case = with_ranges("case14", "branch", [8, 9], tap_min=0.9, tap_max=1.1)
    plain, moved = cycleopf.solve(case), cycleopf.solve(case, controls=["tap", "shunt"])
    assert plain.objective == approx(8081.525, rel=1e-6)
    assert plain.branch["tap"].tolist() == case.branch["tap"].tolist()
    assert case.branch.index[moved.branch["tap"] != case.branch["tap"]].tolist() == [8, 9]
    assert [note[:17] for note in moved.notes] == ["No shunt can move"]


def random_ranges(seed):
    case, random = random_case(seed, buses=7), np.random.default_rng(seed)
    for table, column, low, high in (
        (case.branch, "tap", 0.92, 1.08),
        (case.branch, "shift", -8, 8),
        (case.bus, "bs", -20, 20),
    ):
        ends = np.sort(random.uniform(low, high, (len(table), 2)))
        ends[random.random(len(table)) < 0.7] = np.nan
        table[[f"{column}_min", f"{column}_max"]] = ends
    return case


@pytest.mark.parametrize("seed", range(12))
def test_no_bound_is_above_a_feasible_cost_with_random_ranges(seed):
    options = {"controls": ["tap", "shift", "shunt"], "shed": 500, "overload": 60}
    options["flow_limit"] = ["apparent", "current", "active"][seed % 3]
    if seed < 6:
        del options["overload"]
    case, extra = random_ranges(seed), [{"gap": 1e-3, "time_limit": 0.5}]
    for more in [*({"bound": bound} for bound in BOUNDS), *extra * (seed % 4 == 0)]:
        result = cycleopf.solve(case, **options, **more)
        if result.status == "infeasible":
            assert not cycleopf.solve(case, **options, bound=None).ac_feasible
            continue
        assert result.ac_feasible
        assert result.history["lower_bound"].max() <= result.objective * (1 + 1e-6)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_pypowers_flow_at_the_chosen_positions_reproduces_the_voltages(seed):
    result = cycleopf.solve(random_ranges(seed), controls=["tap", "shift", "shunt"], shed=500)
    case = result.case.copy()
    case.branch[["tap", "shift"]] = result.branch[["tap", "shift"]]
    case.bus["bs"], case.gen["pg"] = result.bus["bs"], result.gen["pg"]
    case.bus[["pd", "qd"]] *= (1 - result.bus["shed"] / case.bus["pd"]).to_numpy()[:, None]
    case.gen["vg"] = result.bus["vm"][case.gen["bus"]].to_numpy()
    case.bus.loc[case.gen["bus"][1:], "type"] = 2
    case.bus.drop(columns=["bs_min", "bs_max"], inplace=True)
    case.branch.drop(columns=["tap_min", "tap_max", "shift_min", "shift_max"], inplace=True)
    flow, success = runpf(case.to_pypower(), ppoption(VERBOSE=0, OUT_ALL=0))
    assert success and flow["bus"][:, 7] == approx(result.arrays["vm"], abs=1e-6)
    assert flow["bus"][:, 8] == approx(result.arrays["va"], abs=1e-4)


@pytest.mark.parametrize("name", ["case57", "case300"])
def test_steps_cost_little_more_than_the_continuous_optimum(name):
    continuous = cycleopf.solve(name, controls=TAPS)
    result = cycleopf.solve(name, controls={"tap": (0.9, 1.1, 0.0125)})
    assert (result.status, result.ac_feasible) == ("solved", True)
    assert continuous.objective - 1e-3 <= result.objective < 1.001 * continuous.objective
    assert result.lower_bound == approx(continuous.lower_bound)
    moved = continuous.branch["tap"] != result.case.branch["tap"]
    position = (result.branch["tap"][moved] - 0.9) / 0.0125
    assert position.tolist() == approx(position.round().tolist(), abs=1e-9)


def test_steps_against_their_enumeration():
    case = with_ranges("case14", "branch", [8, 10], tap_min=0.9, tap_max=1.06, tap_step=0.05)
    case.bus.loc[9, ["bs_min", "bs_max", "bs_step"]] = [0, 30, 15]
    result, costs = cycleopf.solve(case, controls=["tap", "shunt"]), {}
    for setting in product([0.9, 0.95, 1.0, 1.05], [0.9, 0.95, 1.0, 1.05], [0, 15, 30]):
        case.branch.loc[[8, 10], "tap"], case.bus.loc[9, "bs"] = setting[:2], setting[2]
        if (fixed := cycleopf.solve(case, bound=None)).ac_feasible:
            costs[setting] = fixed.objective
    chosen = (*result.branch["tap"][[8, 10]], result.bus["bs"][9])
    assert chosen == approx(min(costs, key=costs.get))
    assert result.objective == approx(min(costs.values()), rel=1e-7)
    assert result.lower_bound <= min(costs.values())


def test_steps_that_all_miss_are_infeasible_once_a_bound_proves_it():
    case = two_buses()
    case.bus[["vmin", "vmax"]], case.gen[["qmin", "qmax"]] = 1.0, [-10.0, 10.0]
    case.branch[["tap_min", "tap_max", "tap_step"]] = [0.95, 1.05, 0.1]
    proved = cycleopf.solve(case, controls="tap")
    assert proved.status == "infeasible" and "between their steps" in proved.notes[0]
    assert len(proved.diagnosis) and "makes it solvable" in proved.message
    result = cycleopf.solve(case, controls="tap", bound=None)
    assert (result.status, result.ac_feasible, result.gap) == ("not_converged", False, None)
    assert "each tap on a step" in result.message


@pytest.mark.parametrize(
    ("option", "cost"), [({"shed": 100}, 1706.72), ({"overload": 20}, 1048.568)]
)
def test_prices_on_violations(option, cost):
    result = cycleopf.solve(scaled("case30", 1.3), **option)
    assert (result.objective, result.ac_feasible) == (approx(cost, rel=1e-5), True)
    paid = 100 * result.bus["shed"].sum() + 20 * result.branch["overload"].sum()
    assert result.charges == approx(paid, rel=1e-5) and result.lower_bound < cost


@pytest.mark.parametrize("method", ["ac", "soc", "envelope", "dc"])
def test_shedding_and_overloading_by_hand(method):
    case, options = two_buses(), {"method": method, "flow_limit": "active"}
    case.branch["rate_a"], case.gen["pmax"] = 60.0, [200.0, 15.0]
    shed = cycleopf.solve(case, shed=50, **options)
    assert (shed.objective, shed.bus["shed"][2]) == approx((600 + 450 + 25 * 50, 25))
    over = cycleopf.solve(case, shed=50, overload=25, **options)
    assert (over.objective, over.branch["overload"][1]) == approx((850 + 450 + 25 * 25, 25))
    assert over.bus["lmp"].tolist() == approx([10, 35])


@pytest.mark.parametrize("method", ["ac", "soc", "dc"])
def test_an_island_without_supply_is_shed_whole_and_is_dead(method):
    lines = [(1, 2, 0, 0.1), (3, 4, 0.01, 0.1), (4, 5, 0.01, 0.1)]
    case = make_case([(0, 0), (50, 0), (20, 5), (0, 3), (10, 0)], [(1, 200, 10)], lines)
    case.branch.loc[2, "b"], case.bus.loc[5, "gs"] = 0.2, 1.0
    result = cycleopf.solve(case, shed=100, method=method)
    assert (result.objective, result.lower_bound) == approx((500 + 30 * 100,) * 2)
    assert result.bus["shed"].tolist() == approx([0, 0, 20, 0, 10])
    assert result.bus["vm"].isna().tolist() == [False, False, True, True, True]


def test_the_report_says_what_was_shed_and_overloaded(tmp_path, capsys):
    scaled("case30", 1.3).save(path := tmp_path / "high.json")
    assert main(["solve", str(path)]) == 1
    text = " ".join(capsys.readouterr().out.split())
    assert "(--shed " in text and "(--overload " in text and "controls" not in text
    assert main(["solve", str(path), "--shed", "100", "--overload", "99"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "Of which generation" in text and "MW at bus 8" in text and "Overloaded" in text
    assert main(["solve", "case14", "--controls", "tap=0.9:1.1"]) == 0
    assert "8,078.67" in capsys.readouterr().out


def test_the_diagnosis_offers_the_controls_that_the_case_has():
    case = scaled("case30", 1.3)
    case.bus.loc[8, ["bs_min", "bs_max"]] = [0, 40]
    assert 'controls=["shunt"]' in cycleopf.solve(case).message


def test_a_constraint_on_two_flows():
    case = cycleopf.load("case5")
    case.add_constraint("corridor", {("pt", 3): 1, ("pt", 6): 1}, upper=400)
    result = cycleopf.solve(case)
    assert result.objective == approx(18910.430, rel=1e-6)
    assert result.constraint["value"]["corridor"] == approx(result.branch["pt"][[3, 6]].sum())


@pytest.mark.parametrize(
    ("quantity", "table", "column"),
    [
        *((name, "gen", name) for name in ("pg", "qg")),
        *((name, "branch", name) for name in ("pf", "qf", "pt", "qt")),
        *((f"dcline_{name}", "dcline", name) for name in ("pf", "qf", "pt", "qt")),
    ],
)
def test_each_quantity_has_the_sign_of_its_result_column(quantity, table, column):
    case = cycleopf.load(CASES / "awkward/dc_link.m")
    plain = getattr(cycleopf.solve(case), table)[column][1]
    wanted = plain - 0.5 * np.sign(plain)
    case.add_constraint("pin", {(quantity, 1): -2}, lower=-2 * wanted, upper=-2 * wanted)
    result = cycleopf.solve(case)
    assert getattr(result, table)[column][1] == approx(wanted, abs=1e-4)
    assert result.lower_bound <= result.objective


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controls": ["taps"]}, "a control must be one of"),
        ({"controls": {"tap": (1.1, 0.9)}}, "range of tap"),
        ({"controls": {"tap": (0.9, 1.1, 0.01)}, "method": "soc"}, "moves in steps"),
        ({"controls": TAPS, "method": "dc"}, "tap control"),
        ({"shed": 0}, "shed must be"),
        ({"overload": np.inf}, "overload must be"),
    ],
)
def test_what_cannot_be_is_refused_by_name(options, message):
    with pytest.raises(CaseError, match=message):
        cycleopf.solve("case14", **options)


def test_a_step_beside_the_best_may_have_no_solution():
    case = make_case([(0, 0), (50, 0)], [(1, 100, 10)], [(1, 2, 0.01, 0.05)], 0.97, 1.03)
    case.branch.loc[1, ["tap_min", "tap_max", "tap_step"]] = [0.9, 1.1, 0.1]
    result = cycleopf.solve(case, controls=["tap"])
    assert (result.status, result.branch.loc[1, "tap"]) == ("solved", approx(1.0))


def test_a_result_with_stepped_shunts_is_a_start():
    case = with_ranges("case14", "bus", [9], bs_min=0, bs_max=30, bs_step=5)
    first = cycleopf.solve(case, controls=["shunt"])
    again = cycleopf.solve(case, controls=["shunt"], start=first)
    assert again.objective == approx(first.objective, rel=1e-6)


def test_rounding_goes_on_where_the_warm_search_stalls(monkeypatch):
    options = {"controls": {"tap": (0.9, 1.1, 0.025)}, "bound": None}
    usual = cycleopf.solve("case14", **options)
    monkeypatch.setattr(tuning, "WARM_START", replace(tuning.WARM_START, iterations=1))
    result = cycleopf.solve("case14", **options)
    assert (result.status, result.objective) == ("solved", approx(usual.objective, rel=1e-4))


@pytest.mark.parametrize("has_generator", [False, True])
def test_an_island_without_a_choice_does_not_spoil_the_optimum(has_generator):
    options = {"controls": {"tap": (0.9, 1.1, 0.0125)}, "shed": 100}
    alone, case = cycleopf.schedule("case14", [1, 0.9, 0.8], **options), cycleopf.load("case14")
    case.add_bus(20, pd=10)
    if has_generator:
        case.add_gen(20, pmax=0)
    found = cycleopf.schedule(case, [1, 0.9, 0.8], **options)
    assert found.objective == approx(alone.objective + 27 * 100, rel=1e-4)
    assert found.gap < 0.002 and found.periods["shed"].tolist() == approx([10, 9, 8])
