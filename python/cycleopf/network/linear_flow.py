"""Rough DC flows, for scaling and screening."""

import numpy as np

from cycleopf.network.network import Network


def rough_flows(network: Network) -> np.ndarray:
    """The size of each branch's flow if every unit served its island's load by its capacity."""
    bus, unit = network.bus, network.unit
    demand = np.abs(bus.load)
    capacity = network.sum_at_buses(unit.bus, np.clip(unit.pmax, 0.0, demand.sum()))
    share = np.bincount(bus.island, demand) / np.maximum(np.bincount(bus.island, capacity), 1e-12)
    return dc_flows(network, share[bus.island] * capacity - demand)


def dc_flows(network: Network, injection: np.ndarray) -> np.ndarray:
    """The size of each branch's flow; the reference buses take up any imbalance."""
    laplacian, branch = network.laplacian, network.branch
    angle = laplacian.angles(branch.shift, injection)
    return laplacian.weight * np.abs(angle[branch.from_bus] - angle[branch.to_bus] - branch.shift)
