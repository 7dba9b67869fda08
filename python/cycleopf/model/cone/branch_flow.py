"""The branch-flow SOCP. Equation numbers are the paper's; docs/model.md has the whole model."""

from typing import NamedTuple

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.algebra.conic import ConicProgram
from cycleopf.model.cone.box import Box
from cycleopf.model.cone.envelope import Envelope
from cycleopf.model.cone.problem import ConePoint, ConeProblem
from cycleopf.model.cone.wedges import Wedges


class FlowCones(NamedTuple):
    """Solver variables with p² + q² ≤ u · current and current ≤ cap² at every AC-feasible point."""

    p: Affine
    q: Affine
    current: Affine
    u: Affine
    cap: np.ndarray


class BranchFlow:
    """A `ConeProblem` as a conic program, with its physical quantities as expressions."""

    def __init__(self, problem: ConeProblem) -> None:
        self.problem = problem
        self.network = network = problem.network
        self.program = program = ConicProgram()
        branch, scale = network.branch, problem.flow_scale

        self.u = program.variables(len(network.bus))
        self.p = program.variables(len(branch)) * scale
        self.q = program.variables(len(branch)) * scale
        self.current = program.variables(len(branch)) * scale**2
        self.output = program.variables(2 * len(network.unit))
        self.curve_cost = program.variables(len(problem.objective.segments))
        self.theta = program.variables(len(problem.envelope.branch) if problem.envelope else 0)

        self.s = self.p + 1j * self.q
        self.u_from = self.u[branch.from_bus] / branch.tap**2  # behind the tap
        self.u_to = self.u[branch.to_bus]
        self.s_received = self.s - branch.z * self.current
        self.s_from = self.s + branch.y_from.conj() * self.u_from
        self.s_to = branch.y_to.conj() * self.u_to - self.s_received
        self.series_product = self.u_from - branch.z.conj() * self.s  # R + jM, (6)
        self.product = branch.tap * np.exp(1j * branch.shift) * self.series_product  # V_f conj(V_t)

        self._minimise()
        self._balance_buses()
        self._limit_voltages_and_units()
        self._relate_branch_ends()
        self._tie_parallel_branches()
        self._limit_flows()
        for rows in self._wedge_rows(problem.wedges):
            program.nonnegative("angle limit", rows)
        if problem.envelope:
            self._close_cycles(problem.envelope)

    def _minimise(self) -> None:
        objective, program = self.problem.objective, self.program
        constant, linear, quadratic = objective.coefficients
        program.minimise(linear * self.output + constant)  # (19)
        program.minimise_squares(quadratic, self.output)
        lines = objective.segments
        line_cost = lines.slope * self.output[lines.output[lines.curve]] + lines.intercept
        program.nonnegative("cost segment", self.curve_cost[lines.curve] - line_cost)
        program.minimise(self.curve_cost)
        program.minimise(objective.loss * (self.s_from + self.s_to).real)  # (18)
        program.minimise_squares(objective.voltage, self.u - 1.0)

    def _balance_buses(self) -> None:
        bus, branch, unit = self.network.bus, self.network.branch, self.network.unit
        active = np.arange(len(unit))
        injection = self.output[active] + 1j * self.output[active + len(unit)]
        surplus = (
            injection.sum_into(unit.bus, len(bus))
            - self.s_from.sum_into(branch.from_bus, len(bus))
            - self.s_to.sum_into(branch.to_bus, len(bus))
            - bus.shunt.conj() * self.u
            - bus.load
        )
        both = Affine.stack([surplus.real, surplus.imag])
        self.balance = self.program.zero("power balance", both)  # (11), (12)

    def _limit_voltages_and_units(self) -> None:
        bus, unit, program = self.network.bus, self.network.unit, self.program
        program.between("voltage limit", bus.vmin**2, self.u, bus.vmax**2)  # (21)
        program.between("output limit", unit.lower, self.output, unit.upper)
        rows = unit.couplings
        program.between("output coupling", rows.lower, rows.values(self.output), rows.upper)

    def _relate_branch_ends(self) -> None:
        branch, scale = self.network.branch, self.problem.flow_scale
        drop = 2 * (branch.z.conj() * self.s).real - np.abs(branch.z) ** 2 * self.current
        self.program.zero("voltage drop", self.u_from - drop - self.u_to)  # (9)
        # The ties carry a leader's cone over to its parallel branches, unless it has no impedance.
        own_cone = (branch.leader == np.arange(len(branch))) | (branch.z[branch.leader] == 0)
        at = np.flatnonzero(own_cone)
        u, current = self.u_from[at], (self.current / scale**2)[at]
        p, q = (self.p / scale)[at], (self.q / scale)[at]
        self.program.second_order("cone", u + current, u - current, 2 * p, 2 * q)  # (14)

    def _tie_parallel_branches(self) -> None:
        branch = self.network.branch
        at = np.flatnonzero(branch.leader != np.arange(len(branch)))
        own, shared = self.product[at], self.product[branch.leader[at]]
        turn = np.where(branch.aligned[at], 1.0, -1.0)
        gaps = Affine.stack([own.real - shared.real, own.imag - turn * shared.imag])
        size = np.abs(branch.z[at]) * self.problem.flow_scale[at]
        self.program.zero("parallel tie", gaps / np.tile(np.clip(size, 1e-3, 1.0), 2))

    def _limit_flows(self) -> None:
        program, kind = self.program, self.network.flow_limit
        flows = self.end_currents() if kind == "current" else (self.s_from, self.s_to)
        at = np.flatnonzero(np.isfinite(self.network.branch.rating))
        rating, one = self.network.branch.rating[at], np.ones(len(at))
        for flow in flows:
            share = flow[at] / rating
            if kind == "apparent":
                program.second_order("flow limit", Affine.fixed(one), share.real, share.imag)
            elif kind == "active":
                program.between("flow limit", -one, share.real, one)
            else:
                program.nonnegative("flow limit", 1.0 - share / rating)

    def end_currents(self) -> tuple[Affine, Affine]:
        """The squared current into each branch at its from bus and at its to bus."""
        branch = self.network.branch

        def squared(series: Affine, shunt: np.ndarray, u: Affine) -> Affine:
            return self.current + np.abs(shunt) ** 2 * u + 2 * (shunt * series).real

        return (
            squared(self.s, branch.y_from, self.u_from) / branch.tap**2,
            squared(-self.s_received, branch.y_to, self.u_to),
        )

    def _wedge_rows(self, wedges: Wedges) -> list[Affine]:
        """The wedge's two sides, and the two lifted cuts that keep V_f conj(V_t) off its tip."""
        bus, branch = self.network.bus, self.network.branch
        f, t = branch.from_bus[wedges.branch], branch.to_bus[wedges.branch]
        product, u_f, u_t = self.product[wedges.branch], self.u[f], self.u[t]
        rows = [
            (product * np.exp(-1j * wedges.lower)).imag,
            -(product * np.exp(-1j * wedges.upper)).imag,
        ]
        along = (product * np.exp(-0.5j * (wedges.lower + wedges.upper))).real
        cosine = np.cos((wedges.upper - wedges.lower) / 2)
        sum_f, sum_t = bus.vmin[f] + bus.vmax[f], bus.vmin[t] + bus.vmax[t]
        for near, far in ((bus.vmax, bus.vmin), (bus.vmin, bus.vmax)):
            corner, opposite = near[f] * near[t], far[f] * far[t]
            plane = near[t] * sum_t * u_f + near[f] * sum_f * u_t + corner * (opposite - corner)
            rows.append(along - cosine / (sum_f * sum_t) * plane)
        return rows

    def _close_cycles(self, envelope: Envelope) -> None:
        program, cycles = self.program, envelope.cycles
        m = self.series_product[envelope.branch].imag
        angle = self.theta - self.network.branch.shift[envelope.branch]
        width = envelope.half_width
        unit = max(width, 1e-3)  # rows in units of the width save up to half the iterations
        program.nonnegative("envelope", (angle - envelope.slope_lower * m + width) / unit)  # (16)
        program.nonnegative("envelope", (envelope.slope_upper * m + width - angle) / unit)  # (17)
        program.between("angle limit", envelope.theta_min, self.theta, envelope.theta_max)
        signed = cycles.direction * self.theta[envelope.cycle_entries]
        program.zero("cycle", signed.sum_into(cycles.owner, len(cycles)))  # (15)

    def flow_cones(self, box: Box) -> list[FlowCones]:
        cap = box.current / self.problem.flow_scale
        return [FlowCones(self.p, self.q, self.current, self.u_from, cap)]

    def point(self, x: np.ndarray, multipliers: np.ndarray) -> ConePoint:
        price_p, price_q = multipliers[self.balance.rows].reshape(2, -1)
        values = (part.at(x) for part in (self.u, self.s, self.current, self.output, self.theta))
        u, s, current, output, theta = values
        return ConePoint(u, s, current, output, theta, price_p + 1j * price_q)

    def vector(self, point: ConePoint) -> np.ndarray:
        """The program's variables at a point."""
        x = np.zeros(self.program.n_variables)
        for variable, values in (
            (self.u, point.u),
            (self.p, point.s.real),
            (self.q, point.s.imag),
            (self.current, point.current),
            (self.output, point.output),
            (self.curve_cost, self.problem.objective.segments.values(point.output)),
            (self.theta, point.theta),
        ):
            x[variable.column] = values / variable.weight
        return x
