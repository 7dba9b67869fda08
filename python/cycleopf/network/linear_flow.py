"""Linear network algebra: a rough DC flow, and bus angles fitted to branch angles."""

import numpy as np
import qdldl
from scipy.sparse import csc_matrix

from cycleopf.network.network import Network


class Laplacian:
    """The network with each branch a conductance of 1/|z|, held at its reference buses."""

    def __init__(self, network: Network) -> None:
        self.network = network
        branch, n = network.branch, len(network.bus)
        self.weight = 1 / np.clip(np.abs(branch.z), 1e-7, 1e4)
        self.free = np.ones(n, dtype=bool)
        self.free[network.bus.reference] = False
        f, t = branch.from_bus, branch.to_bus
        degree = network.sum_at_buses(f, self.weight) + network.sum_at_buses(t, self.weight)
        rows = np.concatenate([np.minimum(f, t), np.arange(n)])
        columns = np.concatenate([np.maximum(f, t), np.arange(n)])
        values = [-self.weight * (self.free[f] & self.free[t]), np.where(self.free, degree, 1.0)]
        upper = csc_matrix((np.concatenate(values), (rows, columns)), shape=(n, n))
        self._factors = qdldl.Solver(upper, upper=True)

    def angles(self, across: np.ndarray, injection: np.ndarray | float = 0.0) -> np.ndarray:
        """Bus angles for which the flows weight · (θ_from − θ_to − across) carry `injection`.

        Without injections this is the best fit to `across`, and what it leaves over only
        circulates, which to first order disturbs no bus's balance.
        """
        network, branch = self.network, self.network.branch
        held = np.zeros(len(network.bus))
        held[network.bus.reference] = network.bus.reference_angle
        pull = self.weight * (across - held[branch.from_bus] + held[branch.to_bus])
        net = network.sum_at_buses(branch.from_bus, pull) - network.sum_at_buses(
            branch.to_bus, pull
        )
        return held + self._factors.solve((net + injection) * self.free)


def rough_flows(network: Network) -> np.ndarray:
    """The size of each branch's flow if every unit served its island's load by its capacity."""
    bus, unit = network.bus, network.unit
    demand = np.abs(bus.load)
    capacity = network.sum_at_buses(unit.bus, np.clip(unit.pmax, 0.0, demand.sum()))
    share = np.bincount(bus.island, demand) / np.maximum(np.bincount(bus.island, capacity), 1e-12)
    return dc_flows(network, share[bus.island] * capacity - demand)


def dc_flows(network: Network, injection: np.ndarray) -> np.ndarray:
    """The size of each branch's flow; the reference buses take up any imbalance."""
    laplacian, branch = Laplacian(network), network.branch
    angle = laplacian.angles(branch.shift, injection)
    return laplacian.weight * np.abs(angle[branch.from_bus] - angle[branch.to_bus] - branch.shift)
