"""One period's price cut serves every period that has the same network, whatever its load."""

from dataclasses import fields

import numpy as np

from cycleopf.algebra.affine import Affine, sum_by
from cycleopf.model.cone.price_cuts import PriceCuts
from cycleopf.network.network import Branches, Network
from cycleopf.network.presolve import decision_buses, decision_powers, has_network_terms


class SharedCuts:
    """Each is weight · network cost + Σ price · (injection − load) ≥ level, over a period's buses.

    `buses` and `branches` have a line for each of the `periods` that are like the first.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.periods, self.buses, self.branches = _like_the_first(network)
        self._price = np.zeros((0, self.buses.shape[1]), dtype=complex)
        self._level, self._weight = np.zeros((2, 0))

    def add(self, cuts: PriceCuts) -> None:
        price, load = cuts.price[self.buses], self.network.bus.load[self.buses]
        level = cuts.level[self.periods] - (price.conj() * load).real.sum(axis=1)
        size = np.abs(price).max(axis=1, initial=0.0)
        at = np.flatnonzero(np.isfinite(level) & (size > 0))
        self._price = np.vstack([self._price, price[at] / size[at, None]])
        self._level = np.append(self._level, level[at] / size[at])
        self._weight = np.append(self._weight, cuts.weight / size[at])

    def broken(
        self, decisions: Affine, network_cost: Affine, x: np.ndarray, tolerance: float
    ) -> Affine:
        """For each period, the cut that `x` breaks most, if by over its share of `tolerance`."""
        if not len(self._level):
            return Affine.fixed(np.zeros(0))
        network, count = self.network, len(self.periods)
        bus, power = decision_buses(network), decision_powers(network)
        surplus = network.sum_at_buses(bus, power * decisions.at(x)) - network.bus.load
        value = (self._price.conj() @ surplus[self.buses].T).real
        value += np.outer(self._weight, network_cost.at(x)[self.periods]) - self._level[:, None]
        worst, at = value.argmin(axis=0), np.flatnonzero(value.min(axis=0) < -tolerance / count)
        price, owner = np.zeros(len(network.bus), dtype=complex), np.full(len(network.bus), -1)
        price[self.buses[at]] = self._price[worst[at]]
        owner[self.buses[at]] = np.arange(len(at))[:, None]  # the new row that each bus is in
        own = np.flatnonzero((owner[bus] >= 0) & (power != 0))
        terms = (price[bus].conj() * power).real[own] * decisions[own]
        load = sum_by(owner + 1, (price.conj() * network.bus.load).real, len(at) + 1)[1:]
        cost = self._weight[worst[at]] * network_cost[self.periods[at]]
        return terms.sum_into(owner[bus[own]], len(at)) + cost - (load + self._level[worst[at]])


def _like_the_first(network: Network) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The periods, their buses and their branches. None if a cut has more than prices in it."""
    bus, branch = network.bus, network.branch
    is_plain = not (len(bus.voltage_dependent) or len(network.extra["overload"]))
    is_plain &= not any(has_network_terms(network, link).any() for link in network.links)
    periods, buses, branches = [], [], []
    rank, first = np.zeros(len(bus), dtype=np.int64), list[np.ndarray]()
    for period in np.flatnonzero(network.is_period & is_plain):
        at = np.flatnonzero(bus.state == period)
        lines = np.flatnonzero(bus.state[branch.from_bus] == period)
        rank[at] = np.arange(len(at))
        data = [network.hours[period], bus.shunt[at], bus.vmin[at], bus.vmax[at]]
        for field in fields(Branches):
            own = getattr(branch, field.name)[..., lines]
            data.append(rank[own] if field.name in ("from_bus", "to_bus") else own)
        first = first or data
        if all(map(np.array_equal, data, first)):
            periods.append(period)
            buses.append(at)
            branches.append(lines)
    if len(periods) < 2:
        none = np.zeros((0, 0), dtype=np.int64)
        return none.ravel(), none, none
    return np.array(periods), np.array(buses), np.array(branches)
