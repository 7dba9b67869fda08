"""The search for an AC optimum: one start after another."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from cycleopf.engines.interior_point import BOLD, BRISK, CAUTIOUS, HOT, WARM, Pace
from cycleopf.methods.diagnosis import Easing, ease_limits
from cycleopf.methods.newton import local_optimum
from cycleopf.methods.outcome import Dispatch
from cycleopf.methods.starts import Start, balanced_start, carried_start, flat_start, typical_prices
from cycleopf.methods.working_set import WorkingSet
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective
from cycleopf.run import Run

# Hardly moves the start, so that the two ends of a bus coupler stay together.
_GENTLE = replace(CAUTIOUS, push=1e-6, barrier=1e-4)
_AGAIN = replace(BOLD, barrier=0.02, push=0.05)  # after a few more ramps have joined
_SAME_COST = 1e-7
_SURPLUS = 0.03  # mean price of reactive power below 0, over that of active power
_DRIFT = 0.02  # share by which the outputs may move before a second start is worth trying again


class AcSearch:
    """Keeps what each attempt on one continuous network has found."""

    def __init__(
        self, network: Network, objective: Objective, working: WorkingSet, run: Run
    ) -> None:
        self.network, self.objective, self.working, self.run = network, objective, working, run
        self.found: list[Dispatch] = []

    @property
    def optimum(self) -> Dispatch | None:
        """The cheapest, or an earlier one that costs as good as the same."""
        optima = [dispatch for dispatch in self.found if dispatch.converged]
        least = min((dispatch.objective for dispatch in optima), default=0.0)
        return next((d for d in optima if d.objective <= least + _SAME_COST * d.size), None)

    @property
    def best(self) -> Dispatch | None:
        """An optimum, or else the cheapest feasible point, or else the least infeasible."""
        feasible = [dispatch for dispatch in self.found if dispatch.check.feasible]
        return (
            self.optimum
            or min(feasible, key=lambda dispatch: dispatch.objective, default=None)
            or min(self.found, key=lambda dispatch: dispatch.check.worst, default=None)
        )

    @property
    def is_doubtful(self) -> bool:
        """Whether another start may do better. Where power is in surplus, as reactive power is at
        light load, there are many ways to burn it, and so many local optima.
        """
        if (optimum := self.optimum) is None:
            return True
        now, then = optimum.point.output, optimum.contested
        if then is not None and np.abs(now - then).sum() <= _DRIFT * np.abs(then).sum():
            return False
        state, price = self.network.bus.state, optimum.price
        size = np.abs(price.real).mean()  # a few extreme buses are no surplus
        active, reactive = np.clip([price.real, price.imag], -size, size)
        least = np.minimum(
            np.bincount(state, active), np.bincount(state, reactive + _SURPLUS * active)
        )
        return bool((least < -optimum.negligible)[self.network.is_costed].any())

    def attempt(self, start: Start, *paces: Pace) -> bool:
        """Whether one of the paces, tried in turn, leads from the start to an optimum."""
        return any(self._finish(self._rounds(start, pace)) for pace in paces)

    def _finish(self, rounds: Iterator[None]) -> bool:
        count = len(self.found)
        deque(rounds, maxlen=0)
        return len(self.found) > count and self.found[-1].converged

    def _rounds(self, start: Start, pace: Pace) -> Iterator[None]:
        """One search, which pauses and begins again whenever it needs a ramp that is left out."""
        working, run = self.working, self.run
        is_fenced, may_fence = False, True
        while not (run.expired or run.is_decided):
            posed, size = working.posed(self.network), working.size
            admit = None if working.is_whole else working.admit
            if is_fenced and admit:
                posed, admit = (
                    working.fenced(self.network, start.point.output),
                    working.admit_at_fences,
                )
            found = local_optimum(posed, self.objective, start, pace, run, admit)
            if found and working.size > size and not run.expired:
                start = Start(found.point, found.price, found.multipliers)
                pace, is_fenced = _AGAIN if is_fenced else BOLD, may_fence
                yield
            elif is_fenced and not (run.expired or (found and found.converged)):
                is_fenced = may_fence = False  # the fences may have left no room
            else:
                if found:
                    self.found.append(found.checked_on(self.network) if admit else found)
                return

    def scout(self) -> None:
        """Take the search from nothing far enough to know nearly all the ramps that matter."""
        deque(islice(self._from_nothing, 2), maxlen=0)

    @cached_property
    def _from_nothing(self) -> Iterator[None]:
        return self._rounds(balanced_start(self.network, self.objective), BOLD)

    def from_earlier(self, network: Network, earlier: Dispatch, is_near: bool = True) -> None:
        """From a dispatch of another network of the same case."""
        start, paces = carried_start(network, earlier, self.network), [WARM]
        self.working.admit_tight(start.point.output)
        if start.multipliers is None:
            start, paces = Start(start.point, typical_prices(self.network, self.objective)), [BOLD]
        elif is_near:
            paces = [HOT, WARM]
        if self.attempt(start, *paces) and is_near and len(network.unit) == len(self.network.unit):
            self.found[-1] = replace(self.found[-1], contested=earlier.contested)

    def from_nothing(self) -> bool:
        """Only the first call searches."""
        return self._finish(self._from_nothing)

    def forget(self) -> None:
        self.found.clear()
        vars(self).pop("_from_nothing", None)

    def from_cone(self, cone: Dispatch | None) -> None:
        if cone is None:
            return
        # The cone's point is a candidate, but no optimum of the AC problem.
        self.found.append(replace(cone, converged=False).checked_on(self.network))
        paces = [BRISK] if self.optimum else [BRISK, CAUTIOUS, _GENTLE]
        if cone.converged and self.attempt(Start(cone.point, cone.price), *paces):
            self.found = [replace(own, contested=own.point.output) for own in self.found]

    def as_a_last_resort(self) -> Easing | None:
        """From a flat start and from the diagnosis, which is returned if nothing is feasible."""
        prices = typical_prices(self.network, self.objective)
        if self.attempt(Start(flat_start(self.network), prices), BRISK):
            return None
        easing = ease_limits(self.network, self.working, self.run)
        if easing and easing.check.feasible:
            self.attempt(Start(easing.point, prices), _GENTLE)
        return None if any(dispatch.check.feasible for dispatch in self.found) else easing
