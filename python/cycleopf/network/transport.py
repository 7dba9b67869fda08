"""The cheapest active flows if power could choose its path, as it nearly can in the relaxation.

Branches and units are arcs with a range and a quadratic cost, which for a branch is its loss. A
Newton step of a barrier method is then one Laplacian, so that all of it takes milliseconds.
"""

from typing import NamedTuple

import numpy as np
import qdldl

from cycleopf import tuning
from cycleopf.algebra.sparse import compressed, slots
from cycleopf.network.network import Branches, Network
from cycleopf.network.objective import Objective

_SIDES = np.array([[1.0], [-1.0]])


class Transport(NamedTuple):
    """An estimate, which proves nothing."""

    flow: np.ndarray
    output: np.ndarray
    price: np.ndarray


def cheapest_transport(network: Network, objective: Objective) -> Transport:
    """It knows of no link and no extra variable, and of no cost beyond the quadratic term."""
    bus, branch, unit = network.bus, network.branch, network.unit
    n, reach = len(bus), np.abs(bus.load).sum() + 1.0
    low, high = np.clip([unit.lower[: len(unit)], unit.pmax], -reach, reach)
    costs, capacity = quadratic_costs(objective, low, high), _capacity(branch)
    # The units' arcs come from one more node, whose price is 0.
    tail = np.concatenate([branch.from_bus, np.full(len(unit), n)])
    head = np.concatenate([branch.to_bus, unit.bus])
    resistance = np.abs(branch.z.real) + tuning.REACTIVE_LOSS_PRICE * np.abs(branch.z.imag)
    slope = np.concatenate([np.zeros(len(branch)), costs[0]])
    curvature = 2 * np.concatenate([resistance, costs[1]]) + 1e-7
    load = (1 + tuning.ASSUMED_LOSS) * bus.load.real + bus.shunt.real

    nodes = np.arange(n + 1)
    row = np.concatenate([np.minimum(tail, head), nodes])
    column = np.concatenate([np.maximum(tail, head), nodes])
    matrix = compressed(row, column, 1.0 * (row == column), (n + 1, n + 1))
    slot, factors = slots(row, column, matrix.shape)[0], qdldl.Solver(matrix, upper=True)

    x = np.concatenate([np.zeros(len(branch)), (low + high) / 2])
    distance = np.tile(np.concatenate([capacity.clip(max=reach), (high - low) / 2]) + 1e-6, (2, 1))
    of_bounds, price = tuning.TRANSPORT_BARRIER / distance, 1.0 * (nodes < n)
    # Any bus may buy or sell a little at a steep price, so that there always is a solution.
    trade = tuning.TRANSPORT_ELASTICITY * reach / n
    for _ in range(tuning.TRANSPORT_ITERATIONS):
        push = tuning.TRANSPORT_CENTRING * (distance * of_bounds).mean() / distance
        stiffness = of_bounds / distance
        weight = 1 / (curvature + stiffness[0] + stiffness[1])
        gain = price[head] - price[tail] - slope - curvature * x + push[0] - push[1]
        moved = x + weight * gain
        lack = np.bincount(tail, moved, n + 1) - np.bincount(head, moved, n + 1)
        lack[:n] += load - trade * (price[:n] - 1)
        degree = np.bincount(tail, weight, n + 1) + np.bincount(head, weight, n + 1) + trade
        degree[n] = 1e30
        matrix.data = np.bincount(slot, np.concatenate([-weight, degree]))
        factors.update(matrix, upper=True)
        rise = factors.solve(lack)
        step = weight * (gain + rise[head] - rise[tail])
        change = push - of_bounds - stiffness * _SIDES * step
        primal, dual = _length(_SIDES * step / distance), _length(change / of_bounds)
        x, distance = x + primal * step, distance + primal * _SIDES * step
        price, of_bounds = price + dual * rise, of_bounds + dual * change
    return Transport(x[: len(branch)], x[len(branch) :], price[:n])


def quadratic_costs(objective: Objective, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The linear and the quadratic coefficients of the active outputs, roughly."""
    costs, lines = objective.coefficients[1:3].copy(), objective.segments
    first, last = -lines.greatest(-lines.slope), lines.greatest(lines.slope)
    at = lines.output % len(low)
    bend = (last - first) / (2 * (high - low)[at] + 1e-6)
    costs[:, lines.output] += first - 2 * bend * low[at], bend
    linear, quadratic = costs[:, : len(low)]
    return np.array([linear + objective.loss, quadratic.clip(min=0.0)])


def _capacity(branch: Branches) -> np.ndarray:
    """The active flow that a rating allows beside the reactive one, and that the angles allow."""
    span = np.minimum(branch.angmax - branch.shift, branch.shift - branch.angmin).clip(min=0.0)
    by_angle = span / np.abs(branch.z).clip(min=1e-9)
    return np.minimum(tuning.TRANSPORT_CAPACITY * branch.rating, by_angle)


def _length(relative_change: np.ndarray) -> float:
    return 0.95 / max(0.95, -float(relative_change.min(initial=0.0)))
