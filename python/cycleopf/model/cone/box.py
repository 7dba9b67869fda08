"""Ranges that hold every AC-feasible point, over which a certificate minimises.

The exceptions are power that circles in a loop of unrated branches of zero impedance, and more
overload than a flow needs. The same point without them is just as feasible and costs no more.
"""

from dataclasses import dataclass, replace

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.network.links import Quantities
from cycleopf.network.network import Network


@dataclass(frozen=True)
class Box:
    current: np.ndarray  # the greatest series current of each branch
    output: np.ndarray  # least and greatest: the units' limits, or what the network can carry
    extra: np.ndarray  # likewise


def implied_box(network: Network, angles: tuple[np.ndarray, np.ndarray]) -> Box:
    """`angles` are the ranges of `pair_ranges`."""
    bus, branch, unit, extra = network.bus, network.branch, network.unit, network.extra
    ends, rows = np.concatenate([branch.from_bus, branch.to_bus]), network.output_rows
    to_range = np.array([bus.vmin[branch.to_bus], bus.vmax[branch.to_bus]])
    low, high = np.stack([network.from_range, to_range], axis=1)  # each is ends × branches
    charging = np.abs([branch.y_from, branch.y_to]) * high**2
    current = _most_current(network, angles, low, high)
    output, extras = np.array([unit.lower, unit.upper]), np.array([extra.lower, extra.upper])
    # What a bus can draw, other than through the series impedances.
    local = np.abs(bus.load) + np.abs(bus.shunt) * bus.vmax**2
    if len(bus.voltage_dependent):
        local += np.abs(network.load_changes()).max(axis=1).sum(axis=0)
    local += network.sum_at_buses(ends, charging.ravel())
    size = np.where(extra.power == 0, 0.0, np.abs(extras).max(axis=0))
    local += network.sum_at_buses(extra.bus, np.abs(extra.power) * size)
    tie = (branch.z == 0) & np.isinf(branch.rating)
    for link in network.relaxed_links:
        tie[link.positions("pf", "pt", "qf", "qt")] = False
    tie = np.concatenate([tie, tie])
    for _ in range(3):
        if network.relaxed_links:
            output, extras = _through_links(network, output, extras, current * high + charging)
        current = np.minimum(current, _by_losses(network, current, output[1], local))
        at_ends = (current * high).ravel()
        reach = local + network.sum_at_buses(ends, at_ends)
        reach = np.concatenate([reach, reach])[rows]
        output = np.array([
            np.maximum(output[0], -reach - _sum_of_others(rows, output[1])),
            np.minimum(output[1], reach + _sum_of_others(rows, -output[0])),
        ])  # fmt: skip
        sources = local + np.bincount(rows % len(bus), np.maximum(output[1], -output[0]), len(bus))
        carried = sources[ends] + _sum_of_others(ends, at_ends)
        if tie.any():
            entering = sources + network.sum_at_buses(ends[~tie], at_ends[~tie])
            carried[tie] = np.minimum(carried[tie], 2 * entering[np.unique(ends[tie])].sum())
        with np.errstate(divide="ignore", invalid="ignore"):
            current = np.fmin(current, (carried.reshape(2, -1) / low).min(axis=0))
    if len(at := extra["overload"]):
        most = np.where(
            branch.limits("current"),
            (current + charging / high).max(axis=0) / branch.tap_range[0].clip(max=1.0),
            (current * high + charging).max(axis=0),
        )
        rated = extra.element[at]
        extras[1, at] = np.maximum(most[rated] - branch.rating[rated], 0.0)
    return Box(current, output, extras)


def _most_current(
    network: Network, angles: tuple[np.ndarray, np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The greatest series current that a branch's own limits allow."""
    branch, rating = network.branch, network.firm_rating
    lower, upper = angles[0][branch.leader], angles[1][branch.leader]
    shift = np.where(branch.aligned, branch.shift, -branch.shift)
    widest = np.minimum(np.maximum(np.abs(lower - shift), np.abs(upper - shift)), np.pi)
    # |V' − V_to|² is convex in the two magnitudes, so it peaks at a corner of their box.
    v_to = np.array([low[1], high[1]]) * np.exp(1j * widest)
    drop = np.maximum(np.abs(low[0] - v_to), np.abs(high[0] - v_to)).max(axis=0)
    through_shunt = np.abs([branch.y_from, branch.y_to]) * high
    with np.errstate(divide="ignore", invalid="ignore"):
        most = np.where(branch.z == 0, np.inf, drop / np.abs(branch.z))
        as_current = np.array([rating * branch.tap_range[1], rating])
        terminal = np.where(branch.limits("current"), as_current, rating / low)
    terminal[:, branch.limits("active")] = np.inf
    return np.minimum(most, (terminal + through_shunt).min(axis=0))


def _sum_of_others(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each value, an upper bound on the sum of the rest of its group. Values may be +inf."""
    endless = np.isinf(values)
    finite = np.where(endless, 0.0, values)
    rounding = 1e-14 * np.bincount(group, np.abs(finite))
    rest = (np.bincount(group, finite) + rounding)[group] - finite
    return np.where(np.bincount(group, endless)[group] > endless, np.inf, rest)


def narrow_by_rows(ranges: np.ndarray, lower: np.ndarray, rows: Affine, upper: np.ndarray) -> None:
    """Leave each term of a row the room that the others leave it. No weight may be zero."""
    row, column, weight = rows.row, rows.column, rows.weight
    ends = weight * ranges[0][column], weight * ranges[1][column]
    least, most = np.minimum(*ends), np.maximum(*ends)
    ends = (
        ((lower - rows.constant)[row] - _sum_of_others(row, most)) / weight,
        ((upper - rows.constant)[row] + _sum_of_others(row, -least)) / weight,
    )
    np.maximum.at(ranges[0], column, np.minimum(*ends))
    np.minimum.at(ranges[1], column, np.maximum(*ends))


def _through_links(
    network: Network, output: np.ndarray, extra: np.ndarray, flow: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    u = np.array([network.bus.vmin, network.bus.vmax]) ** 2
    flows = np.array([-flow.ravel(), flow.ravel()])
    ranges = np.hstack([u, output, flows, flows, extra])
    layout = Quantities(u[0], output[0], flows[0], flows[0], extra[0])
    for link in network.relaxed_links:
        rows = replace(link.rows, column=layout.columns(link.rows)).real
        before = ranges.copy()
        narrow_by_rows(ranges, link.lower, rows, link.upper)
        # Where a range crosses, the link cannot hold, and it is for the multipliers to prove that.
        ranges = np.where(ranges[0] > ranges[1], before, ranges)
    first, last = len(network.bus), ranges.shape[1] - extra.shape[1]
    return ranges[:, first : first + output.shape[1]], ranges[:, last:]


def _by_losses(
    network: Network, current: np.ndarray, upper: np.ndarray, local: np.ndarray
) -> np.ndarray:
    """No branch loses more active or reactive power than all its island's sources can give."""
    most, z, island = np.full(len(current), np.inf), network.branch.z, network.bus.island
    own, n = island[network.branch.from_bus], island.max() + 1
    for part, supply in zip((z.real, z.imag), upper.reshape(2, -1), strict=True):
        total = np.bincount(island, local)
        total += np.bincount(island[network.unit.bus], np.maximum(supply, 0), n)
        total -= np.bincount(own, part * np.where(part < 0, current, 0) ** 2, n)
        at = (part > 0).nonzero()[0]
        most[at] = np.minimum(most[at], np.sqrt(total[own[at]] / part[at]))
    return most
