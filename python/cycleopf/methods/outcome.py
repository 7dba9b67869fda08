"""What the methods find, before it is put into the user's tables."""

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from cycleopf.model.ac.polar import Multipliers
from cycleopf.model.cone.envelope import Envelope
from cycleopf.model.cone.problem import ConePoint
from cycleopf.network.check import AcCheck, AcPoint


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
    multipliers: Multipliers | None = None  # set where it is an AC optimum

    @property
    def size(self) -> float:
        """What a gap is a fraction of: the objective, or 1 if that is as good as zero."""
        return abs(self.objective) if abs(self.objective) > self.negligible else 1.0

    def gap(self, bound: float) -> float:
        """Negative where the point, within its tolerances, undercuts the bound."""
        return (self.objective - bound) / self.size


@dataclass(frozen=True)
class Bound:
    """What has been proved: +inf means that no AC-feasible point exists, -inf nothing at all."""

    value: float = -inf
    step: str | None = None
    rank_ratio: float | None = None

    @property
    def infeasible(self) -> bool:
        return self.value == inf


class Cause(NamedTuple):
    """One limit that stands in the way of a solution."""

    element: str
    limit: str
    amount: float
    unit: str
    text: str


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str
    dispatch: Dispatch | None = None
    bound: Bound = field(default_factory=Bound)
    causes: list[Cause] = field(default_factory=list)
