"""Where a search for an AC optimum begins."""

from typing import NamedTuple

import numpy as np

from cycleopf.methods.outcome import Dispatch
from cycleopf.model.ac.polar import Multipliers
from cycleopf.network.carry import Matches
from cycleopf.network.check import AcPoint
from cycleopf.network.laplacian import Laplacian
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective

_ASSUMED_LOSS = 0.02
_PULL_TO_MID_RANGE = 3.0  # per unit of admittance, against the branches'


class Start(NamedTuple):
    """Prices and multipliers are in the user's units, as in a `Dispatch`."""

    point: AcPoint
    price: np.ndarray
    multipliers: Multipliers | None = None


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


def typical_prices(network: Network, objective: Objective) -> np.ndarray:
    return objective.scale * network.is_costed[network.bus.state].astype(complex)


def balanced_start(network: Network, objective: Objective) -> Start:
    """Units share their island's load; angles are those of that DC flow."""
    bus, branch, unit = network.bus, network.branch, network.unit
    size, n_islands = np.abs(bus.load), bus.island.max() + 1
    reach = np.bincount(bus.island, size)[bus.island[unit.bus]]
    low, high = (side.reshape(2, -1).clip(-reach, reach) for side in (unit.lower, unit.upper))

    def by_island(at: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(bus.island[at], values, n_islands)

    everywhere, room = np.arange(len(bus)), high[0] - low[0]
    wanted = (1 + _ASSUMED_LOSS) * by_island(everywhere, bus.load.real) - by_island(
        unit.bus, low[0]
    )
    share = (wanted / np.maximum(by_island(unit.bus, room), 1e-9)).clip(0, 1)
    active = low[0] + share[bus.island[unit.bus]] * room
    injection = network.sum_at_buses(unit.bus, active) - bus.load.real
    surplus = by_island(everywhere, injection) / np.maximum(by_island(everywhere, size), 1e-9)
    point = AcPoint(
        vm=_voltages_for_taps(network),
        va=network.laplacian.angles(branch.shift, injection - surplus[bus.island] * size),
        output=np.concatenate([active, (low[1] + high[1]) / 2]),
        jumper_flow=np.zeros(len(branch.jumpers), dtype=complex),
        extra=np.clip(0.0, network.extra.lower, network.extra.upper),
        tap=branch.tap,
        shift=branch.shift,
    )
    return Start(point, typical_prices(network, objective))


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
        np.concatenate([network.laplacian.weight, np.full(n, _PULL_TO_MID_RANGE)]),
        np.append(np.full(n, np.nan), 0.0),
    )
    return np.exp(grounded.angles(np.log(np.concatenate([branch.tap, middle])))[:n])


def carried_start(old: Network, dispatch: Dispatch, new: Network) -> Start:
    """A dispatch of one network as a start for another of the same case."""
    same, point, mu = Matches(old, new), dispatch.point, dispatch.multipliers
    series = same.branch.carry(dispatch.check.series)
    moved = AcPoint(
        vm=same.bus.carry(point.vm, 1.0),
        va=same.bus.carry(point.va),
        output=same.output.carry(point.output),
        jumper_flow=series[new.branch.jumpers],
        extra=same.extra.carry(point.extra),
        tap=same.branch.carry(point.tap, 1.0).clip(*new.branch.tap_range),
        shift=same.branch.carry(point.shift).clip(*new.branch.shift_range),
    )
    price = same.bus.carry(dispatch.price)
    if mu is None or dispatch.dc_flow is not None:
        return Start(moved, price)
    # A dispatch on steps was found with its shunts fixed, which takes fewer rows than their ranges.
    alike = [link.name for link in old.links if len(mu.links.get(link.name, ())) == len(link)]
    multipliers = Multipliers(
        price=price,
        vm=same.bus.carry(mu.vm),
        output=same.output.carry(mu.output),
        flow=same.branch.carry(mu.flow),
        angle=same.branch.carry(mu.angle),
        extra=same.extra.carry(mu.extra),
        links={
            name: own.carry(mu.links[name]) for name, own in same.links.items() if name in alike
        },
    )
    return Start(moved, price, multipliers)
