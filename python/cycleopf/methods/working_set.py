"""Ramps that join a problem only when they matter.

Ramps tie every period to the next, which fills in the factors of a large schedule, yet most do not
bind. A bound on the problem without some holds for the whole, and a point counts only once it is
checked against them all.
"""

from dataclasses import replace

import numpy as np

from cycleopf.network.check import FEASIBILITY_TOLERANCE
from cycleopf.network.network import Network

FEW_ROWS = 80  # between two periods; so few cost less than solving again would
_REACH = 2  # a unit that is held back also moves in so many periods before and after
_NEAR, _TOUCHING = 0.45, 0.05  # shares of a ramp


class WorkingSet:
    def __init__(self, network: Network) -> None:
        self._ramps = ramps = network.link("ramp")
        is_many = ramps and np.bincount(ramps.state).max() > FEW_ROWS
        self._left_out = np.full(len(ramps or ()), bool(is_many))
        self._fence: np.ndarray | None = None
        if ramps:
            self._units = ramps.positions("p").reshape(2, -1)  # after, before
            self._limit = ramps.upper
            # Neighbours in this are the same unit in neighbouring periods.
            self._key = (
                network.unit.row[ramps.element] * (len(network.hours) + _REACH) + ramps.state
            )

    @property
    def is_whole(self) -> bool:
        return not self._left_out.any()

    @property
    def size(self) -> int:
        return int((~self._left_out).sum())

    def posed(self, network: Network) -> Network:
        """A relaxation: the network without the ramps that are left out."""
        if self.is_whole or not (ramps := self._ramps):
            return network
        give = np.where(self._left_out, np.inf, 0.0)
        return network.with_link(replace(ramps, lower=ramps.lower - give, upper=ramps.upper + give))

    def admit_tight(self, output: np.ndarray) -> None:
        if not self.is_whole:
            self._admit(self._room(output), _NEAR * self._limit)

    def admit(self, output: np.ndarray) -> bool:
        """Whether the outputs break a ramp that is left out. If so, it and its like now count."""
        return not self.is_whole and self._admit(self._room(output), -FEASIBILITY_TOLERANCE / 10)

    def _room(self, output: np.ndarray) -> np.ndarray:
        after, before = output[self._units]
        return self._limit - np.abs(after - before)

    def fenced(self, network: Network, output: np.ndarray) -> Network:
        """A restriction: in place of each ramp that is left out, both its outputs are fenced into
        one window of the ramp's width around `output`. That ties no periods together.

        Without fences the cheapest unit without a ramp would hide all that must follow it.
        """
        unit, at = network.unit, np.flatnonzero(self._left_out)
        units, width = self._units[:, at], self._limit[at]
        floor, ceiling = unit.lower[units].min(axis=0), unit.upper[units].max(axis=0)
        low = np.maximum(np.minimum(output[units].mean(axis=0) - width / 2, ceiling - width), floor)
        lower, upper = unit.lower.copy(), unit.upper.copy()
        for side in units:
            lower[side] = np.maximum(lower[side], low)
            upper[side] = np.minimum(upper[side], low + width)
        is_own = np.array([lower <= unit.lower + 1e-9, upper >= unit.upper - 1e-9])
        self._fence = np.where(is_own, [[-np.inf], [np.inf]], [lower, upper])
        return replace(self.posed(network), unit=replace(unit, lower=lower, upper=upper))

    def admit_at_fences(self, output: np.ndarray) -> bool:
        """Whether the outputs touch a fence. If so, its ramp and the like now count."""
        assert self._fence is not None
        room = np.minimum(output - self._fence[0], self._fence[1] - output)[self._units].min(axis=0)
        return self._admit(room, _TOUCHING * self._limit)

    def _admit(self, room: np.ndarray, least: np.ndarray | float) -> bool:
        if not (room < least)[self._left_out].any():
            return False
        tight = self._key[room < _NEAR * self._limit]
        self._left_out &= ~np.isin(self._key, np.add.outer(tight, np.arange(-_REACH, _REACH + 1)))
        return True
