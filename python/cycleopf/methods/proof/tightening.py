"""Narrowing of ranges under a cost ceiling.

Each range is certified to hold every AC-feasible point that costs no more than the ceiling. Any
such point then costs at least the bound on those ranges, so the smaller of the ceiling and that
bound holds for the original problem.
"""

from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.engines.clarabel import Solver
from cycleopf.methods.proof.relaxation import work_of
from cycleopf.model.cone.certificate import Lagrangian, into_dual_cones
from cycleopf.model.cone.narrowed import Narrowed
from cycleopf.model.cone.neighbourhood import Reach, Whole
from cycleopf.model.cone.ranges import Ranges
from cycleopf.run import Run

_TOLERANCE, _REGULARISATION = 3e-3, 1e-6
_TOUCHING = 0.03  # a limit is not probed if a known point lies within this share of the range


class _Target(NamedTuple):
    """A quantity of the relaxation, and the variable of `Equations` that it equals."""

    expression: Affine
    column: int
    unit: float


def by_prices(model: Narrowed, multipliers: np.ndarray, ceiling: float) -> Ranges:
    """Outputs and voltages can leave a binding limit only as far as the ceiling pays for."""
    least = Lagrangian(model).least(into_dual_cones(model.program, multipliers))
    room = (ceiling - least.value) * (1 + 1e-6) + 1e-12 * abs(ceiling)
    if not 0 < room < inf:
        return model.ranges
    own, known = (Affine.stack([m.u, m.output, m.extra]).column for m in (model, model.equations))
    curvature, rise = model.program.curvature[own], np.outer([-1, 1], least.gradient[own])
    with np.errstate(divide="ignore"):
        step = 2 * room / np.abs(rise + np.sqrt(rise**2 + 2 * curvature * room)) + 1e-9
    return model.ranges.within(known, least.at[own] + [[-1], [1]] * step)


def by_probes(
    whole: Whole, ranges: Ranges, places: np.ndarray, wanted: np.ndarray, reach: Reach, run: Run
) -> tuple[Ranges, float]:
    """Minimise and maximise those of P, Q and u that are `wanted` at these places; and the work."""
    caps, seen, tasks, total = whole.model.caps, set(), [], 0.0
    for k in places.tolist():
        targets, units = [], (caps.scale[k], caps.scale[k], 1.0)
        for part in np.flatnonzero(wanted[:, k]).tolist():
            own, known = caps.quantities[part][np.array([k])], caps.known[part]
            if (column := int(known.column[k])) not in seen:
                seen.add(column)
                targets.append(_Target(own / known.weight[k], column, units[part]))
        if targets:
            tasks.append(partial(_probe, whole, ranges, caps.buses[:, k], targets, reach, run))
    for columns, limits, work in run.in_threads(tasks):
        ranges, total = ranges.within(columns, limits), total + work
    return ranges, total


def _probe(
    whole: Whole, ranges: Ranges, buses: np.ndarray, targets: list[_Target], reach: Reach, run: Run
) -> tuple[np.ndarray, np.ndarray, float]:
    columns = np.array([target.column for target in targets])
    limits = ranges.limits[:, columns]
    if run.expired or (limits[0] >= limits[1]).any():
        return columns, limits, 0.0
    part = whole.part(buses, reach)
    solver = Solver(part.program, run, _TOLERANCE, "tightening,", _REGULARISATION)
    points, work = [whole.x], work_of(part.program, 5) + work_of(whole.model.program, 0)
    for k, (expression, _, unit) in enumerate(targets):
        width = limits[1, k] - limits[0, k]
        size = min(width, unit)
        for side, sign in enumerate((1.0, -1.0)):
            nearest = min(sign * (expression.at(x)[0] - limits[side, k]) for x in points)
            if nearest < _TOUCHING * width or run.expired:
                continue
            target = expression.gradient(np.array([sign / size]), len(whole.x))
            solved = solver.solve(target[part.columns])
            work += work_of(part.program, solved.iterations)
            if solved.status == "infeasible" and part.least(0.0, solved.multipliers) > 0:
                return columns[:1], np.array([[1.0], [-1.0]]), work  # which holds nothing
            least = part.least(target, solved.multipliers) * size + sign * expression.constant[0]
            limits[side, k] = sign * max(sign * limits[side, k], least - 1e-12 * (1 + abs(least)))
            if solved.status == "optimal":
                points.append(whole.x.copy())
                points[-1][part.columns] = solved.x
    return columns, limits, work
