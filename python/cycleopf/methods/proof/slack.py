"""Where a solved relaxation is furthest from the AC equations, and which range is to blame."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cycleopf.model.cone.narrowed import NARROWEST, Narrowed

_NEGLIGIBLE = 1e-6  # p.u. of power
_HARM_WEIGHT = 0.3  # in a place's promise, against that of its gain


class Split(NamedTuple):
    column: int  # a variable of `Equations`
    at: float


class Slack:
    """`price` is that of an AC optimum, if there is one."""

    def __init__(
        self, model: Narrowed, x: np.ndarray, multipliers: np.ndarray, price: np.ndarray | None
    ) -> None:
        self.model, self.x, self.caps, self._price = model, x, model.caps, price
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

    @cached_property
    def harm(self) -> np.ndarray:
        """Each branch's share of the error, which counts most where reactive power has a negative
        price or prices differ.
        """
        branch, price, harm = self.model.network.branch, self._price, self.error
        if price is not None:
            at_from, at_to = price[branch.from_bus], price[branch.to_bus]
            worth = -np.minimum(at_from.imag + at_to.imag, 0.0) + 0.1 * np.abs(at_from - at_to)
            harm = harm * (worth / (np.abs(price).mean() + 1e-12) + 1e-3)
        return harm / (harm.sum() + 1e-3 * _NEGLIGIBLE)

    def promise(self, room: float) -> np.ndarray:
        """What narrowing each place may bring, if the bound is `room` short of its goal."""
        by_harm = _HARM_WEIGHT * np.append(self.harm, 0.0)[self.caps.branch]
        return by_harm + self.gain / (self.gain.sum() + 0.1 * max(room, 0.0) + 1e-12)

    @cached_property
    def heat(self) -> np.ndarray:
        """Each bus's share of the harm."""
        network, error = self.model.network, self.harm
        f, t, n = network.branch.from_bus, network.branch.to_bus, len(network.bus)
        for _ in range(3):  # spread, so that the hottest buses hang together
            heat = np.bincount(f, error, n) + np.bincount(t, error, n)
            error = error + 0.5 * (heat / np.bincount(np.append(f, t), minlength=n).clip(1))[
                [f, t]
            ].sum(0)
        return heat / (heat.sum() + 1e-300)

    @cached_property
    def blame(self) -> np.ndarray:
        """The shares of each cap's excess that are due to the ranges of P, of Q and of u.

        A range that is too narrow to split has none.
        """
        caps, (p, q, u) = self.caps, self.values
        area, u = caps.scale**2, u.clip(1e-9)
        squares = np.array([each.at(self.x) for each in caps.squares]) * area
        cap = self.model.program.rows.at(self.x)[caps.rows].min(axis=0) * area
        cap += caps.current.at(self.x)
        excess = np.array([*((squares - [p**2, q**2]) / u), cap - squares.sum(axis=0) / u])
        excess = excess.clip(0.0) + 1e-12
        width = np.array([self.model.ranges.width(each) for each in caps.known])
        is_wide = width > 4 * NARROWEST * np.array([caps.scale, caps.scale, np.ones(len(u))])
        return is_wide * excess / excess.sum(axis=0)

    def split(self, room: float) -> Split | None:
        """The range that matters most, cut near the point. None if the point is an AC one."""
        score, known = self.promise(room) * self.blame, self.caps.known
        if self.error.sum() < _NEGLIGIBLE or not score.max(initial=0.0) > 1e-6:
            return None
        columns = np.array([each.column for each in known])
        column = int(np.bincount(columns.ravel(), score.ravel()).argmax())
        at = np.where(columns == column, score, -1.0).argmax()
        part, place = divmod(int(at), score.shape[1])
        limits = self.model.ranges.limits[:, column]
        value = np.clip(self.values[part, place] / known[part].weight[place], *limits)
        return Split(column, 0.6 * value + 0.4 * limits.mean())
