"""With other outages in each period, `max_switches` is refused only if no topology meets it."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import cycleopf
from cycleopf import CaseError
from cycleopf.search.integer.switching import first
from cycleopf.study.options import Options
from cycleopf.study.study import periods_study
from cycleopf.study.switching import Switching
from networks import make_case
from topologies import is_allowed, random_feeder, with_topology

OUTAGES = pd.DataFrame({"branch_out": [1, 2]})


def star():
    """Buses 2 and 3 each have a tie to bus 1, and the last tie can supply either from the other."""
    lines = [(*ends, 0.02, 0.05) for ends in [(1, 2), (1, 3), (1, 2), (1, 3), (2, 3)]]
    case = make_case([(0, 0), (20, 5), (20, 5)], [(1, 200, 10)], lines)
    case.branch["status"] = [1, 1, 0, 0, 0]
    return case


def test_one_tie_serves_the_outages_of_two_periods():
    day = cycleopf.schedule(star(), OUTAGES, switch=True, max_switches=1)
    assert day.solved and day[0].branch["closed"].tolist() == [False, True, False, False, True]
    with pytest.raises(CaseError, match=r"max_switches=0: that takes 1 switch\."):
        cycleopf.schedule(star(), OUTAGES, switch=True, max_switches=0)


def test_a_tree_for_all_periods_that_the_greedy_choice_misses():
    case = random_feeder(1)
    day = cycleopf.schedule(case, pd.DataFrame({"branch_out": [4, 3, 7]}), radial=True)
    assert day.solved and all(is_allowed(case, own.branch["closed"], True) for own in day)


def test_a_search_that_was_cut_short_claims_no_proof(monkeypatch):
    monkeypatch.setattr(first, "_MOST_GRAPHS", 0)
    with pytest.raises(CaseError, match=r"limit on work\. max_switches=2 is enough"):
        cycleopf.schedule(star(), OUTAGES, switch=True, max_switches=1)


@pytest.mark.parametrize("radial", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_fewest_switches_are_those_of_an_enumeration(seed, radial):
    case, random = cycleopf.load(random_feeder(seed, 5)), np.random.default_rng(seed)
    own = case.branch["status"].to_numpy() > 0
    in_service = [np.arange(len(own)) != k for k in random.choice(len(own), 3, replace=False)]
    in_service = [mask for mask in in_service if is_allowed(case, mask, False)]
    cases = [with_topology(case, mask) for mask in in_service]

    def suits(closed):
        return all(is_allowed(case, closed & mask, radial) for mask in in_service)

    def first_within(most):
        options = Options(switch=True, radial=radial, max_switches=most)
        study = periods_study(case, cases, [""] * len(cases), np.ones(len(cases)), None, options)
        switching, closed = Switching(study), own.copy()
        closed[switching.rows] = first.first_topology(switching)
        return closed

    every = sorted(product([True, False], repeat=len(own)), key=lambda mask: sum(own != mask))
    fewest = next((int(sum(own != mask)) for mask in every if suits(np.array(mask))), None)
    if fewest is None:
        with pytest.raises(CaseError, match="no one topology"):
            first_within(None)
        return
    assert suits(closed := first_within(fewest)) and sum(closed != own) == fewest
    if fewest:
        with pytest.raises(CaseError, match=f"that takes {fewest} switch"):
            first_within(fewest - 1)
