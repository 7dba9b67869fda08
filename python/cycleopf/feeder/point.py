"""The check: a point is a power flow at its set points, and is held against every limit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cycleopf.feeder.devices import Parts
from cycleopf.feeder.limits import Limits, Violation, supply_violations
from cycleopf.feeder.network import Network
from cycleopf.feeder.program import Objective, Program
from cycleopf.network.check import FEASIBILITY_TOLERANCE

_BAND_MARGIN = 0.05  # of a load's voltage


@dataclass(frozen=True)
class Point:
    """`network.feeder` has its set points."""

    limits: Limits
    x: np.ndarray
    mismatch: float  # per unit, as is `worst`
    worst: float
    violations: list[Violation]

    @property
    def network(self) -> Network:
        return self.limits.network

    @property
    def is_feasible(self) -> bool:
        return self.worst <= FEASIBILITY_TOLERANCE and not self.violations

    @property
    def losses(self) -> float:
        return float(np.vdot(self.x, self.network.loss @ self.x).real)

    @property
    def imported(self) -> float:
        own = self.network.elements
        is_source = (own.owner >= own.sources.start) & (own.owner < own.sources.stop)
        return float(-self.network.powers(self.x)[is_source].real.sum())

    def value(self, objective: Objective) -> float:
        """In the user's units."""
        outputs = self.network.feeder.gen["pg"].to_numpy() / self.network.mw
        total = objective.of_loss * self.losses + objective.of_import * self.imported
        return float(objective.scale * (total + objective.of_gens @ outputs))


def checked_flow(
    network: Network, start: np.ndarray | None, unbalance: float | None = None
) -> Point | None:
    """The one way to a `Point`. None if the power flow has no solution."""
    if (x := network.flow(start)) is None:
        return None
    limits, mismatch = Limits(network, unbalance), float(np.abs(network.mismatch(x)).max())
    excesses, lost = limits.violations(x, 0.0), supply_violations(network)
    broken = [violation for excess, violation in excesses if excess > FEASIBILITY_TOLERANCE]
    worst = max(
        mismatch, *(own for own, _ in excesses[:1]), 0.0, *(v.excess / network.mw for v in lost)
    )
    return Point(limits, x, mismatch, worst, lost + broken)


def operated(program: Program, variables: np.ndarray) -> Point | None:
    """The flow at a fixed-tap program's outputs, each load's band widened to hold its voltage."""
    network, x = program.network, program.unknowns(variables)
    feeder, outputs = network.feeder.copy(), program.outputs(variables)
    status = np.isin(np.arange(len(outputs)), program.running).astype(int)
    feeder.gen = feeder.gen.assign(
        pg=outputs.real, qg=outputs.imag, vminpu=0.0, vmaxpu=np.inf, status=status
    )
    _widen(feeder.load, network.loads, np.abs(network.at_loads @ x), network.is_supplied)
    return checked_flow(network.with_devices(feeder), x, program.limits.unbalance)


def _widen(table: pd.DataFrame, loads: Parts, magnitude: np.ndarray, kept: np.ndarray) -> None:
    lowest, highest = np.full(len(table), np.inf), np.zeros(len(table))
    np.fmin.at(lowest, loads.row[kept], (magnitude / loads.rated)[kept])
    np.fmax.at(highest, loads.row[kept], (magnitude / loads.rated)[kept])
    low, near = lowest * (1 - _BAND_MARGIN), 1e-6
    table["vminpu"] = table["vminpu"].where(table["vminpu"] < lowest - near, low)
    table["vlowpu"] = table["vlowpu"].where(table["vlowpu"] < lowest - near, low / 2)
    table["vcutoffpu"] = table["vcutoffpu"].where(table["vcutoffpu"] < low, 0.0)
    table["vmaxpu"] = table["vmaxpu"].where(
        table["vmaxpu"] > highest + near, highest * (1 + _BAND_MARGIN)
    )
