"""`ptdf` and `lodf`, against PYPOWER and against the DC flow itself."""

import numpy as np
import pandas as pd
import pytest
from pypower.api import ext2int, makeLODF, makePTDF
from pytest import approx

import cycleopf
from cycleopf import CaseError, lodf, power_flow, ptdf
from flows import dispatched_case


def test_the_factors_of_case14():
    assert ptdf("case14").loc[1, 2] == approx(-0.838019, abs=1e-6)
    assert lodf("case14").loc[3, 1] == approx(-0.168846, abs=1e-6)


def test_the_factors_are_pypowers_with_any_slack():
    case = cycleopf.load("case300")  # which has gaps in its bus numbers and a negative reactance
    inner = ext2int(case.to_pypower())
    arrays = case.base_mva, inner["bus"], inner["branch"]
    weights = pd.Series(np.random.default_rng(0).random(300), case.bus.index)
    for ours, theirs in ((case.bus.index[40], 40), (weights, weights.to_numpy()), (None, None)):
        np.testing.assert_allclose(
            ptdf(case, ours), factors := makePTDF(*arrays, theirs), atol=1e-9
        )
    table = lodf(case).to_numpy()
    splits = np.isnan(table).all(axis=0)
    with np.errstate(all="ignore"):
        theirs = makeLODF(inner["branch"], factors)
    np.testing.assert_allclose(table[:, ~splits], theirs[:, ~splits], atol=1e-8)
    assert splits.sum() == 89


def awkward_case():
    """With shifters, a loop of zero impedances, a branch that is out and a second island."""
    case = dispatched_case(1)
    first, second, far, farther = (case.add_bus(pd=k) for k in (9, 5, 7, 3))
    for ends in ((3, first), (first, second), (second, 3), (4, 8)):
        case.add_branch(*ends, x=0)
    for ends, x in (((second, 7), 0.1), ((far, farther), 0.1), ((farther, far), 0.3)):
        case.add_branch(*ends, x=x, shift=1.0)
    case.add_gen(far, pmax=50)
    case.add_bus(type=4)
    case.branch.loc[12, "status"] = 0
    return case


@pytest.mark.parametrize("slack", [None, "distributed"])
def test_ptdf_gives_the_change_in_the_dc_flow(slack):
    case = awkward_case()
    before = power_flow(case, slack=slack, method="dc").branch["pf"]
    more = pd.Series(np.random.default_rng(0).uniform(-5, 5, len(case.bus)), case.bus.index)
    case.bus["pd"] -= more
    change = power_flow(case, slack=slack, method="dc").branch["pf"] - before
    np.testing.assert_allclose(ptdf(case, slack) @ more, change, atol=1e-4)


def test_lodf_gives_the_dc_flow_without_each_branch():
    case = awkward_case()
    table, before = lodf(case), power_flow(case, method="dc").branch["pf"]
    for lost in case.branch.index[10:]:
        less = case.copy()
        less.branch.loc[lost, "status"] = 0
        after = power_flow(less, method="dc").branch["pf"]
        np.testing.assert_allclose(before + table[lost] * before[lost], after, atol=1e-4)


def test_a_slack_that_makes_no_sense_is_refused():
    for slack, text in [
        (99, "no bus 99 in service"), ({1: -1, 2: 2}, "from 0 up"), ({1: "a"}, "from 0 up"),
        ({}, "not all 0"), ("north", "not 'north'"),
    ]:  # fmt: skip
        with pytest.raises(CaseError, match=text):
            ptdf("case9", slack)
