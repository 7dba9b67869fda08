"""Switching against the enumeration of all topologies of small random networks."""

from functools import partial

import numpy as np
import pytest
from pytest import approx

import cycleopf
from cycleopf.run import Run
from cycleopf.search.integer.candidates import Candidates
from cycleopf.search.integer.switching.local_search import LocalSearch
from cycleopf.search.integer.switching.relaxation import relax
from cycleopf.study.options import Options
from cycleopf.study.study import single_study
from cycleopf.study.switching import Switching, Topologies
from networks import add_store, random_case
from topologies import FEATURES, enumerated, is_allowed, random_feeder, random_study


def assert_sets_are_bounded(case, options, costs, seed):
    """Sets around random topologies, from all of them down to one with every branch in doubt."""
    study = single_study(case, Options(**options).for_case(case))
    switching, candidates = Switching(study), Candidates(study, Run(), solve=None)
    topologies, values = np.array(list(costs)), np.array(list(costs.values()))
    random = np.random.default_rng(seed)
    for share in (1.0, 0.7, 0.5, 0.3):
        undecided = random.random(len(case.branch)) < share
        closed = random.choice(topologies) & ~undecided
        least = values[(topologies == closed)[:, ~undecided].all(axis=1)].min()
        narrowed = switching.narrowed(Topologies(closed, undecided))
        assert -np.inf < relax(switching, narrowed, candidates).bound <= least + 1e-6 * abs(least)


def assert_agrees(seed, feature, radial, most):
    case, options = random_study(seed, feature, radial)
    costs = enumerated(case, radial, most, **options)
    options |= {"switch": True, "radial": radial, "max_switches": most}
    result = cycleopf.solve(case, gap=1e-3, **options)
    assert result.solved == bool(costs)
    if costs:
        assert result.objective == approx(min(costs.values()), rel=1e-5)
        assert tuple(result.branch["closed"]) in costs and result.gap <= 1e-3
        assert_sets_are_bounded(case, options, costs, seed)


@pytest.mark.parametrize(("seed", "feature"), list(enumerate(FEATURES)))
def test_each_feature(seed, feature):
    radial = seed % 3 == 0
    assert_agrees(seed, feature, radial, most=2 if radial else 1)


@pytest.mark.parametrize(("seed", "radial"), [(3, False), (3, True)])
def test_branching_alone_finds_the_optimum(seed, radial, monkeypatch):
    monkeypatch.setattr(LocalSearch, "improve", lambda self: None)
    case, _ = random_study(seed, "plain", radial)
    result = cycleopf.solve(case, switch=True, radial=radial, gap=1e-5)
    assert result.objective == approx(min(enumerated(case, radial).values()), rel=1e-5)
    assert is_allowed(case, result.branch["closed"], radial) and result.gap <= 1e-5


def test_one_topology_serves_a_schedule_with_a_store():
    add_store(case := random_feeder(5), 4, 10, 20, 0.9)
    day = partial(cycleopf.schedule, periods=[0.5, 1.1], ramp=0.3)
    result = day(case, radial=True, max_switches=2, gap=1e-4)
    assert result.objective == approx(min(enumerated(case, True, 2, day).values()), rel=1e-5)
    assert result[0].branch["closed"].equals(result[1].branch["closed"]) and result.gap <= 1e-4


def test_with_commitment():
    case = random_case(7, 4)
    case.branch = case.branch[:5]
    case.gen["pmin"], case.gencost["c0"] = 20.0, 300.0
    result = cycleopf.solve(case, commit=True, switch=True, max_switches=1, gap=1e-3)
    costs = enumerated(case, most=1, commit=True)
    assert result.objective == approx(min(costs.values()), rel=1e-5) and result.gap <= 1e-3
    assert not result.gen["on"].all()


def test_with_taps_on_steps():
    case = random_feeder(4)
    case.branch["rate_a"] = np.inf
    case.branch.loc[[1], ["tap_min", "tap_max", "tap_step"]] = 0.94, 1.06, 0.04
    options = {"controls": ["tap"], "objective": "loss"}
    result = cycleopf.solve(case, radial=True, max_switches=2, gap=1e-3, **options)
    assert result.objective == approx(min(enumerated(case, True, 2, **options).values()), rel=1e-5)
    assert result.ac_feasible and result.gap <= 1e-3
