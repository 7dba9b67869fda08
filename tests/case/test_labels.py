"""Renumbered rows never get another row's cost or constraint; edits by label keep working."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cycleopf
from cycleopf import Case, CaseError, load

NEW = {"bus": 2, "pmin": 0, "pmax": 50, "qmin": -9, "qmax": 9}


def recounted(table, start=1, name=None):
    return table.set_axis(pd.RangeIndex(start, start + len(table), name=name))


@pytest.fixture(scope="module")
def stock():
    return {name: load(name) for name in ("case5", "case24_ieee_rts", "case118")}


@pytest.fixture
def case(stock):
    return stock["case118"].copy()


def test_dropping_by_label_gives_matpowers_cost_and_so_does_renumbering_both(case):
    case.gen = case.gen.drop(1)
    assert cycleopf.solve(case, bound=None).objective == approx(129_682, abs=1)
    case.gen, case.gencost = recounted(case.gen), recounted(case.gencost.drop(1))
    assert cycleopf.solve(case, bound=None).objective == approx(129_682, abs=1)


SLIPS = {
    "drop and count": lambda gen: recounted(gen.drop(1)),
    "keep the name": lambda gen: recounted(gen.drop(1), name="gen"),
    "count from 0": lambda gen: gen.reset_index(drop=True),
    "sort under the old index": lambda gen: gen.sort_values("pmax").set_axis(gen.index),
    "edit as well": lambda gen: recounted(gen.drop(3).assign(pmax=gen["pmax"] * 1.1, pg=0)),
    "ignore_index": lambda gen: pd.concat([gen, pd.DataFrame([NEW])], ignore_index=True),
}
REPAIRS = {
    "none": lambda case: case.gencost,
    "add and drop rows": lambda case: case.gencost.reindex(case.gen.index).fillna({"c1": 5}),
    "scale": lambda case: case.gencost.assign(c1=case.gencost["c1"] * 2),
}


@pytest.mark.parametrize("repair", REPAIRS)
@pytest.mark.parametrize("slip", SLIPS)
def test_renumbering_generators_alone_is_refused(case, slip, repair):
    case.gen = SLIPS[slip](case.gen)
    case.gencost = REPAIRS[repair](case)
    for twin in (case, case.copy(), pickle.loads(pickle.dumps(case))):
        with pytest.raises(CaseError, match=r"gen was renumbered \(row \d+ is now row \d+\)"):
            load(twin)
    for call in (case.to_pypower, lambda: case.add_gen(**NEW)):
        with pytest.raises(CaseError, match="renumbered"):
            call()


def test_a_case_that_was_put_together_by_hand_is_watched_too(case):
    gen = recounted(case.gen.drop(1))
    with pytest.raises(CaseError, match="seems to have been renumbered"):
        load(Case("mine", 100, case.bus, gen, case.branch, case.gencost))


def test_twins_with_different_costs_are_not_mixed_up(case):
    case.gen.loc[55], case.gencost.loc[55] = case.gen.loc[54], {"c1": 1.0}
    case = load(case)
    case.gen = case.gen.drop(54)
    assert load(case).gencost.loc[55, "c1"] == 1
    case.gen = recounted(case.gen)
    with pytest.raises(CaseError, match="renumbered"):
        load(case)


@pytest.mark.parametrize("seed", range(60))
def test_each_unit_keeps_its_own_cost_or_the_case_is_refused(stock, seed):
    random = np.random.default_rng(seed)
    case = list(stock.values())[seed % 3].copy()
    case.gen["own"] = case.gencost["c1"]
    keep = np.sort(random.choice(case.gen.index, random.integers(1, len(case.gen) + 1), False))
    case.gen = case.gen.loc[random.permutation(keep) if random.random() < 0.3 else keep]
    for column in random.choice(["pmax", "qmax", "pg", "vg"], random.integers(3), False):
        case.gen[column] *= np.where(random.random(len(keep)) < random.random(), 1.01, 1)
    assert load(case).gencost["c1"].tolist() == case.gen["own"].tolist()

    both = case.copy()
    both.gen, both.gencost = recounted(case.gen), recounted(case.gencost.loc[case.gen.index])
    assert load(both).gencost["c1"].tolist() == case.gen["own"].tolist()

    case.gen = recounted(case.gen, name="gen" if seed % 2 else None)
    try:
        assert load(case).gencost["c1"].tolist() == case.gen["own"].tolist()
    except CaseError as error:
        assert "renumbered" in str(error)


def test_what_only_looks_like_renumbering_passes(stock):
    case = stock["case5"].copy()
    case.gen.loc[:, case.gen.columns != "bus"] = case.gen.drop(columns="bus").loc[1].to_numpy()
    case = load(case)
    case.gen.loc[[3, 4], "bus"] = [4, 3]  # two like units trade places
    assert load(case).gencost.equals(case.gencost)

    case = stock["case5"].copy()
    case.gen = recounted(case.gen.drop(5))  # changes no label
    assert load(case).gencost["c1"].tolist() == [14, 15, 30, 40]
    case.gen = recounted(case.gen.drop(1))
    case.gencost = pd.DataFrame({"c1": [1, 2, 3]}, index=case.gen.index)
    assert load(case).gencost["c1"].tolist() == [1, 2, 3]


def test_constraints_and_periods_do_not_pass_to_other_rows(stock):
    case = stock["case5"].copy()
    case.add_constraint("first", {("pf", 1): 1}, upper=300)
    case.add_constraint("tie", {("pt", 3): 1, ("pt", 4): 1}, upper=400)
    case.periods = pd.DataFrame({"branch_out": [None, 5]})
    case = load(case)
    case.branch = case.branch.drop(2)
    assert len(load(case).constraint) == 2
    case.branch = recounted(case.branch)
    with pytest.raises(CaseError) as caught:
        load(case)
    tie, periods = caught.value.faults
    assert "constraint 'tie' still has the old labels" in tie and "periods still" in periods
    case.constraint, case.periods = case.constraint.drop("tie"), None
    case.add_constraint("tie", {("pt", 2): 1, ("pt", 3): 1}, upper=400)
    assert len(load(case).constraint) == 2
