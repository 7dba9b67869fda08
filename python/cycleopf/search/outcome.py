"""What the search finds, before it is put into the user's tables."""

from dataclasses import dataclass, field, replace
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from cycleopf.algebra.conic import ConeStatus
from cycleopf.model.ac.polar import Multipliers, PolarProblem
from cycleopf.model.cone.envelope import Envelope
from cycleopf.model.cone.problem import ConePoint
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcCheck, AcPoint, check_point
from cycleopf.network.network import Network
from cycleopf.search.contingencies.results import Security
from cycleopf.search.starts import Problem, Start
from cycleopf.study.study import Study


@dataclass(frozen=True)
class Dispatch:
    """A point that `checked` has checked. Prices are in the user's units, per unit of power."""

    network: Network
    point: AcPoint
    check: AcCheck
    flows: np.ndarray  # into both ends of each branch, in the model that was solved
    objective: float
    constant: float  # the part of the objective that no dispatch changes
    negligible: float  # the part that the AC check's tolerance is worth
    price: np.ndarray
    converged: bool
    multipliers: Multipliers | None = None  # set where it is an AC or a DC optimum
    cone: ConePoint | None = None  # set where the point is a cone solution
    envelope: Envelope | None = None
    security: Security | None = None  # set once it has been screened for outages
    linearised: tuple[PolarProblem, np.ndarray, np.ndarray] | None = None  # with x and its Jacobian
    delivery: np.ndarray | None = None  # per bus, what the reference must make for a unit of load
    # The outputs when the relaxation's point was last tried as a start, maybe in an earlier solve.
    restarted_at: np.ndarray | None = None

    @property
    def is_ac(self) -> bool:
        return self.cone is None and self.point.dc_flow is None

    @property
    def is_feasible(self) -> bool:
        """In AC, and after each outage if it is to survive any."""
        return self.check.feasible and (self.security is None or self.security.is_ac_secure)

    @property
    def worst_violation(self) -> float:
        """Per unit; of all states, if it is secure."""
        after = self.security.results.values() if self.security and self.security.is_secure else ()
        return float(np.nanmax([self.check.worst, *(own.row.max_violation for own in after)]))

    @property
    def size(self) -> float:
        """What the tolerances on its cost are shares of."""
        return self._unless_negligible(self.objective - self.constant)

    @property
    def gap_unit(self) -> float:
        return self._unless_negligible(self.objective)

    def _unless_negligible(self, cost: float) -> float:
        return abs(cost) if abs(cost) > min(self.negligible, 1.0) else 1.0

    def gap(self, bound: float) -> float:
        """Negative where the point, within its tolerances, undercuts the bound."""
        return (self.objective - bound) / self.gap_unit

    @property
    def start(self) -> Start:
        own = Start(self.network, self.point, self.price, self.multipliers)
        return (self.security and self.security.start) or own

    def checked_on(self, network: Network) -> "Dispatch":
        """An AC optimum of a problem with fewer limits is one of `network` if it keeps the rest."""
        check = check_point(network, self.point)
        converged = self.converged and (check.feasible or not self.is_ac)
        return replace(self, network=network, check=check, converged=converged)


def checked(
    problem: Problem,
    point: AcPoint,
    price: np.ndarray | None = None,
    converged: bool = False,
    **more: Any,
) -> Dispatch:
    """The one way to a `Dispatch`. `more` has any of its optional fields."""
    (network, objective), cone = problem, more.get("cone")
    check = check_point(network, point)
    if point.dc_flow is not None:
        flows = np.array([point.dc_flow, -point.dc_flow]) + 0j
        objective = objective.of_active_power()
    elif cone:
        flows = cone.end_flows(network.branch)
    else:
        flows, converged = check.flows, converged and check.feasible
    costs = (
        objective.value(point, flows),
        objective.constant,
        FEASIBILITY_TOLERANCE * objective.scale,
    )
    price = np.zeros(len(network.bus), dtype=complex) if price is None else price
    return Dispatch(network, point, check, flows, *costs, price, converged, **more)


class DualCertificate(NamedTuple):
    """Multipliers, and what states the SOCP to which they belong."""

    multipliers: np.ndarray  # in the user's units
    flow_scale: np.ndarray
    is_rated: np.ndarray  # limits that are far from binding may have been left out
    angle_limited: np.ndarray  # the branches whose angle cuts it has
    gap: float = nan  # what it proved for the case that was solved to find it, over `Dispatch.size`


@dataclass(frozen=True)
class Bound:
    """What has been proved: +inf means that no AC-feasible point exists, -inf nothing at all."""

    value: float = -inf
    step: str | None = None
    # How far it may fall for each per unit by which a point misses the equations and limits.
    # For a proof of infeasibility, 1 over the miss that it rules out.
    sensitivity: float = inf
    rank_ratio: float | None = None
    certificate: DualCertificate | None = None  # of the SOC bound
    rising: float | None = None  # if its loop was cut short, the share of the gap closed lately
    work: float = 0.0  # that the bound loop has spent on it
    is_dc: bool = False  # it is about the DC problem, and says nothing of the AC one

    @property
    def infeasible(self) -> bool:
        return self.value == inf

    def or_better(self, other: "Bound") -> "Bound":
        return other if other.value > self.value else self


class Solution(NamedTuple):
    """What a solver or a loop has reached. The status is the solver's word, and proves nothing."""

    status: ConeStatus | None = None  # None if nothing was solved
    dispatch: Dispatch | None = None
    bound: Bound = Bound()

    @property
    def is_optimum(self) -> bool:
        return bool(self.dispatch and self.dispatch.converged)


class Cause(NamedTuple):
    """One limit that stands in the way of a solution, and the edit that would make room."""

    element: str
    limit: str
    amount: float
    unit: str
    text: str
    table: str | None = None
    row: Any = None
    column: str | None = None
    value: float = nan
    period: int = -1  # -1 for a total over all periods
    outage: int = -1  # a position in `Contingencies.listed`


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str
    dispatch: Dispatch | None = None
    bound: Bound = field(default_factory=Bound)
    causes: list[Cause] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    security: Security | None = None
    plain: Solution = field(default_factory=Solution)  # without outages; it can start another solve
    study: Study | None = None  # with the integer choices of `dispatch` fixed, if there are any
    saving: float | None = None  # by switching, against the case's own topology
    was_interrupted: bool = False
