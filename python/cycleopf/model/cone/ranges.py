"""Ranges of voltages, flows and angles, and how the network's equations pass them on.

This is interval arithmetic with an allowance for rounding. It needs no solver, and on a spur, such
as a generator's transformer, it finds nearly all that a solver would.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.model.cone.box import narrow_by_rows
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.bus_currents import drawn, injected
from cycleopf.model.cone.problem import ConeProblem
from cycleopf.network.cycles import extract_cycles

_ROUNDING = 1e-9  # for rounding


@dataclass(frozen=True)
class Ranges:
    """The least and the greatest value of each of the variables of `equations`."""

    equations: "Equations"
    limits: np.ndarray

    def __getitem__(self, quantity: Affine) -> np.ndarray:
        """The range of a vector whose entries are each a positive multiple of one variable."""
        return self.limits[:, quantity.column] * quantity.weight

    def width(self, quantity: Affine) -> np.ndarray:
        low, high = self[quantity]
        return high - low

    def within(self, columns: np.ndarray, limits: np.ndarray) -> "Ranges":
        """With further limits on these variables. NaN is none."""
        narrower = self.limits.copy()
        np.fmax.at(narrower[0], columns, limits[0])
        np.fmin.at(narrower[1], columns, limits[1])
        return replace(self, limits=narrower)

    def shared_with(self, other: "Ranges") -> "Ranges":
        return self.within(np.arange(other.limits.shape[1]), other.limits)

    def propagated(self) -> "Ranges | None":
        """What these ranges imply; None if they hold no AC-feasible point."""
        limits = self.limits.copy()
        with np.errstate(all="ignore"):
            for _ in range(tuning.PROPAGATION_PASSES):
                before = limits[1] - limits[0]
                for step in self.equations.steps:
                    if (limits[0] > limits[1]).any():
                        return None
                    step(limits)
                if not (limits[1] - limits[0] < (1 - tuning.WORTH_A_PASS) * before - 1e-6).any():
                    break
        return None if (limits[0] > limits[1]).any() else replace(self, limits=limits)


class Equations(BranchFlow):
    """The linear rows of the SOCP, unscaled, with a variable for all that has a range of its own.

    `flow[end][part]` is P or Q in the series impedance, at its from end or its to end. `angle` is
    that of R + jM, within ±π, so round a cycle the angles and the shifts add up to whole `turns`.
    """

    def __init__(self, problem: ConeProblem) -> None:
        branch = problem.network.branch
        ones = np.ones(len(branch))
        super().__init__(
            replace(problem, flow_scale=ones, angle_cuts=problem.angle_cuts[np.arange(0)])
        )
        self.angle_cuts, program = problem.angle_cuts, self.program
        self.leaders = at = np.unique(branch.leader)
        cycles = extract_cycles(len(self.u), branch.from_bus[at], branch.to_bus[at])
        self.cycles = cycles = replace(cycles, branch=at[cycles.branch])
        p, q, self.real, self.imag, self.angle = (program.variables(len(branch)) for _ in range(5))
        self.turns = program.variables(len(cycles))
        self.flow, self.u_ends = ((self.p, self.q), (p, q)), (self.u_from, self.u_to)

        received = p + 1j * q
        self.s_to = branch.y_to.conj() * self.u_to - received
        self._balance_buses()
        self.injection = program.variables(len(self.u)), program.variables(len(self.u))
        sent_drop, received_drop = branch.z.conj() * self.s, branch.z.conj() * received
        product, loss = self.real + 1j * self.imag, np.abs(branch.z) ** 2 * self.current
        for name, rows in (
            ("injection", injected(self) - self.injection[0] - 1j * self.injection[1]),
            ("injection", drawn(self) - self.injection[0] - 1j * self.injection[1]),
            ("loss", self.s_received - received),
            ("product", self.series_product - product),
            ("product", self.u_to + received_drop - self.real + 1j * self.imag),
        ):
            program.zero(name, Affine.stack([rows.real, rows.imag]))
        program.zero("drop", self.u_from - self.u_to - (sent_drop + received_drop).real)
        program.zero("drop", self.u_from - self.u_to - 2 * received_drop.real - loss)
        program.zero("product", self.u_from + self.u_to - loss - 2 * self.real)
        rating = np.where(branch.limits("apparent"), self.network.firm_rating, np.inf)
        for part in (self.s_from.real, self.s_from.imag, self.s_to.real, self.s_to.imag):
            program.between("flow limit", -rating, part, rating)
        shifts = np.sort(cycles.direction * branch.shift_range[:, cycles.branch], axis=0)
        self.cycle_shift = np.array([np.bincount(cycles.owner, s, len(cycles)) for s in shifts])
        total = (cycles.direction * self.angle[cycles.branch]).sum_into(cycles.owner, len(cycles))
        least, most = self.cycle_shift
        program.between("cycle", least, 2 * np.pi * self.turns - total, most)
        self._rows, self._upper = self._linear_rows()
        self.steps = (self._by_rows, self._by_cones, self._by_angles)

    def widest(self) -> Ranges:
        """The ranges that the case itself sets."""
        bus, branch = self.network.bus, self.network.branch
        box, angle_cuts = self.problem.box, self.angle_cuts
        limits = np.tile([[-np.inf], [np.inf]], self.program.n_variables)
        limits[:, self.u.column] = bus.vmin**2, bus.vmax**2
        limits[:, self.u_tapped.column] = self.network.from_range[:, branch.free_tap] ** 2
        limits[:, self.output.column], limits[:, self.extra.column] = box.output, box.extra
        limits[:, self.loads.variables.column] = self.loads.ranges
        limits[0, self.current.column], limits[1, self.current.column] = 0.0, box.current**2
        limits[:, self.angle.column] = [[-np.pi], [np.pi]]
        angles = np.array([angle_cuts.lower, angle_cuts.upper]) - branch.shift[angle_cuts.branch]
        is_plain = np.abs(angles).max(axis=0) < np.pi
        limits[:, self.angle.column[angle_cuts.branch[is_plain]]] = angles[:, is_plain]
        return Ranges(self, _rounded_outwards(limits))

    def _linear_rows(self) -> tuple[Affine, np.ndarray]:
        """The rows with like terms summed, and their upper limits. The lower ones are zero."""
        blocks = [block for block in self.program.blocks if block.cone != "second_order"]
        rows = Affine.stack([block.expression for block in blocks])
        matrix = coo_array(
            (rows.weight, (rows.row, rows.column)), (len(rows), self.program.n_variables)
        )
        matrix.sum_duplicates()
        upper = [np.full(len(b.expression), 0.0 if b.cone == "zero" else np.inf) for b in blocks]
        terms = matrix.row.astype(np.int64), matrix.col.astype(np.int64), matrix.data
        return Affine(*terms, rows.constant).real, np.concatenate(upper)

    def _by_rows(self, limits: np.ndarray) -> None:
        allowance = _ROUNDING * (1 + np.abs(self._rows.constant))
        narrow_by_rows(limits, -allowance, self._rows, self._upper + allowance)
        turns = self.turns.column
        limits[:, turns] = np.ceil(limits[0, turns]), np.floor(limits[1, turns])

    def _by_cones(self, limits: np.ndarray) -> None:
        """P² + Q² = u l at each end."""
        ranges = Ranges(self, limits)
        for parts, voltage in zip(self.flow, self.u_ends, strict=True):
            u, flows = ranges[voltage].clip(min=0.0), [ranges[part] for part in parts]
            squares = [_rounded_outwards(_square(flow)) for flow in flows]
            total = (squares[0] + squares[1]).clip(min=0.0)
            _narrow(limits, self.current, total / u[::-1])
            product = _rounded_outwards(ranges[self.current].clip(min=0.0) * u)
            for part, flow, other in zip(parts, flows, squares[::-1], strict=True):
                near, far = np.sqrt((product - other[::-1]).clip(min=0.0))
                low = np.where(flow[0] > -near, near, -far)
                _narrow(limits, part, np.array([low, np.where(flow[1] < near, -near, far)]))

    def _by_angles(self, limits: np.ndarray) -> None:
        """R + jM = |V'| |V_to| e^(j angle)."""
        ranges = Ranges(self, limits)
        size = np.sqrt(ranges[self.u_from].clip(min=0.0) * ranges[self.u_to].clip(min=0.0))
        is_acute = (ranges[self.real][0] > 0) | (np.abs(ranges[self.angle]).max(axis=0) < np.pi / 2)
        is_acute &= size[0] > 0
        sine = _rounded_outwards(_times(ranges[self.imag], 1 / size)).clip(-1.0, 1.0)
        _narrow(limits, self.angle, np.where(is_acute, np.arcsin(sine), np.nan))
        angle = ranges[self.angle]
        is_acute = np.abs(angle).max(axis=0) < np.pi / 2
        _narrow(limits, self.imag, _times(size, np.where(is_acute, np.sin(angle), [[-1], [1]])))
        _narrow(limits, self.real, _times(size, np.cos(np.sqrt(_square(angle)))))


def _square(values: np.ndarray) -> np.ndarray:
    return np.array([np.clip(0.0, *values), np.abs(values).max(axis=0)]) ** 2


def _times(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    corners = one[:, None] * other
    return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])


def _rounded_outwards(limits: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return limits + np.array([[-_ROUNDING], [_ROUNDING]]) * (1 + np.abs(limits))


def _narrow(limits: np.ndarray, variables: Affine, found: np.ndarray) -> None:
    at, (low, high) = variables.column, _rounded_outwards(found)
    limits[0, at], limits[1, at] = np.fmax(limits[0, at], low), np.fmin(limits[1, at], high)
