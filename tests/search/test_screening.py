"""The guesses that make a solve smaller, none of which may change its answer."""

import numpy as np
import pytest
from pytest import approx

import cycleopf
from cycleopf import tuning
from cycleopf.model.ac.polar import PolarProblem
from cycleopf.model.cone.problem import build_problem
from cycleopf.model.cone.screening import idle_ratings
from cycleopf.model.ordering import ramped_pairs
from cycleopf.network.transport import cheapest_transport
from cycleopf.search.ramps import LazyRamps
from cycleopf.search.starts import Problem
from cycleopf.study.options import Options
from cycleopf.study.study import periods_study, single_study
from networks import make_case


def study_of(case, scales=(), ramp=None):
    case = cycleopf.load(case)
    options, periods = Options().for_case(case), [case.copy() for _ in scales]
    for period, scale in zip(periods, scales, strict=True):
        period.bus[["pd", "qd"]] *= scale
    if not periods:
        return single_study(case, options)
    return periods_study(case, periods, [""] * len(periods), np.ones(len(periods)), ramp, options)


def test_transport_fills_the_rated_line_and_takes_the_rest_from_the_dear_unit():
    case = make_case([(0, 0), (100, 0)], [(1, 200, 10), (2, 200, 30)], [(1, 2, 0.001, 0.01)])
    case.branch["rate_a"] = 40.0
    study = study_of(case)
    flow, output, price = cheapest_transport(study.network, study.objective)
    assert flow == approx([0.4 * tuning.TRANSPORT_CAPACITY], rel=1e-3)
    assert output.sum() == approx(1.0, rel=0.05)
    assert price * study.objective.scale / 100 == approx([10, 30], rel=1e-3)


@pytest.mark.parametrize("small", [0, 600], ids=["transport", "rough flows"])
def test_the_bound_is_the_same_without_the_idle_ratings(monkeypatch, small):
    case = cycleopf.load("pglib_opf_case200_activ")
    whole = cycleopf.solve(case, method="soc")
    monkeypatch.setattr(tuning, "SCREENED_BRANCHES", small)
    monkeypatch.setattr(tuning, "IDLE_FEWEST", 0.0)
    study = study_of(case)
    assert idle_ratings(build_problem(study.network, study.objective)).mean() > 0.5
    assert cycleopf.solve(case).lower_bound == approx(whole.lower_bound, rel=2e-6)


@pytest.mark.parametrize(("degrees", "rows"), [(30, 0), (2, 1)])
def test_an_angle_limit_has_a_row_unless_the_rating_implies_it(degrees, rows):
    """50 MVA over x = 0.1 turn the voltage by about 2.9°."""
    case = make_case([(0, 0), (100, 0)], [(1, 200, 10), (2, 200, 30)], [(1, 2, 0.0, 0.1)])
    case.branch[["rate_a", "angmin", "angmax"]] = [50.0, -degrees, degrees]
    study = study_of(case)
    assert len(PolarProblem(study.network, study.objective).angle_limited) == rows
    va = cycleopf.solve(case).bus["va"]
    assert (va[1] - va[2] == approx(degrees, abs=1e-4)) == bool(rows)


def test_the_forecast_sees_the_unit_that_must_follow_a_slow_one(monkeypatch):
    """The cheapest unit alone could serve both periods, but for its ramp. The dearest is idle."""
    monkeypatch.setattr(tuning, "FEW_RAMPS", 0)
    case = make_case([(100, 0)], [(1, 200, 10), (1, 200, 20), (1, 200, 900)], [])
    study = study_of(case, [0.5, 1.1], ramp=0.25)
    ramps = LazyRamps(study.network)
    assert ramps.foresee(Problem(study.network, study.objective))
    relaxed = ramps.relaxed(study.network)
    assert np.isfinite(relaxed.link("ramp").upper).tolist() == [True, True, False]
    day = cycleopf.schedule(case, [0.5, 1.1], ramp=0.25)
    assert day.gen["pg"].tolist() == approx([50, 0, 0, 100, 10, 0], abs=1e-3)


@pytest.mark.parametrize(("bus", "pairs"), [(2, [[0, 1], [2, 3]]), (1, [])])
def test_the_units_of_a_period_are_kept_for_last_unless_they_share_a_bus(bus, pairs):
    case = make_case([(0, 0), (100, 0)], [(1, 200, 10), (bus, 200, 30)], [(1, 2, 0.0, 0.1)])
    assert ramped_pairs(study_of(case, [0.5, 1.1], ramp=0.25).network).T.tolist() == pairs
