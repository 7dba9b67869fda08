"""Building a network from nothing, and adding to one."""

from math import inf

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import cycleopf
from cycleopf import Case, CaseError, load
from networks import pypower_optimum

TABLES = ("bus", "gen", "branch", "gencost", "storage", "constraint")
STORE = {"energy_rating": 120, "charge_rating": 30, "discharge_rating": 30}


@pytest.fixture
def case():
    return load("case9")


def test_a_network_from_nothing_has_the_optimum_found_by_hand_and_by_pypower():
    case = Case()
    west, east = case.add_bus(name="West"), case.add_bus(pd=100)
    labels = [
        case.add_gen(west, pmax=60, qmin=-50, qmax=50, c1=10),
        case.add_gen(bus=east, pmax=200, qmin=-50, qmax=50, c1=30, c0=7),
        case.add_branch(west, east, x=0.1, rate_a=500),
    ]
    assert [west, east, *labels] == [1, 2, 1, 2, 1]
    assert case.bus["type"].tolist() == [2, 2]
    assert cycleopf.solve(case).objective == approx(60 * 10 + 40 * 30 + 7)
    assert pypower_optimum(case)["f"] == approx(1807)


def test_a_stock_case_can_be_built_row_by_row(case):
    built = Case("case9")
    for number, row in case.bus.iterrows():
        built.add_bus(number, **row)
    for label, row in case.gen.iterrows():
        built.add_gen(**row, **case.gencost.loc[label])
    for _, row in case.branch.iterrows():
        built.add_branch(**row)
    for name in TABLES:
        assert_frame_equal(getattr(built, name), getattr(case, name), check_like=True)


def test_added_rows_mix_with_edits(case):
    case.gen = case.gen.drop(3).drop(columns="apf").assign(owner="A")
    case.gencost.loc[1, "c3"] = 1e-6
    case.add_constraint("last", {("pf", 9): 1}, upper=90)
    case.branch = case.branch.drop(9)
    assert case.add_gen(5, pmax=9, points=[(0, 0), (9, 90)], owner="B") == 4
    assert case.add_gen(7, pmax=9, qg=2, c4=1e-9) == 5
    assert case.add_branch(9, 4, x=0.1, tap_min=0.9, tap_max=1.1, rate_a=0) == 10
    assert case.add_storage(5, **STORE) == 1
    case.constraint = case.constraint.drop("last")
    assert case.add_constraint("new", {("ps", 1): 1, ("pg", 4): -2}, lower=0) == "new"
    loaded = load(case)
    assert loaded.gencost[["c1", "c3", "c4"]].to_numpy().tolist() == [
        [5, 1e-6, 0], [1.2, 0, 0], [0, 0, 0], [0, 0, 1e-9],
    ]  # fmt: skip
    assert loaded.gencost["points"].tolist() == [None, None, ((0, 0), (9, 90)), None]
    assert loaded.gen.loc[4, ["qmin", "pmin", "owner"]].tolist() == [-inf, 0, "B"]
    assert loaded.bus.loc[[5, 7], "type"].tolist() == [2, 1]
    assert loaded.branch["tap_min"].dropna().to_dict() == {10: 0.9}
    assert loaded.branch.loc[10, "rate_a"] == inf
    assert loaded.constraint.loc["new"].tolist() == [{("ps", 1): 1, ("pg", 4): -2}, 0, inf, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda case: case.add_bus(3), "there already is a bus 3"),
        (lambda case: case.add_bus("North"), "must be a whole number"),
        (lambda case: case.add_bus(p_mw=5), r"no column p_mw \(did you mean pd\?\)"),
        (lambda case: case.add_bus(vmin=1.2), "vmin 1.2 is above vmax 1.1"),
        (lambda case: case.add_gen(10, pmax=5), "there is no bus 10"),
        (lambda case: case.add_gen(5), "pmax must be given"),
        (lambda case: case.add_gen(5, pmax="9 MW"), "pmax is '9 MW', not a number"),
        (lambda case: case.add_gen(5, pmax=9, cost=3), "no column cost"),
        (lambda case: case.add_gen(5, pmax=9, c1=2, points=[(0, 0), (9, 9)]), "both points and"),
        (lambda case: case.add_branch(1, 1, x=0.1), "both ends"),
        (lambda case: case.add_branch(1, "2", x=0.1), "to_bus must be a bus's number"),
        (lambda case: case.add_branch(1, 2, x=float("nan")), "x is missing"),
        (lambda case: case.add_storage(5, energy=200, **STORE), "energy 200 is above"),
        (lambda case: case.add_constraint("a", {("pg", 9): 1}, upper=1), "there is no gen row 9"),
        (lambda case: case.add_constraint("a", {("pg", 1): 1}), "needs a lower or an upper"),
        (lambda case: case.add_constraint("cap", {("pg", 1): 1}, upper=1), "given twice"),
        (lambda case: case.add_constraint({("pg", 1): 1}, 5), "its name must be text"),
    ],
)
def test_a_fault_is_raised_at_the_call_and_changes_nothing(case, call, message):
    case.add_constraint("cap", {("pg", 2): 1}, upper=100)
    before = case.copy()
    with pytest.raises(CaseError, match=message):
        call(case)
    for name in TABLES:
        assert_frame_equal(getattr(case, name), getattr(before, name))


def test_one_cost_does_not_make_the_other_generators_free(case):
    case.gencost = None
    with pytest.raises(CaseError, match="the other generators have no costs"):
        case.add_gen(5, pmax=9, c1=3)
    case.add_gen(5, pmax=9)
    assert case.gencost is None


def test_an_empty_case_says_so_and_the_released_constructor_works(case):
    with pytest.raises(CaseError, match="the case has no buses"):
        cycleopf.solve(Case())
    by_hand = Case("nine", 100, case.bus, case.gen, case.branch, case.gencost)
    assert cycleopf.solve(by_hand).objective == approx(5296.69, abs=0.01)  # MATPOWER's
    assert Case().bus is not Case().bus


@pytest.mark.parametrize("duplicate", [Case.copy, load])
def test_a_copy_shares_no_list_or_dict(case, duplicate):
    case.add_constraint("cap", {("pg", 2): 1}, upper=100)
    case.periods = pd.DataFrame({"gen_out": [[1], [2]]})
    case.gen["tags"], case.notes = [["a"], [], []], ["Mine."]
    twin = duplicate(case)
    case.constraint.loc["cap", "terms"].clear()
    case.periods.loc[0, "gen_out"].clear()
    case.gen.loc[1, "tags"].clear()
    case.notes.clear()
    assert twin.constraint.loc["cap", "terms"] == {("pg", 2): 1}
    assert (twin.periods.loc[0, "gen_out"], twin.gen.loc[1, "tags"]) == ([1], ["a"])
    assert list(twin.notes) == ["Mine."]
