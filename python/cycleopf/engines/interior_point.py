"""A primal-dual interior-point method for a local optimum of a nonlinear program.

Rows get slacks, and all limits become bounds on the variables and slacks together. Each
iteration factorises one Newton system, corrected until its inertia is that of a minimum,
and takes Mehrotra's predictor and corrector from it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cycleopf.algebra.nonlinear import NonlinearProgram
from cycleopf.engines.kkt import KktSystem

ROW_TOLERANCE = 1e-7
GRADIENT_TOLERANCE = 1e-6
GAP_TOLERANCE = 1e-8  # complementarity, relative to the objective
_BOUND_GIVE = 1e-9  # gives an interior to limits that can only be met exactly
_REGULARISATION = 1e-10
_GREATEST_DAMPING = 1e12
_PRICELESS = 1e8
_STALL_WINDOW, _STALL_PROGRESS = 25, 0.05  # give up when so many steps add up to so little


@dataclass(frozen=True)
class Pace:
    """How boldly to go. The objective should be scaled so that its multipliers are near 1."""

    barrier: float  # the first one
    push: float  # the start is moved this share of each range away from its ends
    least_centring: float  # the barrier shrinks to no less than this share in one step
    iterations: int


BRISK = Pace(barrier=0.3, push=0.1, least_centring=0.01, iterations=200)
CAUTIOUS = Pace(barrier=3.0, push=0.25, least_centring=0.4, iterations=300)


@dataclass(frozen=True)
class Iterate:
    """Multipliers are positive at an upper limit and negative at a lower one."""

    x: np.ndarray
    of_rows: np.ndarray
    of_variables: np.ndarray
    objective: float
    violation: float
    converged: bool
    jacobian: np.ndarray


@dataclass(frozen=True)
class _Direction:
    point: np.ndarray
    rows: np.ndarray
    room: np.ndarray
    bounds: np.ndarray


def iterates(
    program: NonlinearProgram, x: np.ndarray, multipliers: np.ndarray, pace: Pace = BRISK
) -> Iterator[Iterate]:
    """Every iterate, up to one that has converged or until there is no more progress."""
    search = _Search(program, x, multipliers, pace)
    lengths: list[float] = []
    for _ in range(pace.iterations):
        iterate = search.measure()
        if not np.isfinite(iterate.objective + iterate.violation + search.stationarity):
            return
        yield iterate
        stalled = len(lengths) >= _STALL_WINDOW and sum(lengths[-_STALL_WINDOW:]) < _STALL_PROGRESS
        # Multipliers grow without end where the rows cannot be met.
        stalled |= iterate.violation > 1e-4 and np.abs(iterate.of_rows).max() > _PRICELESS
        if iterate.converged or stalled or not search.factorise():
            return
        lengths.append(search.advance())


class _Search:
    def __init__(
        self, program: NonlinearProgram, x: np.ndarray, multipliers: np.ndarray, pace: Pace
    ) -> None:
        self.program, self.pace, self.n = program, pace, len(x)
        n = self.n
        lower = np.concatenate([program.lower, program.row_lower])
        upper = np.concatenate([program.upper, program.row_upper])
        self.fixed = upper - lower < _BOUND_GIVE
        below, above = (np.flatnonzero(np.isfinite(b) & ~self.fixed) for b in (lower, upper))
        self.bounded = np.concatenate([below, above])
        self.side = np.repeat([1.0, -1.0], [len(below), len(above)])

        margin = np.where(self.fixed, 0.0, pace.push * np.minimum(upper - lower, 10.0))
        x = np.clip(x, (lower + margin)[:n], (upper - margin)[:n])
        self.objective, self.rows, self.derivatives = program.at(x)
        self.point = np.concatenate(
            [x, np.clip(self.rows, (lower + margin)[n:], (upper - margin)[n:])]
        )
        limit = np.concatenate([lower[below], upper[above]])
        self.room = self.side * (self.point[self.bounded] - limit) + _BOUND_GIVE
        self.barrier = pace.barrier
        self.of_bounds = self.barrier / self.room
        pushed = self._gather(self.side * self.of_bounds)
        self.of_rows = np.where(self.fixed[n:], multipliers, -pushed[n:])

        self.system = KktSystem(program, self.fixed[:n])
        self.damping = self.last_damping = 0.0

    def _gather(self, per_bound: np.ndarray) -> np.ndarray:
        return np.bincount(self.bounded, per_bound, len(self.point))

    def measure(self) -> Iterate:
        """Evaluate the optimality conditions at the current point."""
        n, x = self.n, self.point[: self.n]
        gradient, self.jacobian, self.hessian = self.derivatives(self.of_rows)
        row, column = self.program.jacobian_pattern
        pulls = self.jacobian * self.of_rows[row]
        self.gradient = np.concatenate([gradient + np.bincount(column, pulls, n), -self.of_rows])
        self.residual = self.rows - self.point[n:]
        unbalanced = self.gradient - self._gather(self.side * self.of_bounds)
        size = np.concatenate([1e-3 * np.bincount(column, np.abs(pulls), n), np.abs(self.of_rows)])
        self.stationarity = float(np.abs(unbalanced / (1 + size))[~self.fixed].max(initial=0.0))
        violation = float(np.abs(self.residual).max())
        self.gap = float((self.room * self.of_bounds).sum())
        self.gap_goal = GAP_TOLERANCE * max(abs(self.objective), 0.1)
        converged = violation < ROW_TOLERANCE and self.stationarity < GRADIENT_TOLERANCE
        converged &= self.gap < self.gap_goal
        return Iterate(
            x, self.of_rows, -self.gradient[:n], self.objective, violation, converged, self.jacobian
        )

    def factorise(self) -> bool:
        n, stiffness = self.n, self._gather(self.of_bounds / self.room)
        self.slack_give = 1 / np.where(self.fixed[n:], np.inf, stiffness[n:])
        primal, dual = stiffness[:n] + _REGULARISATION, self.slack_give + _REGULARISATION
        damping, last = 0.0, self.last_damping
        while not self.system.factorise(self.hessian, self.jacobian, primal + damping, dual):
            if damping > _GREATEST_DAMPING:
                return False
            if last:
                damping = 8 * damping or max(last / 3, _REGULARISATION)
            else:
                damping = 100 * damping or 1e-4
        self.damping, self.last_damping = damping, damping or last
        return True

    def _direction(self, target: np.ndarray) -> _Direction:
        """Newton's step towards room · multiplier = target at every bound."""
        n, pull = self.n, self._gather(self.side * target / self.room) - self.gradient
        dx, dy = self.system.solve(pull[:n], pull[n:] * self.slack_give - self.residual)
        point = np.concatenate([dx, (pull[n:] + dy) * self.slack_give])
        room = self.side * point[self.bounded]
        return _Direction(
            point, dy, room, (target - self.of_bounds * room) / self.room - self.of_bounds
        )

    def _lengths(self, step: _Direction, share: float) -> tuple[float, float]:
        """The longest primal and dual steps that go no more than `share` of the way to a bound."""
        primal = (-step.room / self.room).max(initial=share)
        dual = (-step.bounds / self.of_bounds).max(initial=share)
        return share / primal, share / dual

    def advance(self) -> float:
        """Take one step, and return its length."""
        count = max(len(self.room), 1)
        guess = self._direction(np.zeros_like(self.room))
        primal, dual = self._lengths(guess, 1.0)
        left = ((self.room + primal * guess.room) * (self.of_bounds + dual * guess.bounds)).sum()
        centring = np.clip((left / (self.gap or 1.0)) ** 3, self.pace.least_centring, 1.0)
        # A barrier that falls far below the gradient's error leaves the point stuck at its bounds.
        floor = min(1e-4 * self.stationarity, (2 if self.damping else 1) * self.gap / count)
        self.barrier = max(centring * self.gap / count, floor, 0.1 * self.gap_goal / count)
        # Under an even barrier, twin units would stay equal even where that is a saddle point.
        weights = 1 + 0.1 * np.cos(np.arange(len(self.room))) if self.damping else 1.0
        step = self._direction(self.barrier * weights - primal * dual * guess.room * guess.bounds)
        primal, dual = self._lengths(step, np.clip(1 - self.barrier, 0.99, 0.9999))
        primal = self._move(step, primal)
        self.of_rows = self.of_rows + primal * step.rows
        central = self.barrier / self.room
        self.of_bounds = np.clip(
            self.of_bounds + dual * step.bounds, 1e-10 * central, 1e10 * central
        )
        return primal

    def _move(self, step: _Direction, length: float) -> float:
        """Halve the step until it lowers either the violation or the barrier objective."""
        point, room = self.point, self.room
        violation = np.abs(self.residual).sum()
        merit = self.objective - self.barrier * np.log(room).sum()
        for _ in range(12):
            self.point, self.room = point + length * step.point, room + length * step.room
            self.objective, self.rows, self.derivatives = self.program.at(self.point[: self.n])
            trial = np.abs(self.rows - self.point[self.n :]).sum()
            cheaper = self.objective - self.barrier * np.log(self.room).sum() < merit
            if trial < max(violation, 1e-5) or (cheaper and trial < 10 * max(violation, 1.0)):
                break
            length /= 2
        return length
