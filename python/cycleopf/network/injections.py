"""Whatever injects controllable power: generators, dispatchable loads and DC line ends."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from cycleopf.algebra.affine import Affine
from cycleopf.case import Case
from cycleopf.case.service import InService, bus_positions

Vector = TypeVar("Vector", np.ndarray, Affine)

# Per unit. Files write such numbers for infinity, and they would swamp the cone solver.
_NO_LIMIT = 1e8


@dataclass(frozen=True)
class Couplings:
    """Rows lower ≤ Σ weight[k] · output[index[k]] ≤ upper, each with two terms k."""

    index: np.ndarray  # 2 × rows, into the output vector
    weight: np.ndarray  # 2 × rows
    lower: np.ndarray
    upper: np.ndarray

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def is_limit(self) -> np.ndarray:
        """Mask of the capability curves; the other rows are equations."""
        return self.lower != self.upper

    def values(self, output: Vector) -> Vector:
        return output[self.index[0]] * self.weight[0] + output[self.index[1]] * self.weight[1]


@dataclass(frozen=True)
class Injections:
    """Generators, then the from ends of the DC lines, then their to ends.

    The output vector lists every unit's active injection, then every reactive one.
    """

    bus: np.ndarray
    lower: np.ndarray  # on the output vector
    upper: np.ndarray
    couplings: Couplings
    n_gen: int

    def __len__(self) -> int:
        return len(self.bus)

    @property
    def pmax(self) -> np.ndarray:
        return self.upper[: len(self)]

    @property
    def dc_from(self) -> np.ndarray:
        return np.arange(self.n_gen, (self.n_gen + len(self)) // 2)

    @property
    def dc_to(self) -> np.ndarray:
        return np.arange((self.n_gen + len(self)) // 2, len(self))


def build_injections(case: Case, rows: InService, position: np.ndarray) -> Injections:
    def per_unit(table: pd.DataFrame, at: np.ndarray, names: str) -> dict[str, np.ndarray]:
        return {n: table[n].to_numpy(dtype=float)[at] / case.base_mva for n in names.split()}

    gen = per_unit(case.gen, rows.gen, "pmin pmax qmin qmax pc1 pc2 qc1min qc1max qc2min qc2max")
    dc = per_unit(case.dcline, rows.dcline, "pmin pmax qminf qmaxf qmint qmaxt loss0")
    kept = 1 - case.dcline["loss1"].to_numpy(dtype=float)[rows.dcline]
    n_gen, n_dc = len(rows.gen), len(rows.dcline)
    n_unit = n_gen + 2 * n_dc
    bus = np.concatenate([
        bus_positions(case, case.gen, "bus")[rows.gen],
        bus_positions(case, case.dcline, "from_bus")[rows.dcline],
        bus_positions(case, case.dcline, "to_bus")[rows.dcline],
    ])  # fmt: skip
    free = np.full(n_dc, np.inf)  # a DC line's delivery follows from what it is sent
    lower = [gen["pmin"], -dc["pmax"], -free, gen["qmin"], dc["qminf"], dc["qmint"]]
    upper = [gen["pmax"], -dc["pmin"], free, gen["qmax"], dc["qmaxf"], dc["qmaxt"]]
    sending = n_gen + np.arange(n_dc)
    dc_losses = _rows(sending, kept, sending + n_dc, 1.0, -dc["loss0"], -dc["loss0"])
    stacked = np.hstack([dc_losses, _power_factors(gen, n_unit), *_capability_curves(gen, n_unit)])
    couplings = Couplings(stacked[[0, 2]].astype(np.int64), stacked[[1, 3]], *stacked[4:])
    limits = np.array([np.concatenate(lower), np.concatenate(upper)])
    limits = np.where(limits * [[-1], [1]] > _NO_LIMIT, [[-np.inf], [np.inf]], limits)
    return Injections(position[bus], limits[0], limits[1], couplings, n_gen)


def _rows(*fields: np.ndarray | float) -> np.ndarray:
    """Stack index, weight, second index, its weight, lower and upper."""
    return np.array(np.broadcast_arrays(*fields), dtype=float)


def _power_factors(gen: dict[str, np.ndarray], n_unit: int) -> np.ndarray:
    """A dispatchable load keeps the ratio of its one non-zero reactive limit to its pmin."""
    is_load = (gen["pmin"] < 0) & (gen["pmax"] == 0)
    at = np.flatnonzero(is_load & ((gen["qmin"] == 0) != (gen["qmax"] == 0)))
    angle = np.arctan2(gen["qmin"][at] + gen["qmax"][at], gen["pmin"][at])
    return _rows(at, np.sin(angle), at + n_unit, -np.cos(angle), 0.0, 0.0)


def _capability_curves(gen: dict[str, np.ndarray], n_unit: int) -> list[np.ndarray]:
    """The upper and the lower line through the reactive limits at pc1 and pc2."""
    at = np.flatnonzero(gen["pc1"] != gen["pc2"])
    lines = []
    for side, sign in (("max", 1.0), ("min", -1.0)):
        q1, q2 = gen[f"qc1{side}"][at], gen[f"qc2{side}"][at]
        slope = (q2 - q1) / (gen["pc2"][at] - gen["pc1"][at])
        norm = sign * np.hypot(1, slope)
        limit = (q1 - slope * gen["pc1"][at]) / norm
        line = _rows(at, -slope / norm, at + n_unit, 1 / norm, -np.inf, limit)
        # A level line that a fixed reactive output already meets would leave no interior.
        idle = (
            (slope == 0) & (gen["qmin"] == gen["qmax"])[at] & (sign * q1 >= sign * gen["qmin"][at])
        )
        lines.append(line[:, ~idle])
    return lines
