"""Ranges that hold every AC-feasible point, over which a certificate minimises.

The one exception is power that circles in a loop of unrated branches of zero impedance. It
changes nothing else, so the same point without it is just as feasible and costs the same.
"""

from dataclasses import dataclass

import numpy as np

from cycleopf.model.cone.wedges import pair_ranges
from cycleopf.network.network import Network


@dataclass(frozen=True)
class Box:
    current: np.ndarray  # the greatest series current of each branch
    output_lower: np.ndarray  # the units' limits, tightened by what the network can carry
    output_upper: np.ndarray


def implied_box(network: Network) -> Box:
    bus, branch, unit = network.bus, network.branch, network.unit
    f, t = branch.from_bus, branch.to_bus
    v_from, v_to = bus.vmax[f] / branch.tap, bus.vmax[t]
    # What a bus can draw, other than through the series impedances.
    local = np.abs(bus.load) + np.abs(bus.shunt) * bus.vmax**2
    local += network.sum_at_buses(f, np.abs(branch.y_from) * v_from**2)
    local += network.sum_at_buses(t, np.abs(branch.y_to) * v_to**2)
    current = _current_cap(network)
    lower, upper = unit.lower, unit.upper
    ends, rows = np.concatenate([f, t]), network.output_rows
    tie = np.tile((branch.z == 0) & np.isinf(branch.rating), 2)
    for _ in range(3):
        lower, upper = _through_couplings(network, lower, upper)
        current = np.minimum(current, _by_losses(network, current, upper, local.sum()))
        at_ends = np.concatenate([current * v_from, current * v_to])
        reach = np.tile(local + network.sum_at_buses(ends, at_ends), 2)
        lower, upper = (
            np.maximum(lower, -reach[rows] - _sum_of_others(rows, upper)),
            np.minimum(upper, reach[rows] + _sum_of_others(rows, -lower)),
        )
        sources = local + np.bincount(rows % len(bus), np.maximum(upper, -lower), len(bus))
        carried = sources[ends] + _sum_of_others(ends, at_ends)
        entering = sources + network.sum_at_buses(ends[~tie], at_ends[~tie])
        carried[tie] = np.minimum(carried[tie], 2 * entering[np.unique(ends[tie])].sum())
        with np.errstate(divide="ignore", invalid="ignore"):
            by_balance = carried.reshape(2, -1) / [bus.vmin[f] / branch.tap, bus.vmin[t]]
        current = np.fmin(current, by_balance.min(axis=0))
    return Box(current, lower, upper)


def _current_cap(network: Network) -> np.ndarray:
    """The greatest series current of each branch at any AC-feasible point."""
    branch, bus = network.branch, network.bus
    f, t = branch.from_bus, branch.to_bus
    sides = (
        (bus.vmin[f] / branch.tap, bus.vmax[f] / branch.tap, branch.y_from, branch.tap),
        (bus.vmin[t], bus.vmax[t], branch.y_to, 1.0),
    )
    lower, upper = pair_ranges(branch)
    lower, upper = lower[branch.leader], upper[branch.leader]
    shift = np.where(branch.aligned, branch.shift, -branch.shift)
    widest = np.minimum(np.maximum(np.abs(lower - shift), np.abs(upper - shift)), np.pi)
    # |V' − V_to|² is convex in the two magnitudes, so it peaks at a corner of their box.
    drops = [np.abs(a - b * np.exp(1j * widest)) for a in sides[0][:2] for b in sides[1][:2]]
    with np.errstate(divide="ignore", invalid="ignore"):
        cap = np.where(branch.z == 0, np.inf, np.max(drops, axis=0) / np.abs(branch.z))
        for low, high, shunt, tap in sides:
            if network.flow_limit == "apparent":
                cap = np.minimum(cap, branch.rating / low + np.abs(shunt) * high)
            elif network.flow_limit == "current":
                cap = np.minimum(cap, branch.rating * tap + np.abs(shunt) * high)
    return cap


def _sum_of_others(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each value, an upper bound on the sum of the rest of its group. Values may be +inf."""
    endless = np.isinf(values)
    finite = np.where(endless, 0.0, values)
    rounding = 1e-15 * np.bincount(group, np.abs(finite))
    rest = (np.bincount(group, finite) + rounding)[group] - finite
    return np.where(np.bincount(group, endless)[group] > endless, np.inf, rest)


def _through_couplings(
    network: Network, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    rows, lower, upper = network.unit.couplings, lower.copy(), upper.copy()
    usable = (rows.weight != 0).all(axis=0)
    index, weight = rows.index[:, usable], rows.weight[:, usable]
    for own, other in ((0, 1), (1, 0)):
        term = np.sort(weight[other] * [lower[index[other]], upper[index[other]]], axis=0)
        room = np.array([rows.lower[usable] - term[1], rows.upper[usable] - term[0]])
        low, high = np.sort(room / weight[own], axis=0)
        np.maximum.at(lower, index[own], low)
        np.minimum.at(upper, index[own], high)
    return lower, upper


def _by_losses(
    network: Network, current: np.ndarray, upper: np.ndarray, local: float
) -> np.ndarray:
    """No branch loses more active or reactive power than all sources together can give."""
    cap = np.full(len(current), np.inf)
    z = network.branch.z
    for part, supply in zip((z.real, z.imag), upper.reshape(2, -1), strict=True):
        total = (
            local + np.maximum(supply, 0).sum() - (part * np.where(part < 0, current, 0) ** 2).sum()
        )
        cap[part > 0] = np.minimum(cap[part > 0], np.sqrt(total / part[part > 0]))
    return cap
