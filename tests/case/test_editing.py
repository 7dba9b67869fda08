"""`load` of a case that a user has edited."""

import pickle
from math import inf

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from cycleopf.case import Case, load
from cycleopf.errors import CaseError
from cycleopf.schema import BRANCH, GEN, WHOLE_COLUMNS
from networks import CASES

TABLES = ("bus", "gen", "branch", "gencost", "dcline")


@pytest.fixture
def case():
    return load(CASES / "awkward" / "version1.m")


def appended(table, label, **values):
    return pd.concat([table, pd.DataFrame([values], index=[label])])


@pytest.mark.parametrize("duplicate", [load, Case.copy, lambda c: pickle.loads(pickle.dumps(c))])
def test_copies_are_equal_and_independent(case, duplicate):
    twin = duplicate(case)
    assert (type(twin), twin.name, twin.path) == (Case, "version1", case.path)
    for name in TABLES:
        assert_frame_equal(getattr(twin, name), getattr(case, name))
    twin.bus.loc[2, "pd"] = 1
    twin.gencost.loc[1, "c1"] = 1
    twin.gen.index.name = "unit"
    assert (case.bus.loc[2, "pd"], case.gencost.loc[1, "c1"], case.gen.index.name) == (
        67,
        17,
        "gen",
    )


def test_appended_rows_take_defaults_and_the_input_is_left_alone(case):
    case.bus = appended(case.bus, 9.0, pd=5, vmin=0.9, vmax=1.1)
    case.branch = appended(case.branch, "new", from_bus=5, to_bus=9, r=0, x=0.1)
    case.gen = appended(case.gen, 10, bus=9, pmin=0, pmax=9, qmin=-inf, qmax=inf)
    case.gencost = appended(case.gencost, 10, points=[[0, 0], [0, 0], [9, 90]])
    before = case.copy()
    loaded = load(case)
    for name in TABLES:
        assert_frame_equal(getattr(case, name), getattr(before, name))
        assert_frame_equal(getattr(load(loaded), name), getattr(loaded, name))
        table = getattr(loaded, name)
        assert all(table[column].dtype == np.int64 for column in table if column in WHOLE_COLUMNS)
    assert loaded.bus.index.dtype == np.int64
    line = {"from_bus": 5, "to_bus": 9, "r": 0, "x": 0.1}
    assert loaded.branch.loc["new"].to_dict() == BRANCH | line
    assert loaded.gen.loc[10, "status"] == 1
    assert loaded.gencost.loc[10, ["c1", "points"]].tolist() == [0, ((0, 0), (9, 90))]


def test_costs_follow_their_generators(case):
    case.qcost = pd.DataFrame({"c2": [0.5]}, index=[3])
    case.gen = case.gen.loc[[3, 1]]
    loaded = load(case)
    assert loaded.gencost["c1"].to_dict() == {3: 31, 1: 17}
    assert loaded.gencost.index.tolist() == loaded.qcost.index.tolist() == [3, 1]
    assert loaded.qcost[["c2", "c1"]].to_numpy().tolist() == [[0.5, 0], [0, 0]]
    assert loaded.qcost["points"].tolist() == [None, None]


def test_renumbered_generators_are_not_given_other_costs(case):
    case.gen = case.gen.reset_index(drop=True)
    with pytest.raises(CaseError, match=r"gen row 0 \(at bus 1\): gencost has no row"):
        load(case)


def test_repeated_labels_pass_only_where_they_are_unambiguous(case):
    case.branch = pd.concat([case.branch, case.branch.loc[[2]]])
    case.gen = pd.concat([case.gen, case.gen.loc[[2]]])
    with pytest.raises(CaseError, match="row labels repeat"):
        load(case)
    case.gencost = pd.concat([case.gencost, case.gencost.loc[[2]]])
    assert load(case).gencost["c1"].tolist() == [17, 26, 31, 26]


def test_matpower_conventions_hold_for_edits(case):
    case.branch.loc[1, ["rate_a", "tap", "angmin", "angmax"]] = 0
    case.branch.loc[2, ["angmin", "angmax"]] = [-400, 0]
    case.gen["status"] = [2, -1, 0]
    case.branch["status"] = case.branch["r"] < 0.02
    loaded = load(case)
    limits = loaded.branch.loc[[1, 2], ["rate_a", "tap", "angmin", "angmax"]]
    assert limits.to_numpy().tolist() == [[inf, 1, -inf, inf], [80, 1, -inf, 0]]
    assert loaded.gen["status"].tolist() == [1, 0, 0]
    assert loaded.branch["status"].tolist() == [1, 0, 1, 0, 1, 0]


def test_dropped_added_and_retyped_columns(case):
    case.gen = case.gen[["bus", "pmin", "pmax", "qmin", "qmax"]].astype("Float64").assign(owner="A")
    case.bus = case.bus.reset_index().astype(object)
    case.gencost.loc[2, "c3"] = 1e-4
    case.dcline = None
    loaded = load(case)
    assert set(loaded.gen) == {*GEN, "owner"}
    assert loaded.bus["pd"].to_dict() == {1: 0, 2: 67, 3: 28, 4: 74, 5: 17}
    assert loaded.bus["pd"].dtype == loaded.gen["pmax"].dtype == np.float64
    assert loaded.gencost["c3"].tolist() == [0, 1e-4, 0]
    assert len(loaded.dcline["loss0"]) == 0


def test_lost_bus_numbers_do_not_move_the_loads(case):
    case.bus = pd.concat([case.bus, case.bus.loc[[5]]], ignore_index=True)
    with pytest.raises(CaseError, match="lost its bus numbers"):
        load(case)


def test_repr(case):
    assert "version1: 5 buses, 3 generators, 6 branches, 186 MW of load" in repr(case)


@pytest.mark.parametrize(
    ("table", "column", "meant"),
    [("branch", "BR_STATUS", "status"), ("gen", "in_service", "status"), ("bus", "p_mw", "pd")],
)
def test_an_edit_under_another_programs_name_is_not_lost(case, table, column, meant):
    getattr(case, table)[column] = 0
    with pytest.raises(CaseError, match=f"{column}, which is not read; its name is {meant}"):
        load(case)


def test_a_misspelt_attribute_is_not_lost(case):
    case.baseMVA = 50
    with pytest.raises(CaseError, match="baseMVA, which is not read; its name is base_mva"):
        load(case)


def test_an_extension_is_refused_and_any_other_attribute_is_noted(case):
    case.author, case._cache = "me", {}
    case.gen["c1"] = 3
    attributes, columns = load(load(case)).notes
    assert attributes.endswith("not read: author.") and columns.endswith("gencost: c1.")
    case.reserves = {"req": [60]}
    with pytest.raises(CaseError, match="`reserves` holds reserves"):
        load(case)


@pytest.mark.parametrize(("given", "meant"), [("tap_min", "tap_min"), ("rateA", "rate_a")])
def test_an_attribute_of_a_table_is_not_taken_for_a_column(case, given, meant):
    setattr(case.branch, given, 0.9)
    with pytest.raises(CaseError, match=rf'set the column branch\["{meant}"\]'):
        load(case)


def test_a_pickle_of_the_first_release_opens(case):
    old = object.__new__(Case)
    released = ("name", "base_mva", *TABLES, "qcost", "dclinecost", "path", "origin")
    vars(old).update({name: getattr(case, name) for name in released})
    opened = pickle.loads(pickle.dumps(old))
    assert opened.add_storage(2, energy_rating=4, charge_rating=1, discharge_rating=1) == 1
    assert_frame_equal(load(opened).gen, case.gen)
