"""The one question that an engine answers, and its answer."""

from dataclasses import dataclass, field

import numpy as np

from cycleopf.algebra.conic import OPTIMAL, ConeStatus
from cycleopf.model.cone.angle_cuts import AngleCuts, build_angle_cuts, pair_ranges
from cycleopf.model.cone.box import Box, implied_box
from cycleopf.model.cone.envelope import Envelope
from cycleopf.network.linear_flow import rough_flows
from cycleopf.network.network import Branches, Network
from cycleopf.network.objective import Objective


@dataclass(frozen=True)
class ConeProblem:
    """One branch-flow SOCP; `branch_flow` states its constraints."""

    network: Network
    objective: Objective  # of degree 2 at most
    flow_scale: np.ndarray  # per branch: the solver sees P and Q over it, and l over its square
    angle_cuts: AngleCuts
    box: Box
    envelope: Envelope | None = None


def build_problem(
    network: Network, objective: Objective, flow_scale: np.ndarray | None = None
) -> ConeProblem:
    """The SOC relaxation."""
    conic = objective.conic(network.unit.lower, network.unit.upper)
    ranges = pair_ranges(network.branch)
    box = implied_box(network, ranges)
    scale = _flow_scale(network, box) if flow_scale is None else flow_scale
    return ConeProblem(network, conic, scale, build_angle_cuts(*ranges), box)


def _flow_scale(network: Network, box: Box) -> np.ndarray:
    """A branch's rating, or an estimate of its flow where the rating is absent or far above it."""
    bus, branch, unit = network.bus, network.branch, network.unit
    flow = rough_flows(network)
    # The rough flows vanish where every bus could serve itself, or where units do the consuming.
    taken = (bus.load, bus.shunt, branch.y_from, unit.lower[: len(unit)])
    power = sum(np.abs(part[np.isfinite(part)]).sum() for part in taken)
    typical = max(flow.sum() / max(len(flow), 1), 0.1 * power / len(bus))
    estimate = 2 * (flow + (typical if typical > 1e-7 else 1.0))
    scale = np.where(branch.rating < 6 * estimate, branch.rating, estimate)
    # A negative resistance makes power out of a slack cone, until |z| l is as large as the flow.
    at = (branch.z.real < 0).nonzero()[0]
    scale[at] = np.maximum(scale[at], np.sqrt(scale[at] / np.abs(branch.z[at])))
    # Where a slack cone costs nothing, the current drifts towards its limit and spoils the proof.
    most = box.current
    return np.where(np.isfinite(most), np.maximum(scale, most / 50), scale)


@dataclass(frozen=True)
class ConePoint:
    """Values of the SOCP's variables, per unit."""

    u: np.ndarray  # |V|² per bus
    u_from: np.ndarray  # per branch, behind the tap
    s: np.ndarray  # P + jQ into each series impedance
    current: np.ndarray  # l, the squared series current
    output: np.ndarray  # the units' output vector
    extra: np.ndarray
    theta: np.ndarray  # θ_from − θ_to of the envelope's branches; empty without one
    price: np.ndarray  # ∂objective/∂pd + j ∂objective/∂qd per bus, in units of objective.scale
    links: dict[str, np.ndarray] = field(default_factory=dict)  # each link's multipliers
    of_loads: np.ndarray = field(default_factory=lambda: np.zeros(0))  # see `Loads.variables`

    def series_product(self, branch: Branches) -> np.ndarray:
        """R + jM."""
        return self.u_from - branch.z.conj() * self.s

    def angles(self, branch: Branches) -> np.ndarray:
        """The physical θ_from − θ_to by (6), at the nominal shift."""
        return np.angle(self.series_product(branch)) + branch.shift

    def end_flows(self, branch: Branches) -> np.ndarray:
        """The power into each branch at its from end and at its to end."""
        s_from = self.s + branch.y_from.conj() * self.u_from
        s_to = branch.y_to.conj() * self.u[branch.to_bus] - self.s + branch.z * self.current
        return np.array([s_from, s_to])


@dataclass(frozen=True)
class ConeSolution:
    """A solver's word, which proves nothing until it is checked."""

    status: ConeStatus
    point: ConePoint | None  # None when infeasible or unbounded, or when nothing usable is left
    multipliers: np.ndarray | None = None  # of every row of the Python statement, if known

    @property
    def optimal(self) -> bool:
        return self.status in OPTIMAL
