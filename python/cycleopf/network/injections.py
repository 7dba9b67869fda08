"""The units that inject controllable power: generators, dispatchable loads and DC line ends."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cycleopf import tuning
from cycleopf.formats.dispatchable import keeps_power_factor
from cycleopf.network.links import LimitNames, Link, term

# Per unit. Files write such numbers for infinity, and they would swamp the cone solver.
_NO_LIMIT = 1e8
_CURVE = ("pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max")


@dataclass(frozen=True)
class Injections:
    """Generators, then the from ends of the DC lines, then their to ends.

    The output vector lists every unit's active injection, then every reactive one.
    """

    row: np.ndarray  # the position in the case's table of generators or of DC lines
    bus: np.ndarray
    lower: np.ndarray  # on the output vector
    upper: np.ndarray
    curve: np.ndarray  # 6 × generators: the capability curve's columns
    dc_loss: np.ndarray  # 2 × DC lines: loss0 and loss1

    def __len__(self) -> int:
        return len(self.bus)

    @property
    def n_gen(self) -> int:
        return self.curve.shape[1]

    @property
    def pmin(self) -> np.ndarray:
        return self.lower[: len(self)]

    @property
    def pmax(self) -> np.ndarray:
        return self.upper[: len(self)]

    @cached_property
    def dc_from(self) -> np.ndarray:
        return np.arange(self.n_gen, (self.n_gen + len(self)) // 2)

    @cached_property
    def dc_to(self) -> np.ndarray:
        return np.arange((self.n_gen + len(self)) // 2, len(self))

    def links(self, bus_state: np.ndarray) -> Iterator[Link]:
        """What ties one output to another."""
        state = bus_state[self.bus]
        if len(at := self.dc_from):
            delivered = (1 - self.dc_loss[1]) * term("p", at) + term("p", self.dc_to)
            yield Link("DC line loss", -self.dc_loss[0], delivered, -self.dc_loss[0], at, state[at])
        limits = [side.reshape(2, -1)[:, : self.n_gen] for side in (self.lower, self.upper)]
        (pmin, qmin), (pmax, qmax) = limits
        gens = {"pmin": pmin, "pmax": pmax, "qmin": qmin, "qmax": qmax}
        if len(at := keeps_power_factor(gens).nonzero()[0]):
            angle, zero = np.arctan2(qmin[at] + qmax[at], pmin[at]), np.zeros(len(at))
            skew = np.sin(angle) * term("p", at) - np.cos(angle) * term("q", at)
            names = LimitNames("gen", "power factor", "power factor", "MVA")
            yield Link(names.upper, zero, skew, zero, at, state[at], names=names)
        if len(at := (self.curve[0] != self.curve[1]).nonzero()[0]):
            # The upper and the lower line through the reactive limits at pc1 and pc2.
            sign, at = np.repeat([1.0, -1.0], len(at)), np.tile(at, 2)
            pc1, pc2, *reactive = self.curve[:, at]
            q1, q2 = np.where(sign > 0, reactive[1::2], reactive[::2])
            slope = (q2 - q1) / (pc2 - pc1)
            above = (term("q", at) - slope * (term("p", at) - pc1) - q1) * (
                sign / np.hypot(1, slope)
            )
            none, zero = np.full(len(at), -np.inf), np.zeros(len(at))
            names = LimitNames("gen", "capability curve", "capability curve", "MVA")
            curves = Link(
                names.upper, none, above, zero, at, state[at], tuning.OUTPUT_PENALTY, names
            )
            # A level line that a fixed reactive output already meets would leave no interior.
            idle = (slope == 0) & (qmin == qmax)[at] & (sign * q1 >= sign * qmin[at])
            if not idle.all():
                yield curves[np.flatnonzero(~idle)]


def build_injections(
    gen: Mapping[str, np.ndarray], dc: Mapping[str, np.ndarray], base_mva: float
) -> Injections:
    free = np.full(len(dc["row"]), np.inf)  # a DC line's delivery follows from what it is sent
    lower = np.concatenate([gen["pmin"], -dc["pmax"], -free, gen["qmin"], dc["qminf"], dc["qmint"]])
    upper = np.concatenate([gen["pmax"], -dc["pmin"], free, gen["qmax"], dc["qmaxf"], dc["qmaxt"]])
    return Injections(
        row=np.concatenate([gen["row"], dc["row"], dc["row"]]),
        bus=np.concatenate([gen["bus"], dc["from_bus"], dc["to_bus"]]),
        lower=np.where(lower < -_NO_LIMIT * base_mva, -np.inf, lower / base_mva),
        upper=np.where(upper > _NO_LIMIT * base_mva, np.inf, upper / base_mva),
        curve=np.array([gen[name] for name in _CURVE]) / base_mva,
        dc_loss=np.array([dc["loss0"] / base_mva, dc["loss1"]]),
    )
