"""What is known of one outage at one intact dispatch."""

from dataclasses import dataclass, field

import numpy as np

from cycleopf.methods.flow.summary import OutageRow, outage_row
from cycleopf.methods.secure.problem import SecureProblem
from cycleopf.methods.starts import Start
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcCheck, AcPoint, check_point
from cycleopf.network.network import Network
from cycleopf.network.outages import shares

Trouble = tuple[str, int]  # a kind of limit, and a row of the case or a sign

_TRACE = 1e-6  # per unit; an interior point leaves less than this of what is really zero
_BUSY = 0.7  # of a rating
UNCHECKED, NO_STATE = OutageRow("unchecked"), OutageRow("not_converged")


@dataclass(frozen=True)
class Finding:
    row: OutageRow = UNCHECKED
    charges: float = 0.0  # in its state, and so without those for load that goes dark
    dark: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    voltage: np.ndarray | None = None  # per intact unit, its set point
    state: Start | None = None  # an optimiser's; a power flow's is computed again when needed
    slope: np.ndarray | None = None  # of the objective, by the settings
    troubles: dict[Trouble, float] = field(default_factory=dict)  # of a power flow, per unit
    busy: np.ndarray | None = None  # the case's rows of the branches that come near their ratings

    @property
    def is_secure(self) -> bool:
        return self.row.status == "ok"

    @property
    def is_abrupt(self) -> bool:
        """Whether no tangent will do, as charges for shed load change too sharply."""
        return not self.is_secure or self.row.shed > 0


def checked_row(
    problem: SecureProblem,
    settings: np.ndarray | None,
    network: Network,
    point: AcPoint,
    check: AcCheck,
    share: np.ndarray | None = None,
) -> OutageRow:
    """The only source of the status "ok": every limit, and the rule of response."""
    row = outage_row(network, point, check)
    if settings is None or not check.feasible:
        return row
    share = shares(network, problem.case) if share is None else share
    excess = problem.response.excess(settings, network, point, share)
    row = row._replace(max_violation=max(row.max_violation, excess))
    is_kept = excess <= FEASIBILITY_TOLERANCE
    return row if is_kept else row._replace(status="violated", broken="response")


def busy_branches(network: Network, point: AcPoint, check: AcCheck) -> np.ndarray:
    branch, at = network.branch, network.branch.rated
    flow = check.violations["flow limit"][at] + network.allowed_flow(point.extra)[at]
    return branch.row[at[flow > _BUSY * branch.rating[at]]]


def optimised(
    problem: SecureProblem,
    settings: np.ndarray | None,
    network: Network,
    dark: np.ndarray,
    state: Start,
) -> Finding:
    """From an optimiser's point of `problem.alone`, which is checked here."""
    point, extra = state.point, network.extra
    check = check_point(network, point)
    row = checked_row(problem, settings, network, point, check)
    shed = (extra.power.real * point.extra)[extra["shed"]]
    row = row._replace(shed=float(shed[shed > _TRACE].sum()) * network.base_mva)
    slope, link = None, network.link("response")
    if link and state.multipliers and settings is not None:
        slope = -np.bincount(link.element, state.multipliers.links[link.name], len(settings))
    charges = float(extra.price @ point.extra) if row.shed or row.overload else 0.0
    vm, own = np.ones(len(problem.case.bus)), network.bus.row >= 0
    vm[network.bus.row[own]] = point.vm[own]
    voltage = vm[problem.intact.bus.row[problem.intact.unit.bus]]
    return Finding(
        row, charges, dark, voltage, state, slope, {}, busy_branches(network, point, check)
    )
