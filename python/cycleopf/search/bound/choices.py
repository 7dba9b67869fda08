"""The discrete variables of a network as one vector of whole numbers.

First come the positions of the controls that move in steps. Then each storage unit has a mode in
each period: 0 for charging, and 1 for discharging.
"""

from dataclasses import replace

import numpy as np

from cycleopf.network.check import AcPoint, control
from cycleopf.network.network import Network
from cycleopf.search.rounding import fixed_like
from cycleopf.study.controls import with_range
from cycleopf.study.storage import energy_rates, with_hull

_WHOLE = 1e-5  # of a step
_NO_WASTE = 1e-8  # p.u. of energy


class Choices:
    """A range of choices is 2 × variables: the least and the greatest value of each."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._flows = np.array([network.extra["charge"], network.extra["discharge"]])
        lasts = [*(steps.last for steps in network.steps), np.ones(self._flows.shape[1])]
        self._starts = np.cumsum([len(own) for own in lasts])[:-1]
        last = np.concatenate(lasts)
        self.whole = np.array([0 * last, last])
        self.is_step = np.arange(len(last)) < len(last) - len(lasts[-1])

    def network_within(self, ranges: np.ndarray) -> Network:
        """The continuous network that holds these choices, and as little else as it can."""
        network = self.network
        *of_steps, (least, most) = np.split(ranges, self._starts, axis=1)
        for steps, positions in zip(network.steps, of_steps, strict=True):
            low, high = steps.origin + steps.size * positions
            network = with_range(network, steps.kind, steps.element, low, high)
        upper = network.extra.upper.copy()
        upper[self._flows[np.array([least == 1, most == 0])]] = 0.0
        return with_hull(replace(network, extra=replace(network.extra, upper=upper))).continuous()

    def with_outages_within(self, network: Network, ranges: np.ndarray) -> Network:
        """The same for a network with outages, for a relaxation.

        That has no links on controls, so each state gets the ranges of its period.
        """
        steps_of_periods, network = network.steps, fixed_like(network, self.network_within(ranges))
        for steps in steps_of_periods:
            bus, row, turns = network.branch.from_bus, network.branch.row, network.branch.turns
            if steps.kind == "shunt":
                bus = network.extra.bus[network.extra["shunt"]]
                row = network.bus.row[bus]
            state = network.bus.state[bus]
            key = network.period[state] * (row.max() + 2) + row
            order = steps.element[key[steps.element].argsort()]
            own = order[key[order].searchsorted(key).clip(max=len(order) - 1)]
            at = np.flatnonzero((key[own] == key) & ~network.is_period[state])
            limits = network.control_range(steps.kind)[:, own[at]]
            if steps.kind == "shift":
                limits = limits + turns[at] - turns[own[at]]
            network = with_range(network, steps.kind, at, *limits)
        return network

    def values(self, point: AcPoint) -> np.ndarray:
        """A mode's is the share that discharging has of the unit's two flows."""
        network, (charge, discharge) = self.network, point.extra[self._flows]
        positions = [
            (control(network, point, steps.kind)[steps.element] - steps.origin) / steps.size
            for steps in network.steps
        ]
        return np.concatenate([*positions, discharge / np.maximum(charge + discharge, 1e-300)])

    def nearest(self, point: AcPoint, ranges: np.ndarray) -> np.ndarray:
        """The range of one choice."""
        return np.tile(np.rint(self.values(point)).clip(*ranges), (2, 1))

    def scores(self, point: AcPoint, ranges: np.ndarray) -> np.ndarray:
        """For branching: the power that rounding a control would move, or the energy that a storage
        unit wastes by charging as it discharges. It is 0 where the point has made its choice.
        """
        values = self.values(point).clip(*ranges)
        off = np.abs(values - np.rint(values))[self.is_step]
        added, taken = energy_rates(self.network)
        waste = point.extra[self._flows].min(axis=0) * np.abs(taken - added)
        scores = np.append(off * (off > _WHOLE) * self._step_powers(), waste * (waste > _NO_WASTE))
        return scores * (ranges[0] < ranges[1])

    def _step_powers(self) -> np.ndarray:
        """Roughly the power that one step of each control moves."""
        impedance = np.abs(self.network.branch.z).clip(min=1e-3)
        powers = (
            steps.size / (1.0 if steps.kind == "shunt" else impedance[steps.element])
            for steps in self.network.steps
        )
        return np.concatenate([np.zeros(0), *powers])

    def halves(self, ranges: np.ndarray, point: AcPoint | None) -> list[np.ndarray]:
        """Two ranges that leave out the point, or else those that halve the widest.

        There are none if every variable is fixed.
        """
        width, values = ranges[1] - ranges[0], ranges.mean(axis=0)
        if not width.any():
            return []
        scores = width * np.append(self._step_powers(), np.full(self._flows.shape[1], _NO_WASTE))
        if point is not None and (own := self.scores(point, ranges)).any():
            scores, values = own, self.values(point)
        k, lower, upper = scores.argmax(), ranges.copy(), ranges.copy()
        lower[1, k] = np.clip(np.floor(values[k]), ranges[0, k], ranges[1, k] - 1)
        upper[0, k] = lower[1, k] + 1
        return [lower, upper]
