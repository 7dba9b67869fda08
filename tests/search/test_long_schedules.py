"""What a long schedule leaves out for speed must not change its answer."""

import numpy as np
import pytest
from pytest import approx

import cycleopf
from cycleopf import tuning
from cycleopf.algebra.conic import ConicProgram, Scaling
from cycleopf.algebra.parts import independent_parts
from cycleopf.engines.in_parts import solve_in_parts
from cycleopf.run import Run
from cycleopf.search import ramps, ratings
from networks import DAY

CASE = "pglib_opf_case30_ieee"


@pytest.fixture
def left_out(monkeypatch):
    """How many ratings each solve of the first search lacks."""
    counts, pose = [], ratings.LazyRatings.pose

    def counted(self, problem, attempt):
        posed = pose(self, problem, attempt)
        counts.append(len(problem.network.branch.rated) - len(posed.network.branch.rated))
        return posed

    monkeypatch.setattr(ratings.LazyRatings, "pose", counted)
    return counts


@pytest.mark.parametrize(("share", "solves"), [(0.5, 1), (2.0, 2)])
def test_lazy_ratings_give_the_same_schedule(monkeypatch, left_out, share, solves):
    """With a share above 1, even the binding ratings are left out at first."""
    whole = cycleopf.schedule(CASE, DAY[4:14], ramp=0.25)
    assert not any(left_out)
    left_out.clear()
    monkeypatch.setattr(tuning, "LAZY_BRANCHES", 0)
    monkeypatch.setattr(tuning, "IDLE_IN_AC", share)
    found = cycleopf.schedule(CASE, DAY[4:14], ramp=0.25)
    assert left_out[0] > 0 and left_out[1:] == [0] * (solves - 1)
    assert (found.status, found.ac_feasible) == ("solved", True)
    assert found.objective == approx(whole.objective, rel=1e-6)
    for table in ("bus", "branch"):
        own, expected = (getattr(r, table).select_dtypes(float) for r in (found, whole))
        assert own.to_numpy() == approx(expected.to_numpy(), rel=1e-3, abs=0.05, nan_ok=True)


def test_a_failed_solve_is_tried_again_with_all_ratings(monkeypatch, left_out):
    monkeypatch.setattr(tuning, "LAZY_BRANCHES", 0)
    found = cycleopf.schedule("case9", [0.5, 1.5] * 5, ramp=0.05, bound=None)
    assert left_out[0] > 0 and left_out[1:] == [0]
    assert found.status == "infeasible"


def test_a_bound_in_windows_is_nearly_that_of_the_whole(monkeypatch):
    arguments, cuts = ("pglib_opf_case118_ieee", DAY[6:16], 0.25), []
    whole, in_windows = cycleopf.schedule(*arguments), ramps.LazyRamps.in_windows

    def counted(self, network):
        link = (cut := in_windows(self, network)).link("ramp")
        cuts.append(9 - len(np.unique(link.state[np.isfinite(link.upper)])))
        return cut

    monkeypatch.setattr(tuning, "FEW_RAMPS", 0)
    monkeypatch.setattr(ramps.LazyRamps, "in_windows", counted)
    found = cycleopf.schedule(*arguments)
    assert 0 < cuts[0] < 9
    assert found.objective == approx(whole.objective, rel=1e-6)
    assert found.lower_bound == approx(whole.lower_bound, rel=2e-5)


def discs(radii):
    """Minimise the sum of 3x + 4y over discs around the origin, which gives −5 for each radius."""
    program = ConicProgram()
    x, y = program.variables(len(radii)), program.variables(len(radii))
    program.minimise(3.0 * x + 4.0 * y)
    program.second_order("disc", x.fixed(np.array(radii, dtype=float)), x, y)
    program.nonnegative("no variable", x.fixed(np.ones(1)))
    return program


@pytest.mark.parametrize("count", [1, 3, 20])
def test_parts_hold_each_variable_and_row_once(count):
    parts = independent_parts(discs(np.ones(count)), 8)
    assert len(parts) == min(count, 8)
    assert (sum(part.variables for part in parts) == 1).all()
    assert (sum(part.rows for part in parts) == 1).all()


def test_the_solutions_of_parts_are_put_together():
    program = discs(radii := np.arange(1.0, 21.0))
    solved = solve_in_parts(program, Run(), 1e-9, Scaling(np.full(program.n_rows, 2.0), 0.5))
    assert solved.status == "optimal"
    assert solved.x == approx(np.concatenate([-0.6 * radii, -0.8 * radii]), abs=1e-3)
    assert solved.multipliers == approx([5, 3, 4] * 20 + [0], abs=1e-3)


def test_one_infeasible_part_gives_the_ray():
    solved = solve_in_parts(discs([1, -1, 1]), Run(), 1e-9)
    assert solved.status == "infeasible"
    assert solved.multipliers[3] > 0 and not np.delete(solved.multipliers, [3, 4, 5]).any()
