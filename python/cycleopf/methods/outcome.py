"""What the methods find, before it is put into the user's tables."""

from dataclasses import dataclass, field, replace
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from cycleopf.model.ac.polar import Multipliers, PolarProblem
from cycleopf.model.cone.envelope import Envelope
from cycleopf.model.cone.problem import ConePoint
from cycleopf.network.check import AcCheck, AcPoint, check_point
from cycleopf.network.network import Network


class Linearised(NamedTuple):
    polar: PolarProblem
    x: np.ndarray
    jacobian: np.ndarray


@dataclass(frozen=True)
class Dispatch:
    """A checked point. Its objective and prices are in the user's units, per unit of power."""

    point: AcPoint
    check: AcCheck
    objective: float
    price: np.ndarray
    negligible: float  # the part of the objective that the AC check's tolerance is worth
    converged: bool
    cone: ConePoint | None = None  # set where the point is a cone solution
    envelope: Envelope | None = None
    multipliers: Multipliers | None = None  # set where it is an AC or a DC optimum
    dc_flow: np.ndarray | None = None  # set where it is a DC solution
    linearised: Linearised | None = None
    delivery: np.ndarray | None = None  # per bus, what the reference must make for a unit of load
    # The outputs when the relaxation's point was last tried as a start, maybe in an earlier solve.
    contested: np.ndarray | None = None

    @property
    def size(self) -> float:
        """What a gap is a fraction of: the objective, or 1 if that is as good as zero."""
        return abs(self.objective) if abs(self.objective) > self.negligible else 1.0

    def checked_on(self, network: Network) -> "Dispatch":
        """An AC optimum of a problem with fewer limits is one of `network` if it keeps the rest."""
        check = check_point(network, self.point)
        return replace(self, check=check, converged=self.converged and check.feasible)

    def gap(self, bound: float) -> float:
        """Negative where the point, within its tolerances, undercuts the bound."""
        return (self.objective - bound) / self.size


class Witness(NamedTuple):
    """Multipliers, and what states the SOCP to which they belong."""

    multipliers: np.ndarray  # in the user's units
    flow_scale: np.ndarray
    is_rated: np.ndarray  # limits that are far from binding may have been left out
    wedged: np.ndarray  # the branches whose angle limits it has
    gap: float = nan  # what it proved for the case that was solved to find it


@dataclass(frozen=True)
class Bound:
    """What has been proved: +inf means that no AC-feasible point exists, -inf nothing at all."""

    value: float = -inf
    step: str | None = None
    rank_ratio: float | None = None
    witness: Witness | None = None  # of the SOC bound
    rising: float | None = None  # if its climb was cut short, the share of the way gone lately

    @property
    def infeasible(self) -> bool:
        return self.value == inf


class Solved(NamedTuple):
    """What a result keeps in order to start another solve."""

    network: Network
    dispatch: Dispatch | None
    bound: Bound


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
    state: int = 0


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str
    dispatch: Dispatch | None = None
    bound: Bound = field(default_factory=Bound)
    causes: list[Cause] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
