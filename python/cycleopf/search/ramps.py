"""Lazy ramps: a plug-in of the dispatch loop.

Ramps tie every period to the next, which fills in the factors of a large schedule, yet most do not
bind. A bound on the problem without some holds for the whole, and a point counts only once it is
checked against them all.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cycleopf import tuning
from cycleopf.network.check import FEASIBILITY_TOLERANCE
from cycleopf.network.network import Network
from cycleopf.search.dispatch import Screening
from cycleopf.search.forecast import forecast
from cycleopf.search.outcome import Dispatch
from cycleopf.search.starts import Attempt, Problem


class LazyRamps(Screening):
    """It also serves the study's networks with outages, as the periods' generators come first."""

    def __init__(self, network: Network) -> None:
        self._ramps = ramps = network.link("ramp")
        is_many = ramps and np.bincount(ramps.state).max() > tuning.FEW_RAMPS
        self._is_inactive = np.full(len(ramps or ()), bool(is_many))
        self._is_between_windows = np.zeros_like(self._is_inactive)
        self._region: np.ndarray | None = None  # the trust region of the solve under way
        self._has_grown = False
        if ramps:
            self._units = ramps.positions("p").reshape(2, -1)  # after, before
            self._down, self._up = -ramps.lower, ramps.upper
            self._limit = np.minimum(self._down, self._up)
            # Neighbours in this are the same unit in neighbouring periods.
            stride = len(network.hours) + tuning.RAMP_NEIGHBOURS
            self._key = network.unit.row[ramps.element] * stride + ramps.state

    @property
    def are_all_active(self) -> bool:
        return not self._is_inactive.any()

    def relaxed(self, network: Network) -> Network:
        """The network without the inactive ramps."""
        return self._without(network, self._is_inactive)

    def in_windows(self, network: Network) -> Network:
        """Also without any ramps at the boundaries where a forecast finds them all but worthless.

        The windows of periods between those boundaries can then be solved apart.
        """
        return self._without(network, self._is_inactive | self._is_between_windows)

    def pose(self, problem: Problem, attempt: Attempt) -> Problem:
        network, self._region = self.relaxed(problem.network), None
        if attempt.trust_region and attempt.start and not self.are_all_active:
            network = self._within_trust_region(network, attempt.start.point.output)
        return problem._replace(network=network)

    def interrupts(self, output: np.ndarray) -> bool:
        if self.are_all_active:
            return False
        if (region := self._region) is None:
            self._has_grown = self._activate(self._slack(output), -FEASIBILITY_TOLERANCE / 10)
        else:
            slack = np.minimum(output - region[0], region[1] - output)[self._units].min(axis=0)
            self._has_grown = self._activate(slack, tuning.TRUST_REGION_EDGE * self._limit)
        return self._has_grown

    def screen(self, attempt: Attempt, found: Dispatch | None) -> Iterable[Attempt] | None:
        if found and attempt.start is None:  # only the AC formulation shows its iterates
            return [attempt] if self.interrupts(found.point.output) else None
        if not (found and self._has_grown):
            return None
        self._has_grown = False
        options = tuning.AFTER_MORE_RAMPS if attempt.trust_region else tuning.GONDZIO
        options = replace(options, damped_centring=attempt.options.damped_centring)
        # The trust region may leave no feasible point.
        return [Attempt(found.start, options, trust_region) for trust_region in (True, False)]

    def activate_near(self, output: np.ndarray) -> None:
        """The ramps that these outputs come near."""
        if not self.are_all_active:
            self._activate(self._slack(output), tuning.RAMP_NEARLY_BINDING * self._limit)

    def foresee(self, problem: Problem) -> bool:
        """Activate all ramps of the units that a forecast moves, unless they are too many.

        Returns whether the ramps that matter are now likely to be active.
        """
        network, ramps = problem.network, self._ramps
        if self.are_all_active or not ramps:
            return True
        if (expected := forecast(problem, ramps)) is None:
            return False
        row, moves = network.unit.row[ramps.element], np.ptp(expected.output[self._units], axis=0)
        is_likely = np.isin(row, row[moves > tuning.FORECAST_MOVE * self._limit])
        work = (
            np.bincount(ramps.state, is_likely) ** 2.5
        ).sum()  # that they add to a factorisation
        if work > tuning.FORECAST_WORK * len(network.bus):
            return False
        self._is_inactive = self._is_inactive & ~is_likely
        if len(network.extra):  # the forecast knows of no storage and no shed load
            return False
        worth = np.bincount(ramps.state, expected.worth)
        order = worth.argsort()
        quiet = order[worth[order].cumsum() < tuning.WINDOW_LOSS]
        self._is_between_windows = np.isin(ramps.state, quiet)
        return True

    def _without(self, network: Network, is_left_out: np.ndarray) -> Network:
        if not (is_left_out.any() and (ramps := self._ramps)):
            return network
        more = np.where(is_left_out, np.inf, 0.0)
        return network.with_link(replace(ramps, lower=ramps.lower - more, upper=ramps.upper + more))

    def _slack(self, output: np.ndarray) -> np.ndarray:
        after, before = output[self._units]
        return np.minimum(self._up - (after - before), self._down + (after - before))

    def _within_trust_region(self, network: Network, output: np.ndarray) -> Network:
        """In place of each inactive ramp, both its outputs are kept in one window of the ramp's
        width around `output`. That ties no periods together.

        Otherwise the cheapest unit without a ramp would hide all that must follow it.
        """
        unit, at = network.unit, np.flatnonzero(self._is_inactive)
        units, width = self._units[:, at], self._limit[at]
        least, most = unit.lower[units].min(axis=0), unit.upper[units].max(axis=0)
        low = np.maximum(np.minimum(output[units].mean(axis=0) - width / 2, most - width), least)
        lower, upper = unit.lower.copy(), unit.upper.copy()
        for side in units:
            lower[side] = np.maximum(lower[side], low)
            upper[side] = np.minimum(upper[side], low + width)
        is_own = np.array([lower <= unit.lower + 1e-9, upper >= unit.upper - 1e-9])
        self._region = np.where(is_own, [[-np.inf], [np.inf]], [lower, upper])
        return replace(network, unit=replace(unit, lower=lower, upper=upper))

    def _activate(self, slack: np.ndarray, least: np.ndarray | float) -> bool:
        """Whether an inactive ramp has too little slack. If so, all that have little are active."""
        if not (slack < least)[self._is_inactive].any():
            return False
        tight = self._key[slack < tuning.RAMP_NEARLY_BINDING * self._limit]
        near = np.add.outer(tight, np.arange(-tuning.RAMP_NEIGHBOURS, tuning.RAMP_NEIGHBOURS + 1))
        self._is_inactive = self._is_inactive & ~np.isin(self._key, near)  # a copy keeps the old
        return True
