"""The on/off relaxation of the DC model, which holds whichever of some branches are open.

Such a branch has a free shift, which parts its flow from the angles. The more it is closed, the
nearer that is held to the real shift. The less, the smaller is its share of its rating.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from cycleopf.algebra.affine import Affine
from cycleopf.model.dc.program import DcProblem
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective


class SwitchedDc(DcProblem):
    """The arguments are those of the cone model's `Switched`. No bus may be cut off."""

    def __init__(
        self, network: Network, objective: Objective, switch: np.ndarray, n_switches: int
    ) -> None:
        branch, may_open = network.branch, switch >= 0
        endless = np.where(may_open, np.inf, 0.0)
        loose = replace(
            branch,
            shift_range=branch.shift_range + np.array([-endless, endless]),
            angmin=branch.angmin - endless,
            angmax=branch.angmax + endless,
        )
        convex = objective.of_active_power().conic(network.unit.lower, network.unit.upper)
        super().__init__(replace(network, branch=loose), convex)
        self.switches = self.program.variables(n_switches)
        self.program.nonnegative("switch", Affine.stack([self.switches, 1.0 - self.switches]))

        at = np.flatnonzero(may_open)
        closed, widest = self.switches[switch[at]], _widest_angles(network, may_open)
        rating, zero = network.firm_rating[at], np.zeros(len(at))
        for sign, shift, angle in (
            (1.0, branch.shift_range[1, at], branch.angmax[at]),
            (-1.0, -branch.shift_range[0, at], -branch.angmin[at]),
        ):
            for values, if_closed, if_open in (
                (self.flow, rating, zero),
                (self.shift, shift, widest),
                (self.across, angle, widest),
            ):
                own = np.flatnonzero(np.isfinite(if_closed) & np.isfinite(if_open))
                most = closed[own] * (if_closed[own] - if_open[own]) + if_open[own]
                self.program.nonnegative("switched limit", most - sign * values[at[own]])


def _widest_angles(network: Network, may_open: np.ndarray) -> np.ndarray:
    """Across each branch that may open: that of a path which stays closed, or else of any path."""
    bus, branch, n = network.bus, network.branch, len(network.bus)
    reactance = np.abs(branch.z.imag * branch.tap)
    by_flow = np.where(reactance == 0, 0.0, network.firm_rating) * reactance
    by_flow += np.abs(branch.shift_range).max(axis=0)
    width = np.minimum(by_flow, np.maximum(np.abs(branch.angmin), np.abs(branch.angmax))) + 1e-9
    state = bus.state[branch.from_bus]
    any_path = np.bincount(state, width)[state[may_open]] + np.ptp(bus.reference_angle)

    at = np.flatnonzero(~may_open & np.isfinite(width))  # the widths of parallel ones add up
    ends = branch.from_bus[at].astype(np.int32), branch.to_bus[at].astype(np.int32)
    graph, widest = csr_array((width[at], ends), (n, n)), np.empty(len(any_path))
    starts, goals = branch.from_bus[may_open], branch.to_bus[may_open]
    for own in np.array_split(np.arange(len(starts)), 1 + len(starts) * n // 10**7):
        widest[own] = dijkstra(graph, False, starts[own])[np.arange(len(own)), goals[own]]
    return np.minimum(widest, any_path)
