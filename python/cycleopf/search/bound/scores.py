"""Where a solved relaxation is furthest from the AC equations, and the branching scores."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.model.cone.narrowed import NARROWEST, Narrowed

_NEGLIGIBLE = 1e-6  # p.u. of power


class Split(NamedTuple):
    column: int  # a variable of `Equations`
    at: float


class Scores:
    """`price` is that of an AC optimum, if there is one."""

    def __init__(
        self, model: Narrowed, x: np.ndarray, multipliers: np.ndarray, price: np.ndarray | None
    ) -> None:
        self.model, self.x, self.overestimators, self._price = model, x, model.overestimators, price
        self.values = p, q, u = np.array([each.at(x) for each in self.overestimators.quantities])
        # At each place: the squared current that its flow does not explain, and what that saves.
        self.unexplained = (self.overestimators.current.at(x) - (p**2 + q**2) / u.clip(1e-9)).clip(
            0.0
        )
        price = (
            multipliers[self.overestimators.rows].clip(0.0).sum(axis=0)
            / self.overestimators.scale**2
        )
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
    def branch_violation(self) -> np.ndarray:
        """Each branch's share of the error, which counts most where reactive power has a negative
        price or prices differ.
        """
        branch, price, branch_violation = self.model.network.branch, self._price, self.error
        if price is not None:
            at_from, at_to = price[branch.from_bus], price[branch.to_bus]
            worth = -np.minimum(at_from.imag + at_to.imag, 0.0) + 0.1 * np.abs(at_from - at_to)
            branch_violation = branch_violation * (worth / (np.abs(price).mean() + 1e-12) + 1e-3)
        return branch_violation / (branch_violation.sum() + 1e-3 * _NEGLIGIBLE)

    def tightening_score(self, gap: float) -> np.ndarray:
        """What narrowing each place may bring, if the bound is `gap` short of its goal."""
        by_violation = (
            tuning.VIOLATION_WEIGHT
            * np.append(self.branch_violation, 0.0)[self.overestimators.branch]
        )
        return by_violation + self.gain / (self.gain.sum() + 0.1 * max(gap, 0.0) + 1e-12)

    @cached_property
    def bus_violation(self) -> np.ndarray:
        """Each bus's share of the branches' violation."""
        network, error = self.model.network, self.branch_violation
        f, t, n = network.branch.from_bus, network.branch.to_bus, len(network.bus)
        for _ in range(3):  # spread, so that the worst buses hang together
            bus_violation = np.bincount(f, error, n) + np.bincount(t, error, n)
            error = error + 0.5 * (
                bus_violation / np.bincount(np.append(f, t), minlength=n).clip(1)
            )[[f, t]].sum(0)
        return bus_violation / (bus_violation.sum() + 1e-300)

    @cached_property
    def shares(self) -> np.ndarray:
        """The shares of each over-estimator's excess that the ranges of P, Q and u cause.

        A range that is too narrow to split has none.
        """
        above, (p, q, u) = self.overestimators, self.values
        area, u = above.scale**2, u.clip(1e-9)
        squares = np.array([each.at(self.x) for each in above.squares]) * area
        allowed = self.model.program.rows.at(self.x)[above.rows].min(axis=0) * area
        allowed += above.current.at(self.x)
        excess = np.array([*((squares - [p**2, q**2]) / u), allowed - squares.sum(axis=0) / u])
        excess = excess.clip(0.0) + 1e-12
        width = np.array([self.model.ranges.width(each) for each in above.known])
        is_wide = width > 4 * NARROWEST * np.array([above.scale, above.scale, np.ones(len(u))])
        return is_wide * excess / excess.sum(axis=0)

    def split(self, gap: float) -> Split | None:
        """The range that matters most, cut near the point. None if the point is an AC one."""
        score, known = self.tightening_score(gap) * self.shares, self.overestimators.known
        if (of_loads := self.model.loads.error(self.x)).sum() > max(self.error.sum(), _NEGLIGIBLE):
            return self._split_voltage(np.bincount(self.model.loads.bus, of_loads).argmax())
        if self.error.sum() < _NEGLIGIBLE or not score.max(initial=0.0) > 1e-6:
            return None
        columns = np.array([each.column for each in known])
        column = int(np.bincount(columns.ravel(), score.ravel()).argmax())
        at = np.where(columns == column, score, -1.0).argmax()
        part, place = divmod(int(at), score.shape[1])
        limits = self.model.ranges.limits[:, column]
        value = np.clip(self.values[part, place] / known[part].weight[place], *limits)
        return Split(column, 0.6 * value + 0.4 * limits.mean())

    def _split_voltage(self, bus: np.intp) -> Split | None:
        column = int(self.model.equations.u.column[bus])
        low, high = self.model.ranges.limits[:, column]
        return Split(column, (low + high) / 2) if high - low > 4 * NARROWEST else None
