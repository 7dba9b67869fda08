"""The semidefinite relaxation on narrowed ranges, with the cuts that such ranges allow.

A relaxation gains by current that no flow explains, which burns reactive power. The secants
over-estimate that current, and the paper's envelope and cycle sums tie the angles together. What
either leaves open shrinks with the square of the ranges.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.model.cone.angle_cuts import AngleCuts
from cycleopf.model.cone.blocks import Blocks
from cycleopf.model.cone.box import Box
from cycleopf.model.cone.bus_currents import injected, squared_current
from cycleopf.model.cone.overestimators import (
    Above,
    Mixture,
    Overestimators,
    Places,
    overestimator_rows,
    secant,
)
from cycleopf.model.cone.problem import ConeProblem
from cycleopf.model.cone.ranges import Ranges
from cycleopf.model.cone.semidefinite import Semidefinite

NARROWEST = 1e-4  # a range keeps an interior for the solver
_LEAK = 1e-7  # of a bus's squared current, so that one with no injection keeps an interior


class Narrowed(Semidefinite):
    """Holds every AC-feasible point that lies within `ranges`."""

    def __init__(
        self, problem: ConeProblem, blocks: Blocks, centre: np.ndarray, ranges: Ranges
    ) -> None:
        super().__init__(_within(problem, ranges), blocks, centre)
        self.ranges, self.equations = ranges, ranges.equations
        low, high = _widened(ranges[self.equations.u_tapped], NARROWEST)
        self.program.between("tap limit", low, self.u_tapped, high)
        extent = [np.hypot(*map(ranges.width, flows)) for flows in ranges.equations.flow]
        narrower, at = np.argmin(extent, axis=0), ranges.equations.leaders
        ends = [self._overestimate_branches(at[narrower[at] == end], end) for end in (0, 1)]
        self.overestimators = Overestimators.join([self._overestimate_buses(blocks.hubs), *ends])
        self._sum_angles()
        self.within_one = Affine.stack([self.theta, *self.mixed])  # these variables are within ±1

    def _overestimate_branches(self, at: np.ndarray, end: int) -> Overestimators:
        known, branch, scale = self.equations, self.network.branch, self.problem.flow_scale
        theirs = (*known.flow[end], known.u_ends[end])
        at = self._narrow_enough(at, theirs, scale)
        s, u = ((self.s, self.u_from), (self.s_received, self.u_to))[end]
        places = Places(
            quantities=(s[at].real, s[at].imag, u[at]),
            known=tuple(each[at] for each in theirs),
            current=self.current[at],
            scale=scale[at],
            buses=np.array([branch.from_bus[at], branch.to_bus[at]]),
            branch=at,
        )
        return self._overestimate(places, *self._secants(places))

    def _overestimate_buses(self, hubs: np.ndarray) -> Overestimators:
        known, branch, scale = self.equations, self.network.branch, np.zeros(len(self.u))
        for end in (branch.from_bus, branch.to_bus):
            np.maximum.at(scale, end, self.problem.flow_scale)
        theirs = (*known.injection, known.u)
        at = self._narrow_enough(hubs, theirs, scale)
        s = injected(self)[at]
        places = Places(
            quantities=(s.real, s.imag, self.u[at]),
            known=tuple(each[at] for each in theirs),
            current=squared_current(self, at) - _LEAK * scale[at] ** 2,
            scale=scale[at],
            buses=np.array([at, at]),
            branch=np.full(len(at), -1),
        )
        active, reactive = self._secants(places)
        return self._overestimate(places, self._priced(active, places), reactive)

    def _narrow_enough(
        self, at: np.ndarray, known: tuple[Affine, ...], scale: np.ndarray
    ) -> np.ndarray:
        p, q, u = (self.ranges[each][:, at] for each in known)
        return at[
            (np.abs([p, q]).max(axis=(0, 1)) < tuning.WIDEST_FLOW * scale[at]) & (u[0] > 1e-2)
        ]

    def _secants(self, places: Places) -> Iterator[Above]:
        u, u_limits = places.quantities[2], self.ranges[places.known[2]]
        for own, known in zip(places.quantities[:2], places.known[:2], strict=True):
            flow = own / places.scale
            limits = _widened(self.ranges[known] / places.scale, NARROWEST)
            wide = np.flatnonzero(limits[1] - limits[0] > 2 * NARROWEST)
            self.program.between("flow range", limits[0, wide], flow[wide], limits[1, wide])
            yield secant(flow, limits, u, u_limits)

    def _priced(self, active: Above, places: Places) -> Above:
        """Where one unit of quadratic cost sets a bus's P, cost and over-estimator share a square.

        The relaxation then pays for the current that it claims.
        """
        program, unit, known = self.program, self.network.unit, self.equations
        output = self.ranges[known.output][:, : len(unit)]
        column, place = self.output.column[: len(unit)], np.full(len(self.u), -1)
        place[places.buses[0]] = np.arange(len(places.scale))
        # P is that output less the load only if nothing else is in its row.
        is_alone = np.bincount(places.quantities[0].row, minlength=len(places.scale) + 1) == 1
        is_priced = (program.curvature[column] > 0) & (output[1] - output[0] > NARROWEST)
        self.priced = at = np.flatnonzero(is_priced & is_alone[place[unit.bus]])
        (low, high), column, bus = output[:, at], column[at], unit.bus[at]
        middle, half = (low + high) / 2, (high - low) / 2
        u_limits = _widened(self.ranges[known.u][:, bus], 10 * NARROWEST)
        mixture = Mixture(program, (self.output[at] - middle) / half, self.u[bus], u_limits)
        self.mixed = mixture.variables
        program.minimise(program.curvature[column] / 2 * mixture.above(middle, half)[0])
        program.curvature[column] = 0.0
        centre, scale = middle - self.network.bus.load.real[bus], places.scale[place[bus]]
        return active.with_entries(place[bus], *mixture.above(centre / scale, half / scale))

    def _overestimate(self, places: Places, active: Above, reactive: Above) -> Overestimators:
        rows = overestimator_rows(self.program, places.current / places.scale**2, active, reactive)
        return Overestimators(**vars(places), squares=(active.square, reactive.square), rows=rows)

    def _sum_angles(self) -> None:
        """(15) to (17), on each branch's own ranges. An angle is middle + half · theta."""
        known, cycles, program = self.equations, self.equations.cycles, self.program
        angle, turns = _widened(self.ranges[known.angle], NARROWEST), self.ranges[known.turns]
        middle, half = angle.mean(axis=0), (angle[1] - angle[0]) / 2
        size = np.sqrt(self.ranges[known.u_from].clip(0) * self.ranges[known.u_to].clip(0))
        is_wide = (half > tuning.WIDEST_ANGLE) | (size[0] < 1e-2)
        is_closed = np.bincount(cycles.owner, is_wide[cycles.branch], len(cycles)) == 0
        closed = np.flatnonzero(is_closed & (turns[0] == turns[1]))
        entries = np.flatnonzero(np.isin(cycles.owner, closed))
        self.angled, position = np.unique(cycles.branch[entries], return_inverse=True)
        at, self.theta = self.angled, program.variables(len(self.angled))
        middle, half = middle[at], half[at]
        self.angle = middle + half * self.theta

        # Turned by `middle`, M = R tan(half · theta), and tan(half · theta) / tan(half) is within
        # `bend` of theta. The rows are McCormick's for that product.
        turned, top = self.series_product[at] * np.exp(-1j * middle), np.tan(half)
        peak = np.arccos(np.sqrt(half / top))
        bend = peak / half - np.tan(peak) / top + 1e-9
        for edge, side in ((size[0, at] * np.cos(half), 1.0), (size[1, at], -1.0)):
            slack = side * (turned.real - edge) + bend * edge
            for sign in (1.0, -1.0):
                program.nonnegative(
                    "envelope", slack + sign * (turned.imag / top - edge * self.theta)
                )

        owner = cycles.owner[entries]
        total = (cycles.direction[entries] * self.angle[position]).sum_into(owner, len(cycles))
        unit = np.bincount(owner, half[position], len(cycles))[closed]
        high, low = (2 * np.pi * turns[0, closed] - known.cycle_shift[:, closed]) / unit
        program.between("cycle", low, total[closed] / unit, high)

    def near(self, is_inside: np.ndarray) -> np.ndarray:
        """Which variables belong to these buses and the branches that touch them; no chord's do."""
        network, branch = self.network, self.network.branch
        touches = is_inside[branch.from_bus] | is_inside[branch.to_bus]
        is_reached, outputs = is_inside.copy(), np.tile(is_inside[network.unit.bus], 2)
        is_reached[branch.from_bus[touches]] = is_reached[branch.to_bus[touches]] = True
        near = np.zeros(self.program.n_variables, dtype=bool)
        for variables, is_near in (
            (self.u, is_reached),
            *((each, touches) for each in (self.p, self.q, self.current)),
            (self.output, outputs),
            (self.curve_cost, outputs[self.problem.objective.segments.output]),
            (self.extra, is_reached[network.extra.bus]),
            (self.loads.variables, is_reached[self.loads.bus]),
            (self.u_tapped, touches[branch.free_tap]),
            *((each, outputs[self.priced]) for each in self.mixed),
            (self.theta, touches[self.angled]),
        ):
            near[variables.column] = is_near
        return near


def _within(problem: ConeProblem, ranges: Ranges) -> ConeProblem:
    network, known, old = problem.network, ranges.equations, problem.angle_cuts
    bus, branch = network.bus, network.branch
    vm = np.sqrt(_widened(ranges[known.u], NARROWEST).clip(min=0.0)).clip(bus.vmin, bus.vmax)
    angle = _widened(ranges[known.angle], NARROWEST)
    at = known.leaders[np.abs(angle[:, known.leaders]).max(axis=0) < np.pi / 2]
    old, (lower, upper) = old[~np.isin(old.branch, at)], angle[:, at] + branch.shift[at]
    angle_cuts = AngleCuts(
        np.append(old.branch, at), np.append(old.lower, lower), np.append(old.upper, upper)
    )
    box = Box(np.sqrt(ranges[known.current][1]), ranges[known.output], ranges[known.extra])
    network = replace(network, bus=replace(bus, vmin=vm[0], vmax=vm[1]))
    return replace(problem, network=network, angle_cuts=angle_cuts, box=box)


def _widened(limits: np.ndarray, width: np.ndarray | float) -> np.ndarray:
    return limits + np.array([[-0.5], [0.5]]) * np.maximum(width - (limits[1] - limits[0]), 0.0)
