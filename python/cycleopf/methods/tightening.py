"""Tightening of voltage and angle ranges under a cost ceiling.

Each range is certified to hold every AC-feasible point that costs no more than the ceiling.
Narrower ranges give stronger wedges, lifted cuts and current cuts. Any AC-feasible point then
costs more than the ceiling or else at least the bound on those ranges, so the smaller of the
two is a bound on the original problem.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from cycleopf.methods.relaxation import prove
from cycleopf.model.cone.blocks import Blocks
from cycleopf.model.cone.box import implied_box
from cycleopf.model.cone.problem import ConeProblem
from cycleopf.model.cone.semidefinite import Semidefinite
from cycleopf.model.cone.wedges import Wedges, is_wedge, pair_ranges
from cycleopf.run import Run

BRANCHES_A_ROUND = 4
PATIENCE, LEAST_GAIN = 8, 0.03  # stop when so many rounds close less than this share of the rest
PROBE_TOLERANCE, BOUND_TOLERANCE = 1e-4, 1e-8
_NARROWEST = 1e-4  # a range keeps an interior for the solver


class _Probe(NamedTuple):
    """Minimise `sign` times a bus's u, or a part of a branch's turned V_f conj(V_t)."""

    quantity: str  # "voltage", "sine" or "cosine"
    position: int
    sign: float


def tightened_bounds(
    problem: ConeProblem, blocks: Blocks, centre: np.ndarray, ceiling: float, run: Run
) -> Iterator[float]:
    """A bound after each round, until it reaches `ceiling`, stalls, or the run expires."""
    ranges = Ranges(problem, blocks, centre, ceiling, run)
    visits = np.zeros(len(problem.network.branch))
    bounds: list[float] = []
    x = None
    while not run.expired:
        model = ranges.model()
        proof = prove(model, run, BOUND_TOLERANCE, f"tightening round {len(bounds)},")
        bounds.append(min(proof.least, ceiling))
        yield bounds[-1]
        x = x if proof.x is None else proof.x
        if x is None or bounds[-1] >= ceiling:
            return
        if len(bounds) > PATIENCE:
            earlier = bounds[-PATIENCE - 1]
            if max(bounds) - earlier < LEAST_GAIN * (ceiling - earlier):
                return
        chosen = np.argsort(-_looseness(model, x) / (1 + visits) ** 2, kind="stable")
        chosen = chosen[np.isin(chosen, model.leaders)][:BRANCHES_A_ROUND]
        visits[chosen] += 1
        if not ranges.narrow(chosen, np.sqrt(model.u.at(x)), len(bounds)):
            yield ceiling
            return


def _looseness(model: Semidefinite, x: np.ndarray) -> np.ndarray:
    """The power that each branch's slack cone wastes."""
    slack = model.current.at(x) - np.abs(model.s.at(x)) ** 2 / model.u_from.at(x)
    branch = model.network.branch
    return np.bincount(branch.leader, np.abs(branch.z) * np.maximum(slack, 0.0), len(branch))


class Ranges:
    def __init__(
        self, problem: ConeProblem, blocks: Blocks, centre: np.ndarray, ceiling: float, run: Run
    ) -> None:
        self.problem, self.blocks, self.centre = problem, blocks, centre
        self.ceiling, self.run = ceiling, run
        bus, branch, wedges = problem.network.bus, problem.network.branch, problem.wedges
        self.vmin, self.vmax = bus.vmin.copy(), bus.vmax.copy()
        self.lower, self.upper = np.full(len(branch), -inf), np.full(len(branch), inf)
        self.lower[wedges.branch], self.upper[wedges.branch] = wedges.lower, wedges.upper
        self.middle = np.angle(centre[branch.from_bus] / centre[branch.to_bus])

    def model(self) -> Semidefinite:
        network, at = self.problem.network, np.flatnonzero(is_wedge(self.lower, self.upper))
        bus = replace(network.bus, vmin=self.vmin.copy(), vmax=self.vmax.copy())
        wedges = Wedges(at, self.lower[at], self.upper[at])
        network = replace(network, bus=bus)
        box = implied_box(network, pair_ranges(network.branch))
        problem = replace(self.problem, network=network, wedges=wedges, box=box)
        return Semidefinite(problem, self.blocks, self.centre)

    def narrow(self, branches: np.ndarray, vm: np.ndarray, round_number: int) -> bool:
        """Probe these branches and their buses. False if nothing under the ceiling is left."""
        branch = self.problem.network.branch
        wedged = is_wedge(self.lower[branches], self.upper[branches])
        known = branches[wedged]
        self.middle[known] = (self.lower[known] + self.upper[known]) / 2
        buses = np.unique([branch.from_bus[branches], branch.to_bus[branches]])
        probes = [_Probe("cosine", k, 1.0) for k in branches[~wedged].tolist()]
        # A limit that the relaxation's own optimum `vm` touches cannot move.
        for sign, limit in ((1.0, self.vmin), (-1.0, self.vmax)):
            movable = buses[np.abs(vm - limit)[buses] > _NARROWEST]
            probes += [_Probe("voltage", k, sign) for k in movable.tolist()]
        probes += [_Probe("sine", k, sign) for k in branches.tolist() for sign in (1.0, -1.0)]
        title = f"tightening round {round_number},"
        found = self.run.in_threads(partial(self._least, probe, title) for probe in probes)
        if inf in found:
            return False
        for probe, least in zip(probes, found, strict=True):
            if least > -inf:
                self._apply(probe, least)
        return True

    def _least(self, probe: _Probe, title: str) -> float:
        if self.run.expired:
            return -inf
        model, at = self.model(), np.array([probe.position])
        model.program.cap_objective(self.ceiling)
        if probe.quantity == "voltage":
            target = model.u[at]
        else:
            turned = model.product[at] * np.exp(-1j * self.middle[at])
            target = turned.imag if probe.quantity == "sine" else turned.real
        model.program.minimise(probe.sign * target)
        return prove(model, self.run, PROBE_TOLERANCE, title).least

    def _apply(self, probe: _Probe, least: float) -> None:
        k, branch = probe.position, self.problem.network.branch
        if probe.quantity == "voltage":
            limit = np.sqrt(max(probe.sign * least, 0.0))
            _move_in(self.vmin, self.vmax, k, limit, probe.sign)
            return
        ends = [branch.from_bus[k], branch.to_bus[k]]
        # `least` bounds |V_f||V_t| times a sine or cosine; divide by the size that gives away most.
        size = (self.vmax if least > 0 else self.vmin)[ends].prod()
        ratio = np.clip(least / max(size, 1e-12), -1.0, 1.0)
        if probe.quantity == "cosine" and ratio > 0:
            self.lower[k], self.upper[k] = self.middle[k] + np.arccos(ratio) * np.array([-1, 1])
        elif probe.quantity == "sine" and np.isfinite(self.lower[k]):
            limit = self.middle[k] + probe.sign * np.arcsin(ratio)
            _move_in(self.lower, self.upper, k, limit, probe.sign)


def _move_in(lower: np.ndarray, upper: np.ndarray, k: int, limit: float, sign: float) -> None:
    """Raise lower[k] (sign +1) or drop upper[k] (sign −1) towards `limit`."""
    if sign > 0:
        lower[k] = max(lower[k], min(limit, upper[k] - _NARROWEST))
    else:
        upper[k] = min(upper[k], max(limit, lower[k] + _NARROWEST))
