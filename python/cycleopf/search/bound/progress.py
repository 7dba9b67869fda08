"""The two ends of a gap, the best dispatch and the bound; and when to stop."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from cycleopf import tuning
from cycleopf.model.cone.problem import ConeProblem
from cycleopf.model.cone.semidefinite import Semidefinite
from cycleopf.run import Run
from cycleopf.search.bound.relaxation import Proof
from cycleopf.search.formulations.cone import ac_point
from cycleopf.search.outcome import Bound, Dispatch
from cycleopf.search.starts import Start, flat_start

# Runs the dispatch loop from a start, and returns any optimum of the whole study below a cutoff.
LocalSearch = Callable[[Start, tuning.InteriorPointOptions, float], Dispatch | None]


class Progress:
    """Costs are in units of `scale`, and work in those of `work_of`.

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
        self.problem, self.bound, self.run, self._gap = problem, bound, run, gap
        self._search, self._is_outdated = search, is_outdated
        self._goal, self._searches, self.work, self.budget = inf, 0, 0.0, inf
        self._trail = [(0.0, bound.value)]
        self.price: np.ndarray | None = None  # of the best dispatch, on the network of `problem`
        start = self._take(dispatch)
        point = start.point if start else flat_start(problem.network)
        if start:
            self.problem = replace(problem, objective=problem.objective.at_prices(start.price))
        self.scale = self.problem.objective.scale
        self.centre = np.maximum(point.vm, 0.1) * np.exp(1j * point.va)

    @property
    def best(self) -> Dispatch | None:
        return self.dispatch if self.dispatch and self.dispatch.is_feasible else None

    @property
    def cutoff(self) -> float:
        """The bound that is wanted. Without a feasible point it is +inf: that there is none."""
        return self._goal / self.scale

    def _take(self, dispatch: Dispatch | None) -> Start | None:
        """Make it the best. If it is an optimum, returns it on the relaxation's network."""
        self.dispatch = dispatch
        if best := self.best:
            # A hair inside the gap, so that rounding cannot leave a proved goal just outside it.
            self._goal = min(self._goal, best.objective - (1 - 1e-6) * self._gap * best.gap_unit)
        if not (dispatch and dispatch.converged):
            return None
        network, security = self.problem.network, dispatch.security
        start = security.start_on(network) if security else dispatch.start.on(network)
        self.price = start.price if best else None
        return start

    @property
    def lower_bound(self) -> float:
        return self.bound.value / self.scale

    def gap(self, bound: float) -> float:
        """How far a bound is from the cutoff, or else a yardstick for its progress."""
        gap = self.cutoff - bound
        if np.isfinite(gap):
            return gap
        return 0.1 * (
            1 + abs(bound - self.problem.objective.constant / self.scale)
            if np.isfinite(bound)
            else 1
        )

    @property
    def is_reached(self) -> bool:
        return self.bound.value >= self.cutoff * self.scale

    @property
    def goes_on(self) -> bool:
        is_stalled = (
            self.work > tuning.TRIAL_SHARE * self.budget and self.recent_gain < tuning.LEAST_GAIN
        )
        is_spent = self.run.expired or self.work > self.budget
        return not (self.is_reached or is_spent or is_stalled or self._is_outdated())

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

    def offer(self, step: str, bound: float, proof: Proof | None = None) -> None:
        if (value := bound * self.scale) > self.bound.value:
            known = self.bound.sensitivity if np.isfinite(self.bound.value) else 0.0
            sensitivity = max(known, proof.sensitivity if proof else 0.0) if value < inf else inf
            self.bound = replace(self.bound, value=value, step=step, sensitivity=sensitivity)
            self._trail.append((self.work, value))
        if np.isfinite(self.bound.value):
            self.run.record(step, lower_bound=self.bound.value)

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
            self._take(found)
