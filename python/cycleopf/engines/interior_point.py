"""A primal-dual interior-point method for a local optimum of a nonlinear program.

Rows get slacks, and all limits become bounds on the variables and slacks together. Each
iteration factorises one Newton system, corrected until its inertia is that of a minimum,
and takes Mehrotra's predictor and corrector from it.
"""

from collections.abc import Callable, Iterator
from math import isfinite
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.nonlinear import NonlinearProgram
from cycleopf.engines.kkt import KktSystem

ROW_TOLERANCE = 1e-7
GRADIENT_TOLERANCE = 1e-6
GAP_TOLERANCE = 1e-8  # complementarity, relative to the objective
_ACCEPTABLE = 100.0  # times these two, as in Ipopt's acceptable termination
_BOUND_RELAXATION = 1e-9  # gives an interior to limits that can only be met exactly
_REGULARISATION = 1e-10
_GREATEST_DAMPING = 1e12


class Iterate(NamedTuple):
    """Multipliers are positive at an upper limit and negative at a lower one."""

    x: np.ndarray
    of_rows: np.ndarray
    gradient: np.ndarray  # of the Lagrangian without the variables' limits
    objective: float
    violation: float
    converged: bool
    is_near: bool  # enough to tell which limits will bind
    is_acceptable: bool  # it meets somewhat looser tolerances
    jacobian: np.ndarray

    @property
    def of_variables(self) -> np.ndarray:
        return -self.gradient[: len(self.x)]


class _Direction(NamedTuple):
    point: np.ndarray
    rows: np.ndarray
    distance: np.ndarray  # relative to each distance from a bound
    bounds: np.ndarray  # relative to the bounds' multipliers


def iterates(
    program: NonlinearProgram,
    x: np.ndarray,
    multipliers: np.ndarray,
    options: tuning.InteriorPointOptions,
    of_variables: np.ndarray | None = None,
    system_of: Callable[[NonlinearProgram, np.ndarray], KktSystem] = KktSystem,
) -> Iterator[Iterate]:
    """Every iterate, up to one that has converged or until there is no more progress.

    `system_of` may hand back the Newton system of an earlier program with the same pattern.
    """
    search = _Search(program, x, multipliers, options, of_variables, system_of)
    lengths: list[float] = []
    for _ in range(options.iterations):
        iterate = search.measure()
        if not isfinite(iterate.objective + iterate.violation + search.stationarity):
            return
        yield iterate
        stalled = (
            len(lengths) >= tuning.STALL_WINDOW
            and sum(lengths[-tuning.STALL_WINDOW :]) < tuning.STALL_PROGRESS
        )
        # Multipliers grow without end where the rows cannot be met.
        stalled |= (
            iterate.violation > 1e-4 and np.abs(iterate.of_rows).max() > tuning.DIVERGED_MULTIPLIER
        )
        if iterate.converged or stalled or not search.factorise():
            return
        lengths.append(search.advance())


class _Search:
    def __init__(
        self,
        program: NonlinearProgram,
        x: np.ndarray,
        multipliers: np.ndarray,
        options: tuning.InteriorPointOptions,
        of_variables: np.ndarray | None,
        system_of: Callable[[NonlinearProgram, np.ndarray], KktSystem],
    ) -> None:
        self.program, self.options, self.n = program, options, len(x)
        n = self.n
        lower = np.concatenate([program.lower, program.row_lower])
        upper = np.concatenate([program.upper, program.row_upper])
        fixed = upper - lower < _BOUND_RELAXATION
        below, above = ((np.isfinite(limit) & ~fixed).nonzero()[0] for limit in (lower, upper))
        self.bounded = np.concatenate([below, above])
        self.side = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.is_free, self.equations = 1.0 - fixed, np.where(fixed[n:], np.inf, 0.0)

        margin = np.where(fixed, 0.0, options.push * np.minimum(upper - lower, 10.0))
        least, most = lower + margin, upper - margin
        if of_variables is not None:
            # A limit with a large multiplier is central at a small distance.
            known = np.concatenate([of_variables, multipliers])
            margin = np.minimum(margin, options.barrier / np.abs(known))
            least = np.where(known < 0, lower + margin, least)
            most = np.where(known > 0, upper - margin, most)
        x = x.clip(least[:n], most[:n])
        self.objective, self.rows, self.derivatives = program.at(x)
        self.point = np.concatenate([x, self.rows.clip(least[n:], most[n:])])
        self.residual = self.rows - self.point[n:]
        limit = np.concatenate([lower[below], upper[above]])
        self.distance = self.side * (self.point[self.bounded] - limit) + _BOUND_RELAXATION
        self.barrier = options.barrier
        self.of_bounds = self.barrier / self.distance
        if of_variables is not None:
            self.of_bounds = np.maximum(self.of_bounds, -self.side * known[self.bounded])
        pushed = self._gather(self.side * self.of_bounds)
        self.of_rows = np.where(fixed[n:], multipliers, -pushed[n:])

        self.system = system_of(program, fixed[:n])
        self.damping = self.last_damping = self.least_damping = 0.0

    def _gather(self, per_bound: np.ndarray) -> np.ndarray:
        return np.bincount(self.bounded, per_bound, len(self.point)).astype(float, copy=False)

    def measure(self) -> Iterate:
        """Evaluate the optimality conditions at the current point."""
        n, of_rows = self.n, self.of_rows
        gradient, self.jacobian, self.hessian = self.derivatives(of_rows)
        row, column = self.program.jacobian_pattern
        terms = self.jacobian * of_rows.take(row)
        self.gradient = np.concatenate([gradient + np.bincount(column, terms, n), -of_rows])
        unbalanced = np.abs(self.gradient - self._gather(self.side * self.of_bounds))
        size = np.concatenate([1e-3 * np.bincount(column, np.abs(terms), n), np.abs(of_rows)])
        self.stationarity = float((unbalanced * self.is_free / (1 + size)).max())
        violation = float(np.abs(self.residual).max())
        self.products = self.distance * self.of_bounds
        self.gap = float(self.products.sum())
        self.gap_goal = GAP_TOLERANCE * max(abs(self.objective), 0.1)
        errors = self.stationarity / GRADIENT_TOLERANCE, self.gap / self.gap_goal
        converged = violation < ROW_TOLERANCE and max(errors) < 1
        is_near = self.gap < tuning.NEAR_OPTIMUM * max(abs(self.objective), 0.1) and violation < 0.1
        is_acceptable = violation < 10 * ROW_TOLERANCE and max(errors) < _ACCEPTABLE
        verdict = self.objective, violation, converged, is_near, is_acceptable
        return Iterate(self.point[:n], of_rows, self.gradient, *verdict, self.jacobian)

    def factorise(self) -> bool:
        n, diagonal = self.n, self._gather(self.of_bounds / self.distance)
        self.slack_inverse = 1 / (diagonal[n:] + self.equations)
        diagonal[:n] += _REGULARISATION
        diagonal[n:] = -_REGULARISATION - self.slack_inverse
        damping, last, primal = self.least_damping, self.last_damping, diagonal[:n].copy()
        diagonal[:n] += damping
        more, less = (3, 2) if self.options.damped_centring else (8, 3)
        while not self.system.factorise(self.hessian, self.jacobian, diagonal):
            if damping > _GREATEST_DAMPING:
                return False
            if last:
                damping = more * damping or max(last / less, _REGULARISATION)
            else:
                damping = 100 * damping or 1e-4
            diagonal[:n] = primal + damping
        self.damping, self.last_damping = damping, damping or last
        return True

    def _direction(self, target: np.ndarray | None, accuracy: float | None) -> _Direction:
        """Newton's step towards distance · multiplier = target at every bound; None is 0."""
        n, right = self.n, -self.gradient
        if target is not None:
            right += self._gather(self.side * target / self.distance)
        of_slacks = right[n:] * self.slack_inverse
        right[n:] = of_slacks - self.residual
        point = self.system.solve(right, accuracy)
        rows = point[n:].copy()
        point[n:] = of_slacks + rows * self.slack_inverse
        distance = self.side * point.take(self.bounded) / self.distance
        bounds = -1 - distance if target is None else target / self.products - 1 - distance
        return _Direction(point, rows, distance, bounds)

    @staticmethod
    def _lengths(step: _Direction, share: float) -> tuple[float, float]:
        """The longest primal and dual steps that go no more than `share` of the way to a bound."""
        if not len(step.distance):
            return 1.0, 1.0
        return share / max(-step.distance.min(), share), share / max(-step.bounds.min(), share)

    def advance(self) -> float:
        """Take one step, and return its length."""
        count, is_gondzio = max(len(self.distance), 1), self.options.correctors > 0
        predictor = self._direction(None, None if is_gondzio else tuning.STEP_ACCURACY)
        primal, dual = self._lengths(predictor, 1.0)
        left = self._products_after(predictor, primal, dual).sum()
        damped = self.options.damped_centring if self.damping else 0.0
        centring = min(
            max((left / (self.gap or 1.0)) ** 3, self.options.least_centring, damped), 1.0
        )
        # A barrier that falls far below the gradient's error leaves the point stuck at its bounds.
        floor = min(1e-4 * self.stationarity, (2 if self.damping else 1) * self.gap / count)
        self.barrier = max(centring * self.gap / count, floor, 0.1 * self.gap_goal / count)
        # Under an even barrier, twin units would stay equal even where that is a saddle point.
        weights = 1 + 0.1 * np.cos(np.arange(len(self.distance))) if self.damping else 1.0
        trust = 0.0 if damped else (primal * dual) ** (0.25 if is_gondzio else 1)
        target = (
            self.barrier * weights - trust * self.products * predictor.distance * predictor.bounds
        )
        step, primal, dual = self._corrected(target)
        self.least_damping = 0.0
        if self.options.damped_centring and self.last_damping:
            is_gondzio = False
            if primal < 0.1 and self.damping < 1 < np.abs(step.point[: self.n]).max():
                self.least_damping = max(3 * self.damping, self.last_damping / 2)
                return (
                    0.0  # the system is all but singular, and its step would spoil the multipliers
                )
        primal = self._move(step, primal)
        self.of_rows = self.of_rows + (dual if is_gondzio else primal) * step.rows
        central = self.barrier / self.distance
        moved = self.of_bounds * (1 + dual * step.bounds)
        self.of_bounds = np.minimum(np.maximum(moved, 1e-10 * central), 1e10 * central)
        return primal

    def _products_after(self, step: _Direction, primal: float, dual: float) -> np.ndarray:
        return self.products * (1 + primal * step.distance) * (1 + dual * step.bounds)

    def _corrected(self, target: np.ndarray) -> tuple[_Direction, float, float]:
        """The step and its lengths. A short one is bent away from the bounds that stop it."""
        share, barrier = min(max(1 - self.barrier, 0.99), 0.9999), self.barrier
        step = self._direction(target, tuning.STEP_ACCURACY)
        lengths = self._lengths(step, share)
        for _ in range(self.options.correctors):
            if min(lengths) > tuning.SHORT_STEP:
                break
            further = self._products_after(step, *(min(1.5 * own + 0.2, 1.0) for own in lengths))
            change = further.clip(0.1 * barrier, 10 * barrier) - further
            target = target + np.maximum(change, -10 * barrier)
            other = self._direction(target, tuning.STEP_ACCURACY)
            if not sum(longer := self._lengths(other, share)) > sum(lengths):
                break
            step, lengths = other, longer
        return step, *lengths

    def _move(self, step: _Direction, length: float) -> float:
        """Halve the step until it lowers either the violation or the barrier objective."""
        point, distance, objective = self.point, self.distance, self.objective
        violation = np.abs(self.residual).sum()
        for _ in range(12):
            growth = 1 + length * step.distance
            self.point, self.distance = point + length * step.point, distance * growth
            self.objective, self.rows, self.derivatives = self.program.at(self.point[: self.n])
            self.residual = self.rows - self.point[self.n :]
            trial = np.abs(self.residual).sum()
            if trial < max(violation, tuning.HARMLESS_VIOLATION):
                break
            is_cheaper = self.objective - self.barrier * np.log(growth).sum() < objective
            if is_cheaper and trial < 10 * max(violation, 1.0):
                break
            length /= 2
        return length
