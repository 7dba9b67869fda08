"""Proofs from multipliers, however rough they are.

For multipliers in the dual cones, objective − multipliers · rows is at most the objective at
every AC-feasible point. Its least value over a set that holds all those points is therefore
a lower bound. With no objective, a least value above zero shows that there is no such point.
"""

from math import isqrt
from typing import NamedTuple

import numpy as np

from cycleopf.algebra.conic import Block, ConicProgram, triangle_to_matrices
from cycleopf.model.cone.branch_flow import BranchFlow, FlowCones
from cycleopf.model.cone.narrowed import Narrowed

# Allowance for rounding, relative to the size of everything that is summed.
ROUNDING = 1e-14
# The minimisation holds these constraints itself, which beats any multipliers for them.
_HELD_BY_THE_SET = ("voltage limit", "output limit", "extra limit", "cone")


def certify(model: BranchFlow, multipliers: np.ndarray, optimal: bool) -> tuple[float, float]:
    """All that the multipliers prove of the least objective: +inf if there is no feasible point.

    And the proof's sensitivity to a point that misses the rows, as in `Bound`.
    """
    lagrangian, dual = Lagrangian(model), into_dual_cones(model.program, multipliers)
    size = float(np.nan_to_num(np.abs(dual).sum()))
    if not optimal and (margin := lagrangian.least(dual, 0.0).value) > 0:
        return np.inf, size / margin
    # Those of a solve that was cut short can prove less than none at all.
    tried = [dual] if optimal else [dual, np.zeros(len(dual))]
    return max(lagrangian.least(own).value for own in tried), size * model.problem.objective.scale


class Least(NamedTuple):
    """At any AC-feasible point the Lagrangian exceeds `value` by at least the sum of the terms
    curvature · d² / 2 + gradient · d, where d = x − at. None of them is negative.
    """

    value: float
    at: np.ndarray
    gradient: np.ndarray


class Terms(NamedTuple):
    """The least value of a Lagrangian is the sum of the first three."""

    of_cones: list[np.ndarray]  # as in `flow_cones`
    of_rows: np.ndarray
    of_variables: np.ndarray
    at: np.ndarray
    gradient: np.ndarray
    dual: np.ndarray  # with its prices repaired


class Lagrangian:
    def __init__(self, model: BranchFlow) -> None:
        if model.problem.envelope is not None:
            raise ValueError("the envelope cuts off AC-feasible points, so it can prove nothing")
        self.model, self.ranges, self.cones = model, _ranges(model), model.flow_cones()
        # Narrowed ranges are no mere stand-ins for infinite limits.
        is_open = np.isinf(model.problem.box.output).any(axis=0)
        self._may_run_away = is_open | (not isinstance(model, Narrowed))

    def least(
        self, dual: np.ndarray, weight: float = 1.0, target: np.ndarray | float = 0.0
    ) -> Least:
        """A lower bound on weight · objective + target · x, for `dual` from `into_dual_cones`."""
        unknown = Least(-np.inf, self.ranges[0], self.ranges[0] * np.nan)
        if not (np.isfinite(dual).all() and 0 <= weight < np.inf):
            return unknown
        terms = self.terms(dual, weight, target)
        offset = np.array([weight * self.model.program.offset])
        total = np.concatenate([*terms.of_cones, terms.of_rows, offset, terms.of_variables])
        with np.errstate(invalid="ignore"):
            least = float(total.sum() - ROUNDING * np.abs(total).sum())
        return Least(least, terms.at, terms.gradient) if np.isfinite(least) else unknown

    def terms(self, dual: np.ndarray, weight: float, target: np.ndarray | float = 0.0) -> Terms:
        """Of `least`, without the objective's constant. One without a minimum is not finite."""
        model, program, (lower, upper) = self.model, self.model.program, self.ranges
        rows, n = program.rows, program.n_variables
        slope, curvature = weight * program.slope + target, weight * program.curvature
        outputs, dual = model.output.column, dual.copy()
        linear = (curvature[outputs] == 0) & self._may_run_away
        _repair_prices(model, dual[model.balance.rows], slope[outputs], linear)
        pulls = rows.weight * dual[rows.row]
        residual = slope - np.bincount(rows.column, pulls, n)
        error = ROUNDING * (np.bincount(rows.column, np.abs(pulls), n) + np.abs(slope))

        of_cones = [_least_over_cones(cones, residual, error, lower) for cones in self.cones]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            best = np.clip(np.where(residual == 0, 0.0, -residual / curvature), lower, upper)
            # An output that a repaired price leaves at an infinite limit has a residual of just 0.
            reach = np.maximum(np.abs(lower), np.abs(upper))
            allowance = error * np.where(np.isfinite(reach), reach, np.abs(best))
            of_variables = (curvature * best / 2 + residual) * best - allowance
            gradient = residual + curvature * best
        return Terms(of_cones, -rows.constant * dual, of_variables, best, gradient, dual)


def into_dual_cones(program: ConicProgram, multipliers: np.ndarray) -> np.ndarray:
    if not (np.abs(multipliers) < 1e100).all():  # also NaN
        return np.full(len(multipliers), np.nan)
    return np.concatenate([_into_dual_cone(b, multipliers[b.rows]) for b in program.blocks])


def _into_dual_cone(block: Block, values: np.ndarray) -> np.ndarray:
    if block.name in _HELD_BY_THE_SET:
        return np.zeros_like(values)
    if block.cone == "zero":
        return values
    if block.cone == "nonnegative":
        return np.maximum(values, 0.0)
    cones = values.reshape(-1, block.size).copy()
    if block.cone == "semidefinite":
        side = isqrt(2 * block.size)
        eigenvalues = np.linalg.eigvalsh(triangle_to_matrices(cones))
        lift = np.maximum(ROUNDING * side * np.abs(eigenvalues).max(axis=1) - eigenvalues[:, 0], 0)
        cones[:, np.cumsum(np.arange(1, side + 1)) - 1] += lift[:, None]
    else:
        cones[:, 0] = np.maximum(cones[:, 0], np.linalg.norm(cones[:, 1:], axis=1))
    return cones.ravel()


def _ranges(model: BranchFlow) -> tuple[np.ndarray, np.ndarray]:
    """The range of each variable; [0, 0] for the flows, which their cones account for."""
    network, box, lines = model.network, model.problem.box, model.problem.objective.segments
    ranges = np.zeros((2, model.program.n_variables))
    ranges[:, model.u.column] = network.bus.vmin**2, network.bus.vmax**2
    ranges[:, model.u_tapped.column] = network.from_range[:, network.branch.free_tap] ** 2
    ranges[:, model.extra.column] = box.extra
    ranges[:, model.output.column] = box.output
    ranges[:, model.loads.variables.column] = model.loads.ranges
    for variables, own in model.own_ranges():
        ranges[:, variables.column] = own
    if isinstance(model, Narrowed):
        ranges[:, model.within_one.column] = [[-1.0], [1.0]]
    if not len(lines):
        return ranges[0], ranges[1]
    ends = ranges[:, model.output.column[lines.output[lines.curve]]]
    costs = lines.slope * np.where(lines.slope == 0, 0.0, ends) + lines.intercept
    ranges[:, model.curve_cost.column] = lines.greatest(costs.min(0)), lines.greatest(costs.max(0))
    return ranges[0], ranges[1]


def _repair_prices(
    model: BranchFlow, prices: np.ndarray, slope: np.ndarray, linear: np.ndarray
) -> None:
    """Clip each bus's price so that no output of linear cost gains from running to infinity."""
    unit, row = model.network.unit, model.network.output_rows
    plain = linear.copy()
    for link in model.network.relaxed_links:
        plain[link.on_outputs(len(plain)).column] = False
    plain[model.problem.objective.segments.output] = False
    rising, falling = plain & np.isinf(unit.upper), plain & np.isinf(unit.lower)
    np.minimum.at(prices, row[rising], slope[rising])
    np.maximum.at(prices, row[falling], slope[falling])


def _least_over_cones(
    cones: FlowCones, residual: np.ndarray, error: np.ndarray, lower: np.ndarray
) -> np.ndarray:
    """Minimise each branch's terms over P² + Q² ≤ u l and l ≤ most, for every u at once.

    For any γ > 0, a · (P, Q) + γ l ≥ −u |a|² / 4γ on the cone. That term joins u's residual;
    what is returned is the cost of raising l's own coefficient to γ.
    """
    most = np.maximum(cones.most, ROUNDING)
    pull = np.hypot(*(np.abs(residual[v.column]) + error[v.column] for v in (cones.p, cones.q)))
    own = residual[cones.current.column] - error[cones.current.column]
    least_vm = np.sqrt(np.maximum(cones.u.at(lower), 0.25))  # a greater γ may prove less than `own`
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        gamma = np.fmax(np.maximum(own, 0.0), pull * least_vm / (2 * most))
        shift = np.where(pull == 0, 0.0, pull**2 / (4 * gamma))
        np.subtract.at(residual, cones.u.column, shift * cones.u.weight)
        return np.where(gamma == own, 0.0, (own - gamma) * most**2)
