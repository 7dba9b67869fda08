"""Where a solved relaxation is furthest from the AC equations, and which range is to blame."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cycleopf.model.cone.narrowed import NARROWEST, Narrowed

_NEGLIGIBLE = 1e-6  # p.u. of power
_ERROR_WEIGHT = 0.3  # in a place's promise, against that of its gain


class Split(NamedTuple):
    column: int  # a variable of `Equations`
    at: float


class Slack:
    def __init__(self, model: Narrowed, x: np.ndarray, multipliers: np.ndarray) -> None:
        self.model, self.x, self.caps = model, x, model.caps
        self.values = p, q, u = np.array([each.at(x) for each in self.caps.quantities])
        # At each place: the squared current that its flow does not explain, and what that saves.
        self.unexplained = (self.caps.current.at(x) - (p**2 + q**2) / u.clip(1e-9)).clip(0.0)
        price = multipliers[self.caps.rows].clip(0.0).sum(axis=0) / self.caps.scale**2
        self.gain = price * self.unexplained

    @cached_property
    def error(self) -> np.ndarray:
        """The power that each leading branch burns in its cone, or misroutes round a cycle."""
        model, known, x = self.model, self.model.equations, self.x
        branch, cycles, owner = model.network.branch, known.cycles, known.cycles.owner
        size = np.abs(branch.z)
        slack = model.current.at(x) - np.abs(model.s.at(x)) ** 2 / model.u_from.at(x).clip(1e-9)
        low, high = known.cycle_shift
        total = cycles.sums(np.angle(model.series_product.at(x))) + (low + high) / 2
        off = (np.abs(np.angle(np.exp(1j * total))) - (high - low) / 2).clip(0.0)
        width = model.ranges.width(known.angle)[cycles.branch]
        off /= np.bincount(owner, width) * np.bincount(owner, size[cycles.branch] + 1e-4)
        misrouted = np.bincount(cycles.branch, off[owner] * width, len(size))
        return np.bincount(branch.leader, size * slack.clip(0.0), len(size)) + misrouted

    def promise(self, room: float) -> np.ndarray:
        """What narrowing each place may bring, if the bound is `room` short of its goal."""
        error = np.append(self.error, 0.0)[self.caps.branch]
        by_error = _ERROR_WEIGHT * error / (error.sum() + _NEGLIGIBLE)
        return by_error + self.gain / (self.gain.sum() + 0.01 * room + 1e-12)

    def heat(self, price: np.ndarray | None) -> np.ndarray:
        """Each bus's share of the error, valued at the prices of an AC optimum if there is one.

        Error is worth most where reactive power has a negative price, or prices differ.
        """
        network, error = self.model.network, self.error
        f, t, n = network.branch.from_bus, network.branch.to_bus, len(network.bus)
        if price is not None:
            worth = (-price.imag[f] - price.imag[t]).clip(0.0) + 0.1 * np.abs(price[f] - price[t])
            error = error * (worth + 1e-3 * np.abs(price).mean() + 1e-12)
        for _ in range(3):  # spread, so that the hottest buses hang together
            heat = np.bincount(f, error, n) + np.bincount(t, error, n)
            error = error + 0.5 * (heat / np.bincount([*f, *t], minlength=n).clip(1))[[f, t]].sum(0)
        return heat / (heat.sum() + 1e-300)

    def split(self, room: float) -> Split | None:
        """The range that matters most, cut near the point. None if the point is an AC one."""
        caps, ranges, (p, q, u) = self.caps, self.model.ranges, self.values
        if self.error.sum() < _NEGLIGIBLE or not len(u):
            return None
        # How much of each cap's excess is due to the range of P, of Q and of u.
        area, u = caps.scale**2, u.clip(1e-9)
        squares = np.array([each.at(self.x) for each in caps.squares]) * area
        cap = self.model.program.rows.at(self.x)[caps.rows].min(axis=0) * area
        cap += caps.current.at(self.x)
        excess = np.array([*((squares - [p**2, q**2]) / u), cap - squares.sum(axis=0) / u])
        width = np.array([ranges.width(each) for each in caps.known])
        is_wide = width > 4 * NARROWEST * np.array([caps.scale, caps.scale, np.ones(len(u))])
        excess = excess.clip(0.0) + 1e-12
        score = is_wide * self.promise(room) * excess / excess.sum(axis=0)
        if not score.max() > 1e-6:
            return None
        columns = np.array([each.column for each in caps.known])
        column = int(np.bincount(columns.ravel(), score.ravel()).argmax())
        part, place = divmod(int(np.where(columns == column, score, -1.0).argmax()), len(u))
        limits = ranges.limits[:, column]
        value = np.clip(self.values[part, place] / caps.known[part].weight[place], *limits)
        return Split(column, 0.6 * value + 0.4 * limits.mean())
