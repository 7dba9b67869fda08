"""Regulators on their steps, by branch and bound on local optima."""

import heapq
from itertools import count

import numpy as np

from cycleopf import tuning
from cycleopf.feeder.dispatch import Dispatch, Dispatcher, replaced

_ON_A_STEP = 1e-3  # of a step
_SAME_VALUE = 1e-6  # relative


class TapSearch:
    """Each split holds one tap on its nearest step, and leaves both sides of that for later."""

    def __init__(self, dispatcher: Dispatcher, taps: np.ndarray, moving: tuple[int, ...]) -> None:
        table = dispatcher.feeder.regulator.iloc[list(moving)]
        least, most, step = (table[k].to_numpy() for k in ("tap_min", "tap_max", "tap_step"))
        self._dispatcher, self._moving, self._least, self._step = dispatcher, moving, least, step
        self._unit = unit = np.where(step > 0, step, 1.0)
        most = np.where(step > 0, least + unit * np.floor((most - least) / unit + _ON_A_STEP), most)
        self._taps = replaced(taps, moving, self._nearest(taps[list(moving)]).clip(least, most))
        self.best = dispatcher.at_taps(self._taps, 1)  # the present steps are the first to beat
        self._program, start = dispatcher.program(self._taps, moving)
        self._order, self._has_found = count(), False
        # Each has its parent's value, or −inf to come next, then its ranges and its start.
        self._nodes = [(-np.inf, next(self._order), least, most, start)]

    def _nearest(self, taps: np.ndarray) -> np.ndarray:
        steps = self._least + self._unit * np.round((taps - self._least) / self._unit)
        return np.where(self._step > 0, steps, taps)

    @property
    def _cutoff(self) -> float:
        if not (self.best and self.best.is_optimum):
            return np.inf
        return self.best.value - _SAME_VALUE * abs(self.best.value)

    def run(self) -> bool:
        """Whether it left no steps untried that might be better."""
        enough = min(tuning.TAP_SOLVES, tuning.TAP_NODES // self._program.network.size)
        solves = 0
        while self._nodes and (value := self._nodes[0][0]) < self._cutoff:
            is_spent = solves >= (enough if self._has_found else tuning.TAP_SOLVES)
            if self._dispatcher.run.expired or (is_spent and value > -np.inf):
                return False
            self._split(*heapq.heappop(self._nodes)[2:], attempts=1 if solves else 3)
            solves += 1
        return True

    def _split(self, low: np.ndarray, high: np.ndarray, start: np.ndarray, attempts: int) -> None:
        program = self._program
        program.limit_taps(low, high)
        found = self._dispatcher.search(program, start, attempts)
        if not (found and found.converged):
            return
        if (value := found.objective * program.objective.scale) >= self._cutoff:
            self._has_found = True
            return
        taps = program.taps(found.x).clip(low, high)
        nearest = self._nearest(taps)
        distance = np.abs(taps - nearest) / self._unit
        if distance.max() < _ON_A_STEP:
            exact = self._dispatcher.at_taps(replaced(self._taps, self._moving, nearest))
            self._has_found |= bool(exact and exact.is_optimum)
            self.best = min(filter(None, (self.best, exact)), key=_rank, default=None)
            return
        k = [int(distance.argmax())]
        held, step = nearest[k], self._step[k]
        parts = (-np.inf, held, held), (value, low[k], held - step), (value, held + step, high[k])
        for key, bottom, top in parts:
            if bottom <= top + _ON_A_STEP * step:
                ranges = replaced(low, k, np.minimum(bottom, top)), replaced(high, k, top)
                heapq.heappush(self._nodes, (key, next(self._order), *ranges, found.x))


def _rank(own: Dispatch) -> tuple[bool, bool, float]:
    is_feasible = own.point.is_feasible
    return not own.is_optimum, not is_feasible, own.value if is_feasible else own.point.worst
