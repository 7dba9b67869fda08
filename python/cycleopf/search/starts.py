"""Where a solve begins, and how one solution becomes the start of another problem."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.model.ac.polar import Multipliers
from cycleopf.network.carry import Matches
from cycleopf.network.check import AcPoint
from cycleopf.network.laplacian import Laplacian
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective, charges_only


class Problem(NamedTuple):
    network: Network
    objective: Objective


class Start(NamedTuple):
    """Prices and multipliers are in the user's units, as in a `Dispatch`."""

    network: Network
    point: AcPoint
    price: np.ndarray
    multipliers: Multipliers | None = None

    def on(self, network: Network) -> "Start":
        """For another network of the same case."""
        is_alike = network.bus is self.network.bus and network.extra is self.network.extra
        return (
            self if is_alike and network.branch is self.network.branch else joined([self], network)
        )

    def priced(self) -> Multipliers:
        """Only the multipliers that keep shed load and overloads at 0, without which the first
        steps would be all but blind to their high prices.
        """
        at_zero = -charges_only(self.network).charges * (self.point.extra < 1e-6)
        vm, output = 0 * self.point.vm, 0 * self.point.output
        flow = np.zeros((2, len(self.point.tap)))
        return Multipliers(self.price, vm, output, flow, 0 * flow[0], at_zero, {})


class Attempt(NamedTuple):
    """One solve. Only the AC formulation has a start and options."""

    start: Start | None = None
    options: tuning.InteriorPointOptions = tuning.MEHROTRA
    trust_region: bool = False  # in place of the inactive ramps


def joined(starts: Sequence[Start], network: Network) -> Start:
    """Each state from the first start that has it. One after an outage may take its period's."""
    old = [start.network for start in starts]
    same = Matches(old, network)
    points = same if network.is_period.all() else Matches(old, network, inherit=True)
    price = same.bus.carry(start.price for start in starts)
    start = Start(network, points.point(*(start.point for start in starts)), price)
    if starts[0].multipliers is None:
        return start
    known = [own.multipliers or own.priced() for own in starts]

    def of_link(own: Network, multipliers: Multipliers, name: str) -> np.ndarray:
        # A dispatch on steps was found with its shunts fixed, which takes fewer rows.
        zero = np.zeros(len(own.link(name) or ()))
        return values if len(values := multipliers.links.get(name, zero)) == len(zero) else zero

    multipliers = Multipliers(
        price=price,
        vm=same.bus.carry(own.vm for own in known),
        output=same.outputs(own.output for own in known),
        flow=same.branch.carry(own.flow for own in known),
        angle=same.branch.carry(own.angle for own in known),
        extra=same.extra.carry((own.extra for own in known), start.priced().extra),
        links={
            link.name: same.link(link.name).carry(
                of_link(*pair, link.name) for pair in zip(old, known, strict=True)
            )
            for link in network.links
        },
    )
    return start._replace(multipliers=multipliers)


def flat_start(network: Network) -> AcPoint:
    bus, branch, unit = network.bus, network.branch, network.unit
    return AcPoint(
        vm=np.clip(1.0, bus.vmin, bus.vmax),
        va=network.laplacian.angles(branch.shift),
        output=np.clip(0.0, unit.lower, unit.upper),
        jumper_flow=np.zeros(len(branch.jumpers), dtype=complex),
        extra=np.clip(0.0, network.extra.lower, network.extra.upper),
        tap=branch.tap.clip(*branch.tap_range),
        shift=branch.shift,
    )


def at_typical_prices(network: Network, point: AcPoint, objective: Objective) -> Start:
    return Start(network, point, objective.scale * network.is_period[network.bus.state] + 0j)


def balanced_start(
    network: Network, objective: Objective, active: np.ndarray | None = None
) -> Start:
    """Units share their island's load, or what `active` outputs lack of it or exceed it by.

    Angles are those of that DC flow.
    """
    bus, branch, unit = network.bus, network.branch, network.unit
    size, n_islands = np.abs(bus.load), bus.island.max() + 1
    reach = np.bincount(bus.island, size)[bus.island[unit.bus]]
    low, high = (side.reshape(2, -1).clip(-reach, reach) for side in (unit.lower, unit.upper))

    def by_island(at: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(bus.island[at], values, n_islands)

    everywhere = np.arange(len(bus))
    given = low[0] if active is None else active.clip(low[0], high[0])
    wanted = (1 + tuning.ASSUMED_LOSS) * by_island(everywhere, bus.load.real) - by_island(
        unit.bus, given
    )
    span = np.where(wanted[bus.island[unit.bus]] > 0, high[0] - given, given - low[0])
    share = (wanted / np.maximum(by_island(unit.bus, span), 1e-9)).clip(-1, 1)
    active = given + share[bus.island[unit.bus]] * span
    injection = network.sum_at_buses(unit.bus, active) - bus.load.real
    surplus = by_island(everywhere, injection) / np.maximum(by_island(everywhere, size), 1e-9)
    point = replace(
        flat_start(network),
        vm=_voltages_for_taps(network),
        va=network.laplacian.angles(branch.shift, injection - surplus[bus.island] * size),
        output=np.concatenate([active, (low[1] + high[1]) / 2]),
    )
    return at_typical_prices(network, point, objective)


def _voltages_for_taps(network: Network) -> np.ndarray:
    """Near mid-range, and such that little current circulates. Logarithms add as angles do."""
    bus, branch, n = network.bus, network.branch, len(network.bus)
    middle = (
        np.maximum(bus.vmin, np.minimum(0.9, bus.vmax))
        + np.minimum(bus.vmax, np.maximum(1.1, bus.vmin))
    ) / 2
    if (branch.tap == 1).all() and middle.min() == middle.max():
        return middle
    grounded = Laplacian(
        np.concatenate([branch.from_bus, np.arange(n)]),
        np.concatenate([branch.to_bus, np.full(n, n)]),
        np.concatenate([network.laplacian.weight, np.full(n, tuning.PULL_TO_MID_RANGE)]),
        np.append(np.full(n, np.nan), 0.0),
    )
    return np.exp(grounded.angles(np.log(np.concatenate([branch.tap, middle])))[:n])
