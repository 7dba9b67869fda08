"""What `capacity` makes as large as it can: power at a bus, a transfer, or all the load."""

from dataclasses import dataclass, field, replace

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.network.links import Link, term
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective, Target, charges_only

KINDS = ("generation", "load", "transfer", "load_scale")


@dataclass(frozen=True)
class Addition:
    """The extra variable "capacity" of each state: a power, or the load factor less 1.

    It is one of the period's settings, so it stays as it is after an outage.
    """

    kind: str
    bus: int = -1  # a position in the case's table
    # For each row of the case's branches: 1 if a transfer enters at its from end, -1 at its to end.
    crossing: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    most: float = np.inf  # more than any point has; see `addition_limits.py`

    @property
    def is_held(self) -> bool:
        return self.kind != "transfer"

    def is_unlimited(self, network: Network) -> bool:
        """Whether a unit at its own bus makes up for any amount, with no constraint on it."""
        unit = network.unit
        limit = unit.pmin if self.kind == "generation" else unit.pmax
        is_free = (network.bus.row[unit.bus] == self.bus) & np.isinf(limit)
        for link in network.links:
            is_free[link.positions("p")] = False
        return bool(is_free.any())

    def added_to(self, network: Network) -> Network:
        bus = network.bus
        at, power, least = np.unique(bus.state, return_index=True)[1], 0.0, -1.0
        if self.kind in ("generation", "load"):
            at, least = np.flatnonzero(bus.row == self.bus), 0.0
            power = 1.0 if self.kind == "generation" else -1.0
        elif self.kind == "transfer":
            at, least = at[network.is_period], -self.most
        is_period = network.is_period[bus.state[at]]
        margin = 0.01 * ~is_period  # limits that bind twice would stall a solver
        price = is_period * -(1.0 if self.kind == "load_scale" else network.base_mva)
        limits = least - margin, self.most + margin
        network = replace(
            network, extra=network.extra.extended("capacity", at, at, *limits, power, price)
        )
        if self.kind == "load_scale":
            return self._with_scaled_loads(network)
        return self._with_transfer(network) if self.kind == "transfer" else network

    def _with_scaled_loads(self, network: Network) -> Network:
        """As if a negative share of each load were shed."""
        bus, at = network.bus, np.flatnonzero(network.bus.load)
        extra = network.extra.extended("scaled", at, at, -self.most - 0.02, 1.02, bus.load[at])
        rows = term("extra", extra["scaled"]) + term("extra", extra["capacity"][bus.state[at]])
        zero = np.zeros(len(at))
        link = Link("load scale", zero, rows, zero, bus.row[at], bus.state[at])
        return replace(network, extra=extra).with_link(link)

    def _with_transfer(self, network: Network) -> Network:
        if not len(own := network.extra["capacity"]):
            return network
        branch, zero = network.branch, np.zeros(1)
        way = np.append(self.crossing, 0)[branch.row] * (network.bus.state[branch.from_bus] == 0)
        flows = Affine.stack(
            [term("pf", np.flatnonzero(way > 0)), term("pt", np.flatnonzero(way < 0))]
        )
        rows = flows.sum_into(np.zeros(len(flows), dtype=np.int64), 1) - term("extra", own)
        return network.with_link(Link("transfer", zero, rows, zero, 0 * own, 0 * own))

    def fixed_in(self, bare: Network, value: float) -> Network:
        """A bare network whose loads take in this much of it."""
        bus = bare.bus
        if self.kind == "load_scale":
            parts = ("load", "current_load", "impedance_load")
            return replace(
                bare, bus=replace(bus, **{p: getattr(bus, p) * (1 + value) for p in parts})
            )
        more = (value if self.kind == "load" else -value) * (bus.row == self.bus)
        return replace(bare, bus=replace(bus, load=bus.load + more))

    def objective(self, network: Network) -> Objective:
        """Minus the capacity, in MW or as a factor."""
        objective, scale = charges_only(network), network.base_mva
        if self.kind == "load_scale":
            objective, scale = objective.plus(-1.0), 1 / _period_load(network)
        return replace(objective.rescaled(scale), target=_mid_range(network))


def _mid_range(network: Network) -> Target:
    """Most outputs and voltages hardly bear on a capacity, and would drift without this pull."""
    unit, bus, reach = network.unit, network.bus, max(_period_load(network), 1.0)
    low = np.append(unit.lower.clip(-reach, reach), bus.vmin)
    high = np.append(unit.upper.clip(-reach, reach), bus.vmax)
    weight = tuning.TIE_BREAK / np.where(high - low > 1e-6, high - low, np.inf)
    return Target((low + high) / 2, weight, breaks_ties=True)


def _period_load(network: Network) -> float:
    return float(np.abs(network.bus.load[network.bus.state == 0]).sum())
