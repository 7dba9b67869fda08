"""A case that is as its last check left it is not checked again, and no edit passes for none."""

import copy
from math import inf, nan

import numpy as np
import pandas as pd
import pytest

from cycleopf import CaseError, load
from cycleopf.case import case as case_module
from cycleopf.case.changes import Scenario, apply_scenario
from cycleopf.case.loading import load_without
from cycleopf.formats import frames
from cycleopf.formats.frames import column_arrays, overwrite
from networks import CASES

CELLS = [nan, inf, -inf, -1, 0, 0.5, 2, 1e30, True, None, "1", pd.NA]
TABLES = ["bus", "gen", "branch", "gencost", "storage", "constraint", "reserve"]


@pytest.fixture
def case():
    case = load(CASES / "saved/storage_v2.json")
    case.add_reserve("all", [1, 2], 5)
    case.gen["tags"] = [["a"], []]
    return load(case)


def outcome(case):
    try:
        found = vars(load(case))
    except CaseError as error:
        return str(error)
    return {
        name: (value.to_csv(), value.dtypes.tolist()) if isinstance(value, pd.DataFrame) else value
        for name, value in found.items()
    }


def assert_as_in_a_full_check(case):
    assert outcome(case) == outcome(copy.copy(case))  # which has the tables, but no fingerprint


def test_only_an_edit_other_than_of_loads_is_checked_again(case, monkeypatch):
    calls, full = [], case_module.checked
    monkeypatch.setattr(case_module, "checked", lambda *given: calls.append(1) or full(*given))
    scaled = load(apply_scenario(load(case), [], Scenario("peak", 1.5)))
    scaled.bus["qd"] += 1
    assert load(scaled).bus["pd"].tolist() == [0, 75] and not calls
    assert case.bus["pd"].tolist() == [0, 50]
    scaled.gen.loc[1, "pmax"] += 1
    assert load(load(scaled)).gen["pmax"].equals(scaled.gen["pmax"]) and len(calls) == 1


@pytest.mark.filterwarnings("ignore:Setting an item of incompatible dtype")
@pytest.mark.parametrize("table", TABLES)
def test_an_edit_of_any_cell_is_seen(case, table):
    random = np.random.default_rng(0)
    for column in getattr(case, table):
        frame = getattr(edited := case.copy(), table)
        cell = CELLS[random.integers(len(CELLS))]
        try:
            frame.loc[frame.index[-1], column] = cell
        except (TypeError, ValueError):  # the column's type cannot hold it
            frame[column] = [*frame[column].iloc[:-1], cell]
        assert_as_in_a_full_check(edited)


@pytest.mark.parametrize(
    "edit",
    [
        "case.bus.loc[2, 'pd'] = float('nan')",
        "case.bus.loc[2, 'qd'] = float('inf')",
        "case.bus['pd'] = [0, 60]",
        "case.bus['pd'] = case.bus['pd'].astype('Float64')",
        "case.gen['pmin'] = case.gen['pmin'].astype('Float64')",
        "case.bus = case.bus.drop(columns='qd')",
        "case.bus.index = case.bus.index + 1",
        "case.bus.index.name = None",
        "column_arrays(case.gen)[9][0] = 1e6",
        "case.gen = case.gen.rename(columns={'pmin': 'pmax', 'pmax': 'pmin'})",
        "case.gen = case.gen.iloc[::-1].set_axis(case.gen.index)",
        "case.branch.tap_min = 0.9",
        "case.constraint['terms'].iloc[0]['pg', 9] = 1.0",
        "case.constraint['total'] = 0",
        "case.dcline = None",
        "case.dcline['Pmax'] = 1",
        "case.base_mva = -1",
        "case.baseMVA = 50",
        "case.notes = 'One note.'",
        "case.periods = [1, 2]",
    ],
)
def test_other_edits_are_seen(case, edit):
    exec(edit, {"case": case, "column_arrays": column_arrays})
    assert_as_in_a_full_check(case)


def test_a_loaded_case_shares_nothing_that_can_be_edited(case):
    twin = load(case)
    twin.gen.loc[1, "tags"].append("b")
    twin.constraint["terms"].iloc[0].clear()
    twin.bus.loc[2, "pd"] = 1
    assert case.gen.loc[1, "tags"] == ["a"] and case.constraint["terms"].iloc[0]
    assert case.bus.loc[2, "pd"] == 50


def test_a_cell_that_cannot_be_pickled_is_no_obstacle(case):
    case.gen["rule"] = [lambda: 1, None]
    assert load(load(case)).gen.loc[1, "rule"]() == 1


def test_an_error_that_one_study_forgave_stops_another(case):
    case.gen["min_up"] = -1.0
    with pytest.raises(CaseError, match="min_up is -1"):
        load(load_without(case, ["commit"]))


@pytest.mark.parametrize(
    "path", [*CASES.glob("saved/*.json"), *CASES.glob("operations/*.m")], ids=lambda p: p.name
)
def test_a_second_check_of_a_file_would_change_nothing(path):
    assert_as_in_a_full_check(load_without(path, ["costs", "limits", "reactive limits"]))


@pytest.fixture(params=["blocks", "public"])
def either_way(request, monkeypatch):
    """A later pandas may lack the private blocks."""
    if request.param == "public":
        monkeypatch.setattr(frames, "_blocks", lambda frame: None)


def test_a_change_of_type_or_of_a_cell_is_seen_either_way(either_way, case):
    assert load(apply_scenario(case, [], Scenario("peak", 1.5))).bus["pd"].tolist() == [0, 75]
    retyped = case.copy()
    retyped.gen["pmin"] = retyped.gen["pmin"].astype("Float64")
    assert_as_in_a_full_check(retyped)
    case.gen.loc[1, "pmin"] = 1e6
    with pytest.raises(CaseError, match="pmin"):
        load(case)


def test_columns_are_read_and_written_as_pandas_has_them(either_way):
    frame = pd.DataFrame({"a": [1.0, 2], "b": [1, 2], "c": ["x", None], "d": [3.0, 4]})
    frame["e"], frame["f"] = pd.array([1, 2], "Int64"), pd.date_range("2031-01-01", periods=2)
    overwrite(frame, {"d": np.array([5.0, 6]), "b": np.array([0.5, 1]), "a": np.zeros(2)})
    assert frame[["a", "b", "d"]].to_numpy().tolist() == [[0, 0.5, 5], [0, 1, 6]]
    frame["g"] = pd.Categorical([1.0, 2.0])
    overwrite(frame, {"g": np.array([7.0, 8])})
    assert frame["g"].tolist() == [7, 8]
    for cells, (_, column) in zip(column_arrays(frame), frame.items(), strict=True):
        assert pd.Series(cells, dtype=column.dtype).equals(column)
