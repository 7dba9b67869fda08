"""The two ends of a gap, the best dispatch and the bound; and when to stop."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from cycleopf import tuning
from cycleopf.model.cone.problem import ConeProblem
from cycleopf.model.cone.semidefinite import Semidefinite
from cycleopf.network.objective import Objective
from cycleopf.run import Run
from cycleopf.search.bound.relaxation import Proof
from cycleopf.search.formulations.cone import ac_point
from cycleopf.search.outcome import Bound, Dispatch
from cycleopf.search.starts import Start, flat_start

# Runs the dispatch loop from a start, and returns any optimum of the whole study below a cutoff.
LocalSearch = Callable[[Start, tuning.InteriorPointOptions, float], Dispatch | None]


class Progress:
    """Costs are in units of `scale`, and work in those of `work_of`."""

    def __init__(
        self, bound: Bound, dispatch: Dispatch | None, gap: float, run: Run, objective: Objective
    ) -> None:
        self.bound, self.run, self._gap = bound, run, gap
        self.scale, self._constant = objective.scale, objective.constant
        self._goal, self.work, self.budget = inf, 0.0, inf
        self._trail = [(0.0, bound.value)]
        self.take(dispatch)

    @property
    def best(self) -> Dispatch | None:
        found = self.dispatch
        is_solution = found and (found.converged if self.bound.is_dc else found.is_feasible)
        return found if is_solution else None

    @property
    def cutoff(self) -> float:
        """The bound that is wanted. Without a feasible point it is +inf: that there is none."""
        return self._goal / self.scale

    def take(self, dispatch: Dispatch | None) -> None:
        """Make it the best."""
        self.dispatch = dispatch
        if best := self.best:
            # A hair inside the gap, so that rounding cannot leave a proved goal just outside it.
            self._goal = min(self._goal, best.objective - (1 - 1e-6) * self._gap * best.gap_unit)

    @property
    def final_bound(self) -> Bound:
        """With the work, and with how fast it was rising if the search was cut short."""
        rising = None if self.goes_on or self.is_reached else self.recent_gain
        return replace(self.bound, rising=rising, work=self.bound.work + self.work)

    @property
    def lower_bound(self) -> float:
        return self.bound.value / self.scale

    def gap(self, bound: float) -> float:
        """How far a bound is from the cutoff, or else a yardstick for its progress."""
        gap = self.cutoff - bound
        if np.isfinite(gap):
            return gap
        return 0.1 * (1 + abs(bound - self._constant / self.scale) if np.isfinite(bound) else 1)

    @property
    def is_reached(self) -> bool:
        return self.bound.value >= self.cutoff * self.scale

    @property
    def goes_on(self) -> bool:
        is_stalled = (
            self.work > tuning.TRIAL_SHARE * self.budget and self.recent_gain < tuning.LEAST_GAIN
        )
        is_spent = self.run.expired or self.work > self.budget
        return not (self.is_reached or is_spent or is_stalled)

    @property
    def recent_gain(self) -> float:
        """The share of the gap that the latter two thirds of the work have closed."""
        earlier = max(value for work, value in self._trail if work <= self.work / 3) / self.scale
        if earlier == -inf:
            return float(self.lower_bound > -inf)
        return (self.lower_bound - earlier) / max(self.gap(earlier), 1e-300)

    @property
    def title(self) -> str:
        return f"bound {self.bound.value:,.7g} so far;"

    def adopt(self, bound: Bound) -> None:
        """One that another loop has raised, and has recorded."""
        self.bound = bound
        self._trail.append((self.work, bound.value))

    def offer(self, step: str, bound: float, proof: Proof | None = None) -> None:
        if (value := bound * self.scale) > self.bound.value:
            known = self.bound.sensitivity if np.isfinite(self.bound.value) else 0.0
            sensitivity = max(known, proof.sensitivity if proof else 0.0) if value < inf else inf
            self.bound = replace(self.bound, value=value, step=step, sensitivity=sensitivity)
            self._trail.append((self.work, value))
        if np.isfinite(self.bound.value):
            self.run.record(step, lower_bound=self.bound.value)


class ConeProgress(Progress):
    """Of the relaxations of one problem.

    `is_outdated` says that the dispatch loop has since found constraints that `problem` lacks.
    """

    def __init__(
        self,
        problem: ConeProblem,
        bound: Bound,
        dispatch: Dispatch | None,
        gap: float,
        run: Run,
        search: LocalSearch,
        is_outdated: Callable[[], bool],
    ) -> None:
        super().__init__(bound, dispatch, gap, run, problem.objective)
        self.problem, self._search, self._is_outdated = problem, search, is_outdated
        self._searches = 0
        self.price: np.ndarray | None = None  # of the best dispatch, on the network of `problem`
        start = self._priced_start()
        point = start.point if start else flat_start(problem.network)
        if start:
            self.problem = replace(problem, objective=problem.objective.at_prices(start.price))
        self.scale = self.problem.objective.scale
        self.centre = np.maximum(point.vm, 0.1) * np.exp(1j * point.va)

    def _priced_start(self) -> Start | None:
        """The dispatch on the relaxation's network, if it is an optimum. This sets `price`."""
        if not ((dispatch := self.dispatch) and dispatch.converged):
            return None
        network, security = self.problem.network, dispatch.security
        start = security.start_on(network) if security else dispatch.start.on(network)
        self.price = start.price if self.best else None
        return start

    @property
    def goes_on(self) -> bool:
        return super().goes_on and not self._is_outdated()

    def search_from(self, model: Semidefinite, x: np.ndarray, multipliers: np.ndarray) -> None:
        """Look for a cheaper dispatch near a relaxation's point, closely and widely by turns."""
        network, cone, best = self.problem.network, model.point(x, multipliers), self.best
        start = Start(network, ac_point(self.problem, cone), cone.price * self.scale)
        options = (tuning.WARM_START, tuning.MEHROTRA)[self._searches % 2]
        self._searches += 1
        self.work += 0.02 + 1e-4 * len(network.branch)
        if found := self._search(
            start, options, best.objective - 1e-7 * best.size if best else inf
        ):
            self.take(found)
            self._priced_start()
