"""The two ends of a gap, the best dispatch and the bound; and when to stop."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from cycleopf.engines.interior_point import BRISK, WARM, Pace
from cycleopf.methods.outcome import Bound, Dispatch
from cycleopf.methods.starts import Start, flat_start
from cycleopf.model.cone.semidefinite import Semidefinite
from cycleopf.run import Run

# Finds a dispatch of the whole case from a start, if it can find one below the given objective.
LocalSearch = Callable[[Start, Pace, float], Dispatch | None]

_PATIENCE, _LEAST_GAIN = 0.2, 0.02  # after this share of the budget, `recent_gain` must be this


class Progress:
    """Costs are in units of `scale`, and work in those of `work_of`."""

    def __init__(
        self,
        bound: Bound,
        dispatch: Dispatch | None,
        gap: float,
        search: LocalSearch | None,
        run: Run,
    ) -> None:
        self.bound, self.run, self._gap, self._goal = bound, run, gap, inf
        self._take(dispatch)
        self.scale, self.work, self.budget = 1.0, 0.0, inf
        self._search, self._searches = search, 0
        self._trail = [(0.0, bound.value)]

    @property
    def best(self) -> Dispatch | None:
        return self.dispatch if self.dispatch and self.dispatch.check.feasible else None

    @property
    def ceiling(self) -> float:
        """The bound that is wanted. Without a feasible point it is +inf: that there is none."""
        return self._goal / self.scale

    def _take(self, dispatch: Dispatch | None) -> None:
        self.dispatch = dispatch
        if best := self.best:
            # A hair inside the gap, so that rounding cannot leave a proved goal just outside it.
            self._goal = min(self._goal, best.objective - (1 - 1e-6) * self._gap * best.size)

    @property
    def least(self) -> float:
        return self.bound.value / self.scale

    def room(self, least: float) -> float:
        """How far a bound is from the ceiling, or else a yardstick for its progress."""
        room = self.ceiling - least
        return room if np.isfinite(room) else 0.1 * (1 + abs(least) if np.isfinite(least) else 1)

    @property
    def is_reached(self) -> bool:
        return self.bound.value >= self.ceiling * self.scale

    @property
    def goes_on(self) -> bool:
        is_stalled = self.work > _PATIENCE * self.budget and self.recent_gain < _LEAST_GAIN
        return not (self.is_reached or self.run.expired or self.work > self.budget or is_stalled)

    @property
    def recent_gain(self) -> float:
        """The share of the way to the ceiling that the latter two thirds of the work have gone."""
        earlier = max(value for work, value in self._trail if work <= self.work / 3) / self.scale
        if earlier == -inf:
            return float(self.least > -inf)
        return (self.least - earlier) / max(self.room(earlier), 1e-300)

    @property
    def title(self) -> str:
        return f"bound {self.bound.value:,.7g} so far;"

    def offer(self, step: str, least: float) -> None:
        if (value := least * self.scale) > self.bound.value:
            self.bound = replace(self.bound, value=value, step=step)
            self._trail.append((self.work, value))
        if np.isfinite(self.bound.value):
            self.run.record(step, lower_bound=self.bound.value)

    def search_from(self, model: Semidefinite, x: np.ndarray, multipliers: np.ndarray) -> None:
        """Look for a cheaper dispatch near a relaxation's point, closely and widely by turns."""
        if self._search is None:
            return
        network, branch, cone = model.network, model.network.branch, model.point(x, multipliers)
        vm, behind = np.sqrt(cone.u.clip(1e-12)), np.sqrt(cone.u_from.clip(1e-12))
        point = replace(
            flat_start(network),
            vm=vm,
            va=network.laplacian.angles(cone.angles(branch)),
            output=cone.output,
            jumper_flow=cone.s[branch.jumpers],
            extra=cone.extra,
            tap=(vm[branch.from_bus] / behind).clip(*branch.tap_range),
        )
        best, pace = self.best, (WARM, BRISK)[self._searches % 2]
        to_beat = best.objective - 1e-7 * best.size if best else inf
        self._searches, self.work = self._searches + 1, self.work + 0.02 + 1e-4 * len(branch)
        if found := self._search(Start(point, cone.price * self.scale), pace, to_beat):
            self._take(found)
