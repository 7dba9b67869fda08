"""Bound tightening (OBBT): narrowing of ranges under a cutoff.

Each range is certified to hold every AC-feasible point that costs no more than the cutoff. Any
such point then costs at least the bound on those ranges, so the smaller of the cutoff and that
bound holds for the original problem.
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.engines.clarabel import Solver
from cycleopf.model.cone.certificate import Lagrangian, into_dual_cones
from cycleopf.model.cone.narrowed import Narrowed
from cycleopf.model.cone.neighbourhood import Neighbourhood, SolvedRelaxation
from cycleopf.model.cone.ranges import Ranges
from cycleopf.run import Run
from cycleopf.search.bound.relaxation import work_of


class _Target(NamedTuple):
    """A quantity of the relaxation, and the variable of `Equations` that it equals."""

    expression: Affine
    column: int
    unit: float


class _Found(NamedTuple):
    column: int
    limits: np.ndarray
    work: float


def by_prices(model: Narrowed, multipliers: np.ndarray, cutoff: float) -> Ranges:
    """Outputs and voltages can leave a binding limit only as far as the cutoff pays for."""
    least = Lagrangian(model).least(into_dual_cones(model.program, multipliers))
    gap = (cutoff - least.value) * (1 + 1e-6) + 1e-12 * abs(cutoff)
    if not 0 < gap < inf:
        return model.ranges
    own, known = (Affine.stack([m.u, m.output, m.extra]).column for m in (model, model.equations))
    curvature, rise = model.program.curvature[own], np.outer([-1, 1], least.gradient[own])
    with np.errstate(divide="ignore"):
        step = 2 * gap / np.abs(rise + np.sqrt(rise**2 + 2 * curvature * gap)) + 1e-9
    return model.ranges.within(known, least.at[own] + [[-1], [1]] * step)


class BoundTightening:
    """The least and the greatest P, Q and u of one place after another, in two lanes.

    A lane pauses after a given amount of work, so what it finds does not depend on the other.
    """

    def __init__(
        self,
        whole: SolvedRelaxation,
        places: np.ndarray,
        shares: np.ndarray,
        size: tuning.NeighbourhoodSize,
        run: Run,
    ) -> None:
        """`shares` is 3 × all places, and 0 for what is not to be tightened."""
        self.whole, self.run = whole, run
        self.visited: list[int] = []
        # Places share voltages; each is tightened from the first that asks for it.
        known = np.array([each.column for each in whole.model.overestimators.known])[:, places]
        asked = np.where(shares[:, places] > 0, known, -1).T.ravel()
        is_first = np.zeros(len(asked), dtype=bool)
        is_first[np.unique(asked, return_index=True)[1]] = True
        shares = (shares[:, places].T.ravel() * is_first).reshape(-1, 3)
        has_any = shares.any(axis=1)
        jobs = list(zip(places[has_any].tolist(), shares[has_any], strict=True))
        self._lanes = [_lane(whole, jobs[first::2], self.visited, size, run) for first in (0, 1)]

    def advance(self, lane: int, ranges: Ranges, enough: float) -> tuple[Ranges, float]:
        """The ranges after about so much work, and the work."""
        total = 0.0
        for column, limits, work in self._lanes[lane]:
            ranges, total = ranges.within(np.array([column]), limits[:, None]), total + work
            if total + work / 2 > enough or self.run.expired:
                break
        return ranges, total


def _lane(
    whole: SolvedRelaxation,
    jobs: list[tuple[int, np.ndarray]],
    visited: list[int],
    size: tuning.NeighbourhoodSize,
    run: Run,
) -> Iterator[_Found]:
    places = whole.model.overestimators
    for place, shares in jobs:
        visited.append(place)
        targets, units = [], (places.scale[place], places.scale[place], 1.0)
        for part in np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)].tolist():
            own, known = places.quantities[part][np.array([place])], places.known[part]
            targets.append(_Target(own / known.weight[place], known.column[place], units[part]))
        yield from _tighten(whole.part(places.buses[:, place], size), targets, run)


def _tighten(part: Neighbourhood, targets: list[_Target], run: Run) -> Iterator[_Found]:
    whole = part.whole
    solver = Solver(
        part.program,
        run,
        tuning.TIGHTENING_TOLERANCE,
        "tightening,",
        tuning.TIGHTENING_REGULARISATION,
    )
    points, work = [whole.x], work_of(part.program, 5) + work_of(whole.model.program, 0)
    for expression, column, unit in targets:
        limits = whole.model.ranges.limits[:, column].copy()
        width = limits[1] - limits[0]
        scale = min(width, unit)
        for side, sign in enumerate((1.0, -1.0)):
            nearest = min(sign * (expression.at(x)[0] - limits[side]) for x in points)
            if nearest < tuning.NEARLY_REACHED * width:
                continue
            target = expression.gradient(np.array([sign / scale]), len(whole.x))
            solved = solver.solve(target[part.columns])
            work += work_of(part.program, solved.iterations)
            if solved.status == "infeasible" and part.least(0.0, solved.multipliers) > 0:
                yield _Found(column, np.array([1.0, -1.0]), work)  # which holds nothing
                return
            least = part.least(target, solved.multipliers) * scale
            least += sign * expression.constant[0]
            limits[side] = sign * max(sign * limits[side], least - 1e-12 * (1 + abs(least)))
            if solved.status == "optimal":
                points.append(whole.x.copy())
                points[-1][part.columns] = solved.x
            yield _Found(column, limits, work)
            work = 0.0
    yield _Found(column, limits, work)
