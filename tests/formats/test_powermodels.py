"""PowerModels network data, both ways."""

import copy
import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cycleopf
from cycleopf.case import load
from cycleopf.errors import CaseError
from networks import CASES

AWKWARD = CASES / "awkward"
EXPECTED = json.loads((AWKWARD / "expected.json").read_text(encoding="utf-8"))
SOLVABLE = [name for name, facts in EXPECTED.items() if "ac_cost" in facts]


def keyed(*components, first=1):
    return {str(k): {"index": k, **item} for k, item in enumerate(components, first)}


def network():
    """Three buses on a base of 50 MVA, written by hand in PowerModels' terms."""
    bus = {"vmin": 0.9, "vmax": 1.1, "vm": 1.0, "va": 0.0}
    gen = {"gen_status": 1, "pmin": 0.0, "pmax": 4.0, "qmin": -2.0, "qmax": 2.0}
    line = {"br_r": 0.01, "br_x": 0.1, "br_status": 1, "tap": 1.0, "shift": 0.0}
    line |= {"g_fr": 0.0, "g_to": 0.0, "b_fr": 0.02, "b_to": 0.02, "angmin": -0.5, "angmax": 0.5}
    return {
        "baseMVA": 50,
        "per_unit": True,
        "bus": keyed(bus | {"bus_type": 3}, bus | {"bus_type": 2}, bus | {"bus_type": 1}),
        "load": keyed(
            {"load_bus": 3, "pd": 1.0, "qd": 0.2, "status": 1},
            {"load_bus": 3, "pd": 0.5, "qd": 0.1, "status": 1},
            {"load_bus": 3, "pd": 9.0, "qd": 9.0, "status": 0},
        ),
        "shunt": keyed(
            {"shunt_bus": 2, "gs": 0.02, "bs": 0.1, "status": 1},
            {"shunt_bus": 2, "gs": 0.0, "bs": 0.2, "status": 1},
            {"shunt_bus": 1, "gs": 0.0, "bs": 5.0, "status": 0},
        ),
        "gen": keyed(
            gen | {"gen_bus": 1, "model": 2, "ncost": 3, "cost": [250.0, 1000.0, 7.0]},
            gen | {"gen_bus": 2, "model": 1, "ncost": 2, "cost": [0.0, 0.0, 4.0, 6000.0]},
        ),
        "branch": keyed(
            line | {"f_bus": 1, "t_bus": 3, "rate_a": 2.0},
            line | {"f_bus": 2, "t_bus": 3, "b_fr": 0.05, "g_to": 0.01, "tap": 1.03, "shift": 0.1},
        ),
        "dcline": keyed(
            {"f_bus": 1, "t_bus": 2, "br_status": 1, "loss0": 0.02, "loss1": 0.2}
            | {"pminf": 0.1, "pmaxf": 2.0, "pmint": -0.78, "pmaxt": 0.0}
            | {"qminf": -0.1, "qmaxf": 0.3, "qmint": -0.2, "qmaxt": 0.4}
        ),
        "storage": {},
        "switch": {},
    }


def store(**changes):
    sizes = {"energy": 0.2, "energy_rating": 1.0, "charge_rating": 0.5, "discharge_rating": 0.7}
    rest = {"charge_efficiency": 0.8, "discharge_efficiency": 0.9, "qmin": -0.5, "qmax": 0.7}
    return {"storage_bus": 3, "status": 1, "r": 0.1, "p_loss": 0.01} | sizes | rest | changes


def rich_network():
    """With a store, ranges, a constraint and a time series."""
    data = network()
    data["branch"]["2"] |= {"tm_min": 0.9, "tm_max": 1.1, "ta_min": -0.2, "ta_max": 0.2}
    return data | {
        "storage": keyed(store(), first=4),
        "time_elapsed": 0.5,
        "constraint": [{"name": "cap", "terms": [["pg", 1, 1.0], ["ps", 4, -2.0]], "upper": 60}],
        "time_series": {
            "num_steps": 2,
            "load": {"1": {"pd": [0.6, 1.2]}, "3": {"status": [0, 0]}},
            "gen": {"2": {"pmax": [3.0, 2.0], "gen_status": [1, 0]}},
            "branch": {"1": {"br_status": [0, 1]}},
        },
    }


def through_json(case):
    return load(json.loads(json.dumps(case.to_powermodels(), allow_nan=False)))


def assert_same_network(first, second):
    for name in ("bus", "gen", "branch", "gencost", "qcost", "dcline", "dclinecost", "storage"):
        one, other = getattr(first, name), getattr(second, name)
        assert (one is None) == (other is None), name
        if one is not None:
            one, other = (table.select_dtypes("number").sort_index() for table in (one, other))
            pd.testing.assert_frame_equal(
                one, other, check_like=True, check_index_type=False, rtol=1e-12, atol=1e-12
            )


def test_units_loads_and_shunts():
    case = load(network())
    assert case.bus["pd"].tolist() == pytest.approx([0, 0, 75])
    assert case.bus["qd"].tolist() == pytest.approx([0, 0, 15])
    assert case.bus["gs"].tolist() == pytest.approx([0, 1, 0])
    assert case.bus["bs"].tolist() == pytest.approx([0, 15, 0])
    assert case.gen.loc[1, ["pmax", "qmin"]].tolist() == [200, -100]
    assert case.gencost.loc[1, ["c2", "c1", "c0"]].tolist() == pytest.approx([0.1, 20, 7])
    assert case.gencost.at[2, "points"] == ((0, 0), (200, 6000))
    assert case.branch["rate_a"].tolist() == [100, math.inf]
    assert case.branch.loc[2, ["shift", "angmax"]].tolist() == pytest.approx([5.729578, 28.64789])


def test_dc_line_takes_the_tighter_end_and_our_signs():
    line = load(network()).dcline.loc[1]
    # 0.78 p.u. may arrive, so (0.78 + 0.02) / 0.8 = 1 p.u. may leave.
    assert line[["pmin", "pmax", "loss0", "loss1"]].tolist() == pytest.approx([5, 50, 1, 0.2])
    assert line[["qminf", "qmaxf", "qmint", "qmaxt"]].tolist() == pytest.approx([-15, 5, -20, 10])


def test_mixed_units_give_the_same_case():
    data = network() | {"per_unit": False}
    powers = "pd qd gs bs pmin pmax qmin qmax rate_a loss0 pminf pmaxf pmint pmaxt"
    for kind in ("load", "shunt", "gen", "branch", "dcline"):
        for item in data[kind].values():
            for key in item.keys() & {*powers.split(), "qminf", "qmaxf", "qmint", "qmaxt"}:
                item[key] *= 50
            for key in item.keys() & {"shift", "angmin", "angmax"}:
                item[key] = math.degrees(item[key])
    data["gen"]["1"]["cost"] = [0.1, 20, 7]
    data["gen"]["2"]["cost"] = [0, 0, 200, 6000]
    assert_same_network(load(data), load(network()))
    del data["per_unit"]
    assert_same_network(load(data), load(network()))


def test_input_is_not_changed_and_comes_back():
    data = network()
    written = load(data).to_powermodels()
    assert data == network()
    for kind in ("bus", "gen", "branch"):
        for index, item in data[kind].items():
            for key, value in item.items():
                assert written[kind][index][key] == pytest.approx(value), (kind, index, key)


@pytest.mark.parametrize("name", list(EXPECTED))
def test_round_trip_keeps_every_table(name):
    case = load(AWKWARD / name)
    assert_same_network(case, through_json(case))


@pytest.mark.parametrize("name", SOLVABLE)
def test_round_trip_keeps_matpowers_optimum(name):
    result = cycleopf.solve(through_json(load(AWKWARD / name)), bound=None)
    assert result.objective == pytest.approx(EXPECTED[name]["ac_cost"], rel=1e-5)


def test_what_powermodels_lacks_survives():
    case = load(AWKWARD / "dc_link.m")
    case.qcost = case.gencost.assign(c2=0.01, c1=0.0)
    case.gencost["c3"] = [1e-5, 0.0, 0.0]
    case.dclinecost = case.gencost.iloc[:2].drop(columns="c3").set_axis(case.dcline.index)
    case.gen.loc[1, ["pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max"]] = (
        10,
        190,
        -40,
        90,
        -9,
        9,
    )
    case.gen.loc[2, ["pmax", "qmin"]] = np.inf, -np.inf
    case.dcline.loc[1, ["pmax", "qminf"]] = np.inf, -np.inf
    case.dcline.loc[2, ["pmin", "pmax", "loss1"]] = -np.inf, 7, -0.01
    case.branch.loc[1, ["b", "g_from", "b_from", "b_to"]] = 0, 0.001, 0.03, -0.01
    case.branch.loc[2, "angmin"] = -100
    assert_same_network(load(case), through_json(case))


def test_written_data_passes_powermodels_checks():
    """The conditions of its correct_network_data!, and the keys that solve_opf looks up."""
    case = load(AWKWARD / "dc_link.m")
    case.dcline.loc[1, ["pmin", "pmax"]] = 20
    case.gen.loc[1, "pmax"] = np.inf
    data = case.to_powermodels()
    assert data["per_unit"] is True
    assert data["storage"] == data["switch"] == {}
    for kind in ("bus", "load", "shunt", "gen", "branch", "dcline"):
        assert all(str(item["index"]) == key for key, item in data[kind].items())
    for item in [*data["gen"].values(), *data["dcline"].values()]:
        assert item["model"] == 2
        assert item["ncost"] == len(item["cost"])
    assert data["gen"]["1"]["pmax"] == data["unlimited"] >= 10 * case.bus["pd"].sum() / 100
    line = data["dcline"]["1"]
    assert line["loss0"] < line["pmaxf"] * (1 - line["loss1"]) + line["pmaxt"]
    assert line["pmint"] <= 0.006 - 0.975 * 0.2 <= line["pmaxt"]
    assert data["branch"]["1"]["angmax"] == -data["branch"]["1"]["angmin"] == 2 * math.pi


def test_solution_obeys_powermodels_equations():
    data = network()
    result = cycleopf.solve(data, bound=None)
    v = result.bus["vm"] * np.exp(1j * np.radians(result.bus["va"]))
    surplus = pd.Series(0j, index=v.index)
    for gen in result.gen.itertuples():
        surplus[gen.bus] += complex(gen.pg, gen.qg) / 50
    for item in data["load"].values():
        surplus[item["load_bus"]] -= item["status"] * complex(item["pd"], item["qd"])
    for item in data["shunt"].values():
        at = item["shunt_bus"]
        surplus[at] -= item["status"] * complex(item["gs"], -item["bs"]) * abs(v[at]) ** 2
    for item in data["branch"].values():
        start, end = item["f_bus"], item["t_bus"]
        y = 1 / complex(item["br_r"], item["br_x"])
        inner = v[start] / (item["tap"] * np.exp(1j * item["shift"]))
        series = y * (inner - v[end])
        surplus[start] -= inner * np.conj(series + complex(item["g_fr"], item["b_fr"]) * inner)
        surplus[end] -= v[end] * np.conj(complex(item["g_to"], item["b_to"]) * v[end] - series)
    line = result.dcline.loc[1]
    surplus[1] -= complex(line["pf"], -line["qf"]) / 50
    surplus[2] -= complex(0.02 * 50 - 0.8 * line["pf"], -line["qt"]) / 50
    assert surplus.abs().max() < 1e-5


def test_a_consumer_from_powermodels_has_a_free_power_factor():
    data = load(AWKWARD / "dispatchable_load.m").to_powermodels()
    del data["gen"]["4"]["constant_power_factor"]
    # The README of the awkward cases gives this cost for a plain generator.
    assert cycleopf.solve(data, bound=None).objective == pytest.approx(3933.91, abs=0.01)


def test_own_numbers_names_and_null_limits():
    data = network()
    data["gen"] = {"10": data["gen"]["1"] | {"index": 10}, "2": data["gen"]["2"] | {"name": "Süd"}}
    data["gen"]["10"] |= {"qmax": None, "qmin": None}
    gen = load(data).gen
    assert gen["source_index"].tolist() == [2, 10]
    assert gen["name"].tolist() == ["Süd", ""]
    assert gen.loc[2, ["qmin", "qmax"]].tolist() == [-math.inf, math.inf]


def test_rows_with_text_labels_are_numbered():
    case = load(AWKWARD / "dc_link.m")
    case.gen.index = case.gencost.index = ["coal", "gas", "oil"]
    assert case.to_powermodels()["gen"]["2"]["cost"] == pytest.approx([480, 2600, 55])


def two_references():
    data = network()
    data["bus"]["1"]["va"] = 0.05
    data["bus"]["2"] |= {"bus_type": 3, "va": 0.15}
    return data


def test_every_reference_bus_is_at_angle_zero():
    result = cycleopf.solve(two_references(), bound=None)
    assert result.bus["va"].iloc[:2].tolist() == pytest.approx([0, 0], abs=1e-6)
    assert result.case.notes[0].endswith("bus 1, bus 2.")


def test_one_reference_bus_turns_all_angles():
    data = network()
    data["bus"]["1"]["va"] = 0.5
    case = load(data)
    assert np.radians(case.bus["va"]).tolist() == pytest.approx([0, -0.5, -0.5])
    assert case.notes == ()


def test_our_own_files_keep_their_reference_angles():
    case = load(two_references() | {"unlimited": 100.0})
    assert np.radians(case.bus["va"]).tolist() == pytest.approx([0.05, 0.15, 0])
    assert_same_network(case, through_json(case))


def test_current_ratings():
    data = network()
    data["bus"]["3"]["vmax"] = 0.95
    data["branch"]["1"]["c_rating_a"] = data["branch"]["1"].pop("rate_a") / 4
    result = cycleopf.solve(data, bound=None)
    line, vm = result.branch.loc[1], result.bus["vm"]
    currents = [math.hypot(line.pf, line.qf) / vm[1], math.hypot(line.pt, line.qt) / vm[3]]
    assert max(currents) == pytest.approx(25, rel=1e-5)
    assert through_json(result.case).flow_limit == "current"


@pytest.mark.parametrize(
    ("current", "kind", "rating", "notes"),
    [(1.0, "current", 50, 0), (2.0, "apparent", 100, 1), (3.0, "apparent", 100, 0)],
)
def test_of_two_ratings_that_counts_which_implies_the_other(current, kind, rating, notes):
    data = network()
    data["branch"]["1"]["c_rating_a"] = current
    case = load(data)
    assert (case.flow_limit, case.branch.at[1, "rate_a"], len(case.notes)) == (kind, rating, notes)


def test_candidates_and_unknown_tables_are_left_out_with_a_note():
    more = {"ne_branch": keyed({"br_status": 1}, {"br_status": 0}), "reserve": keyed({"mw": 5})}
    case = load(network() | more | {"areas": keyed({"col_1": 1})})
    assert_same_network(case, load(network()))
    assert [note.split(": ")[1] for note in case.notes] == ["ne_branch 1.", "reserve."]


def test_stores_are_in_megawatts():
    stores = keyed(store(current_rating=1.0), store(status=0), store(status=0, energy=-1))
    case = load(network() | {"storage": stores, "time_elapsed": 1.0})
    columns = ["bus", "energy", "discharge_rating", "qmin", "r", "p_loss", "thermal_rating"]
    assert case.storage.loc[1, columns].tolist() == pytest.approx(
        [3, 10, 35, -25, 0.1, 0.5, np.inf]
    )
    assert case.storage["status"].tolist() == [1, 0]
    assert case.periods is None
    assert case.constraint["terms"].tolist() == [{("ps", 1): 1.0}]  # for its current_rating


def test_time_elapsed_is_one_period():
    case = load(network() | {"storage": keyed(store()), "time_elapsed": 0.25})
    assert case.periods.to_dict("list") == {"hours": [0.25]}
    assert "time_elapsed" in case.notes[0]
    assert case.to_powermodels()["time_elapsed"] == 0.25
    assert load(network() | {"time_elapsed": 0.25}).periods is None


def test_time_series_gives_periods():
    case = load(rich_network())
    assert case.periods.to_dict("list") == {
        "hours": [0.5, 0.5],
        "pd_3": [55, 85],  # with the second load, and without the third
        "qd_3": pytest.approx([15, 15]),
        "pmax_2": [150, 100],
        "gen_out": ["", "2"],
        "branch_out": ["1", ""],
    }
    assert case.bus.at[3, "pd"] == 75


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"gen": {"1": {"cost": [[1], [2, 0, 0, 0]]}}}, "of gen 1: cost must be 2 polynomials"),
        ({"storage": {"1": {"energy": [1, 2]}}}, "of storage 1: a varying energy"),
        ({"baseMVA": [1, 2]}, "a varying baseMVA"),
        ({"load": {"9": {"pd": [1, 2]}}}, "of load 9: there is no such load"),
        ({"load": {"1": {"pd": [1]}}}, "pd must be a list of 2 numbers"),
        ({"time_elapsed": [1, 0]}, "time_elapsed must be a positive"),
        ({"gen": {"2": {"gen_status": [0, 1]}}}, "cannot switch it on"),
    ],
)
def test_what_periods_cannot_say_is_refused(series, message):
    data = network() | {"time_series": {"num_steps": 2} | series}
    data["gen"]["2"]["gen_status"] = 0
    with pytest.raises(CaseError, match=message):
        load(data)


def test_ranges():
    data = rich_network()
    data["branch"]["1"] |= {"tm_min": 1.0, "tm_max": 1.0, "ta_min": 0.0, "ta_max": 0.0}
    ranges = load(data).branch[["tap_min", "tap_max", "shift_min", "shift_max"]]
    assert ranges.loc[1].isna().all()
    assert ranges.loc[2].tolist() == pytest.approx([0.9, 1.1, -11.459156, 11.459156])


@pytest.mark.parametrize("odd", [{"tm_min": 0}, {"tm_min": 2}, {"tm_max": None}, {"tm_max": "x"}])
def test_an_odd_range_is_left_out(odd):
    data = network()
    data["branch"]["2"] |= {"tm_min": 0.9, "tm_max": 1.1} | odd
    case = load(data)
    assert "tap_min" not in case.branch
    assert case.notes[0].endswith("left out: branch 2.")


def test_stores_constraints_ranges_and_periods_survive():
    case = load(rich_network())
    assert case.constraint.at["cap", "terms"] == {("pg", 1): 1, ("ps", 1): -2}
    case.flow_limit = "active"
    case.storage = case.storage.drop(columns="source_index").assign(final_energy=12.0)
    case.gen["participation"] = [2.0, np.nan]
    case.branch[["tap_step", "shift_step"]] = [[np.nan, np.nan], [0.01, 0.5]]
    case.bus.loc[2, ["bs_min", "bs_max", "bs_step"]] = 0, 30, 5
    case.periods["pd_1"] = [3.0, 4.0]
    again = through_json(case)
    assert_same_network(case, again)
    assert again.flow_limit == "active"
    pd.testing.assert_frame_equal(again.constraint, case.constraint)
    pd.testing.assert_frame_equal(again.periods, case.periods, check_like=True)


def test_constraints_and_periods_follow_their_rows_when_these_are_renumbered():
    case = load(rich_network())
    case.gen.index = case.gencost.index = ["coal", "gas"]
    case.constraint.at["cap", "terms"] = {("pg", "gas"): 1.0}
    case.periods = pd.DataFrame(
        {"pd_3": [np.nan, 9], "load_scale": [2, 3], "pmax_gas": [7, np.nan]}
    )
    again = through_json(case)
    assert again.constraint.at["cap", "terms"] == {("pg", 2): 1.0}
    expected = [[150, 30, 7], [9, 45, 200]]
    assert np.allclose(again.periods[["pd_3", "qd_3", "pmax_2"]], expected)
    case.periods["rate_a_1"] = 5.0
    with pytest.raises(CaseError, match=r"'rate_a_1' of case\.periods"):
        case.to_powermodels()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"storage": keyed({"status": 1})}, "storage 1: storage_bus is missing"),
        ({"switch": keyed({"status": 1, "state": 1})}, "switch 1: f_bus is missing"),
        ({"flow_limit": "amps"}, "flow_limit must be"),
        ({"constraint": [{"name": "a", "terms": [["pg", 9, 1]]}]}, "constraint 1 needs"),
        ({"convdc": keyed({})}, "DC grid"),
        ({"multinetwork": True}, "multinetwork"),
        ({"time_series": {"from_time_step": 2}}, "time_series needs num_steps"),
        ({"conductors": 3}, "conductors"),
        ({"baseMVA": 0}, "baseMVA"),
        ({"per_unit": "false"}, "per_unit"),
        ({"load": keyed({"load_bus": 9, "pd": 1, "qd": 0})}, "load 1: there is no bus 9"),
        ({"load": [{"load_bus": 3, "pd": 1, "qd": 0}]}, "load must be a dict"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(CaseError, match=message):
        load(network() | change)


def test_idle_storage_and_open_switches_change_nothing():
    idle = {"storage": keyed({"status": 0}), "switch": keyed({"status": 1, "state": 0})}
    assert_same_network(load(network() | idle), load(network()))


def test_all_faults_are_listed():
    data = network()
    del data["bus"]["2"]["vmax"], data["gen"]["2"]["cost"]
    data["branch"]["1"]["br_x"] = "0.1"
    data["branch"]["2"]["c_rating_a"] = "1.0"
    data["gen"]["1"]["ncost"] = 2
    with pytest.raises(CaseError) as caught:
        load(data)
    places = sorted(" ".join(fault.split()[:3]) for fault in caught.value.faults)
    assert places == [
        "branch 1: br_x", "branch 2: c_rating_a", "bus 2: vmax", "gen 1: ncost", "gen 2: cost",
    ]  # fmt: skip


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_file(tmp_path, encoding):
    path = tmp_path / "three.json"
    path.write_text(json.dumps(network(), indent=1), encoding=encoding)
    case = load(path)
    assert case.name == "three"
    assert_same_network(case, load(network()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"bus": {},\n "gen": }', "line 2, column 9"),
        ('{"bus": {"1": {}, "1": {}}}', "'1' appears twice"),
        ("[" * 100_000, "nested too deeply"),
        ("[1, 2]", "is not PowerModels data"),
        ('{"termination_status": "OPTIMAL", "solution": {}}', "PowerModels result"),
    ],
    ids=["syntax", "repeat", "deep", "list", "result"],
)
def test_bad_json_file(tmp_path, text, message):
    path = tmp_path / "bad.json"
    path.write_text(text)
    with pytest.raises(CaseError, match=message):
        load(path)


ODD_VALUES = [
    None,
    True,
    "x",
    -1,
    0,
    1.5,
    10**400,
    1e308,
    math.inf,
    math.nan,
    [],
    [[1]],
    {},
    {"1": 2},
]


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.data())
def test_any_damage_gives_a_case_or_a_case_error(data):
    damaged = copy.deepcopy(rich_network())
    holder, key = damaged, data.draw(st.sampled_from(sorted(damaged)))
    while isinstance(holder[key], dict | list) and holder[key] and data.draw(st.integers(0, 5)):
        holder = holder[key]
        keys = sorted(holder) if isinstance(holder, dict) else range(len(holder))
        key = data.draw(st.sampled_from(keys))
    holder[key] = data.draw(st.sampled_from(ODD_VALUES))
    try:
        outcome = len(load(damaged).bus)
    except CaseError as error:
        outcome = len(error.faults)
    assert outcome > 0


def test_a_store_obeys_powermodels_equations():
    data = network() | {"storage": keyed(store())}
    result = cycleopf.solve(data, bound=None)
    ps, qs = result.storage.loc[1, ["ps", "qs"]] / 50
    lost = 0.01 + 0.1 * (ps**2 + qs**2) / result.bus.at[3, "vm"] ** 2
    # Its energy is free, so it gives all of it.
    assert lost - ps == pytest.approx(0.2 * 0.9, abs=1e-6)
