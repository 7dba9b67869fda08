"""The branch-flow SOCP. Equation numbers are the paper's; docs/model.md has the whole model."""

from typing import NamedTuple

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.algebra.conic import ConicProgram, Limits
from cycleopf.model.cone.angle_cuts import AngleCuts, angle_cut_rows
from cycleopf.model.cone.envelope import Envelope
from cycleopf.model.cone.loads import Loads
from cycleopf.model.cone.problem import ConePoint, ConeProblem
from cycleopf.model.ordering import ramped_pairs
from cycleopf.network.links import Quantities


class FlowCones(NamedTuple):
    """Solver variables with p² + q² ≤ u · current and current ≤ most² at any AC-feasible point."""

    p: Affine
    q: Affine
    current: Affine
    u: Affine
    most: np.ndarray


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
        self.extra = program.variables(len(network.extra))
        self.u_tapped = program.variables(len(branch.free_tap))
        self.curve_cost = program.variables(len(problem.objective.segments))
        self.theta = program.variables(len(problem.envelope.branch) if problem.envelope else 0)

        self.s = self.p + 1j * self.q
        self.u_from, self.u_to = self._end_voltages()
        self.s_received = self.s - branch.z * self.current
        self.s_from = self.s + branch.y_from.conj() * self.u_from
        self.s_to = branch.y_to.conj() * self.u_to - self.s_received
        self.series_product = self.u_from - branch.z.conj() * self.s  # R + jM, (6)
        # V_f conj(V_t), unless a free tap or shift has left its nominal value.
        self.product = branch.tap * np.exp(1j * branch.shift) * self.series_product

        self.loads = Loads(program, problem, self.u, self.extra)

        self._minimise()
        self._balance_buses()
        self._limit_voltages_and_units()
        self._relate_branch_ends()
        self._tie_parallel_branches()
        self._limit_flows()
        self._limit_angles(problem.angle_cuts)
        self._limit_taps()
        self.links = self._add_links()
        program.stored_zeros = self.output.column[ramped_pairs(network)]
        if problem.envelope:
            self._close_cycles(problem.envelope)

    def _end_voltages(self) -> tuple[Affine, Affine]:
        """The squared voltage of each branch behind its tap, and at its to end."""
        branch = self.network.branch
        u_from = self.u[branch.from_bus] / branch.tap**2
        return u_from.with_entries(branch.free_tap, self.u_tapped), self.u[branch.to_bus]

    def _if_closed(self, terms: Affine, at: np.ndarray) -> Affine:
        """An entry for each of these branches, which must vanish if that opens. Here none can."""
        return terms

    def _minimise(self) -> None:
        objective, program = self.problem.objective, self.program
        constant, linear, quadratic = objective.coefficients
        program.minimise(linear * self.output + constant)  # (19)
        program.minimise_squares(quadratic, self.output)
        if len(lines := objective.segments):
            line_cost = lines.slope * self.output[lines.output[lines.curve]] + lines.intercept
            program.nonnegative("cost segment", self.curve_cost[lines.curve] - line_cost)
            program.minimise(self.curve_cost)
        if len(self.extra):
            program.minimise(objective.charges * self.extra)
        if objective.loss:
            loss = (self.s_from + self.s_to).real
            program.minimise(objective.loss * objective.branch_weight * loss)  # (18)
        if objective.voltage:
            program.minimise_squares(objective.voltage * objective.bus_weight, self.u - 1.0)

    def _balance_buses(self) -> None:
        network = self.network
        bus, branch, unit, extra = network.bus, network.branch, network.unit, network.extra
        injections = [np.repeat([1, 1j], len(unit)) * self.output, extra.power * self.extra]
        at = np.concatenate([unit.bus, unit.bus, extra.bus, branch.from_bus, branch.to_bus])
        surplus = Affine.stack([*injections, -self.s_from, -self.s_to]).sum_into(at, len(bus))
        surplus -= bus.shunt.conj() * self.u + self.loads.power
        both = Affine.stack([surplus.real, surplus.imag])
        self.balance = self.program.zero("power balance", both)  # (11), (12)

    def _limit_voltages_and_units(self) -> None:
        bus, unit, program = self.network.bus, self.network.unit, self.program
        program.between("voltage limit", bus.vmin**2, self.u, bus.vmax**2)  # (21)
        program.between("output limit", unit.lower, self.output, unit.upper)
        extra = self.network.extra
        if len(extra):
            program.between("extra limit", extra.lower, self.extra, extra.upper)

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
        if not len(at):
            return
        own, shared = self.product[at], self.product[branch.leader[at]]
        turn = np.where(branch.aligned[at], 1.0, -1.0)
        gaps = Affine.stack([own.real - shared.real, own.imag - turn * shared.imag])
        size = np.abs(branch.z[at]) * self.problem.flow_scale[at]
        self.program.zero("parallel tie", gaps / np.tile(np.clip(size, 1e-3, 1.0), 2))

    def _limit_flows(self) -> None:
        network, program, branch = self.network, self.program, self.network.branch
        at, is_current = branch.rated, branch.limits("current")
        if is_current.any():
            is_plain = (network.overload < 0) & (branch.tap_range[0] == branch.tap_range[1])
            is_plain &= is_current
            plain, at = at[is_plain[at]], at[~is_plain[at]]
            for squared in self.end_currents():
                room = 1.0 - squared[plain] / branch.rating[plain] ** 2
                program.nonnegative("flow limit", self._if_closed(room, plain))
        rating, excess = branch.rating[at], Affine.fixed(np.zeros(len(at)))
        if len(own := (network.overload[at] >= 0).nonzero()[0]):
            excess = excess.with_entries(own, self.extra[network.overload[at[own]]] / rating[own])
        current, is_active = is_current[at].nonzero()[0], branch.limits("active")[at]
        for flow, end in ((self.s_from, branch.from_bus[at]), (self.s_to, branch.to_bus[at])):
            share, allowed = flow[at] / rating, excess + 1.0
            if len(current):
                # |S| ≤ (1 + excess) |V| is not convex. |V| is below its tangent and below vmax.
                by_voltage = (self.u[end] + 1.0) / 2 + network.bus.vmax[end] * excess
                allowed = allowed.with_entries(current, by_voltage[current])
            allowed = self._if_closed(allowed, at)
            if is_active.any():
                active, others = is_active.nonzero()[0], (~is_active).nonzero()[0]
                program.nonnegative("flow limit", (allowed + share.real)[active])
                program.nonnegative("flow limit", (allowed - share.real)[active])
                share, allowed = share[others], allowed[others]
            program.second_order("flow limit", allowed, share.real, share.imag)

    def end_currents(self) -> tuple[Affine, Affine]:
        """The squared current into each branch at its from bus and at its to bus."""
        branch = self.network.branch

        def squared(series: Affine, shunt: np.ndarray, u: Affine) -> Affine:
            return self.current + np.abs(shunt) ** 2 * u + 2 * (shunt * series).real

        return (
            squared(self.s, branch.y_from, self.u_from) / branch.tap**2,
            squared(-self.s_received, branch.y_to, self.u_to),
        )

    def _limit_angles(self, angle_cuts: AngleCuts) -> None:
        if len(angle_cuts):
            for rows in angle_cut_rows(
                self.network, angle_cuts, self.series_product, self.u_from, self.u
            ):
                self.program.nonnegative("angle limit", self._if_closed(rows, angle_cuts.branch))

    def _limit_taps(self) -> None:
        branch = self.network.branch
        if len(at := branch.free_tap):
            u, (low, high) = self.u[branch.from_bus[at]], branch.tap_range[:, at]
            for room in (self.u_tapped - u / high**2, u / low**2 - self.u_tapped):
                self.program.nonnegative("tap limit", self._if_closed(room, at))

    def _add_links(self) -> dict[str, Limits]:
        if not self.network.relaxed_links:
            return {}
        flows = Affine.stack([self.s_from, self.s_to])
        quantities = Quantities(self.u, self.output, flows.real, flows.imag, self.extra)
        return {
            link.name: self.program.between(link.name, link.lower, link.of(quantities), link.upper)
            for link in self.network.relaxed_links
        }

    def _close_cycles(self, envelope: Envelope) -> None:
        program, cycles = self.program, envelope.cycles
        m = self.series_product[envelope.branch].imag
        most, least = (
            self.theta - shift for shift in self.network.branch.shift_range[:, envelope.branch]
        )
        width = envelope.half_width
        unit = max(width, 1e-3)  # rows in units of the width save up to half the iterations
        program.nonnegative("envelope", (most - envelope.slope_lower * m + width) / unit)  # (16)
        program.nonnegative("envelope", (envelope.slope_upper * m + width - least) / unit)  # (17)
        program.between("angle range", envelope.theta_min, self.theta, envelope.theta_max)
        signed = cycles.direction * self.theta[envelope.cycle_entries]
        program.zero("cycle", signed.sum_into(cycles.owner, len(cycles)))  # (15)

    def flow_cones(self) -> list[FlowCones]:
        most = self.problem.box.current / self.problem.flow_scale
        return [FlowCones(self.p, self.q, self.current, self.u_from, most)]

    def own_ranges(self) -> list[tuple[Affine, np.ndarray]]:
        """Variables that a subclass adds or widens, each with its least and greatest values."""
        return []

    def point(self, x: np.ndarray, multipliers: np.ndarray) -> ConePoint:
        price_p, price_q = multipliers[self.balance.rows].reshape(2, -1)
        return ConePoint(
            u=self.u.at(x),
            u_from=self.u_from.at(x),
            s=self.s.at(x),
            current=self.current.at(x),
            output=self.output.at(x),
            extra=self.extra.at(x),
            theta=self.theta.at(x),
            price=price_p + 1j * price_q,
            links={name: rows.multipliers(multipliers) for name, rows in self.links.items()},
            of_loads=self.loads.variables.at(x),
        )

    def vector(self, point: ConePoint) -> np.ndarray:
        """The program's variables at a point."""
        x = np.zeros(self.program.n_variables)
        for variable, values in (
            (self.u, point.u),
            (self.p, point.s.real),
            (self.q, point.s.imag),
            (self.current, point.current),
            (self.output, point.output),
            (self.extra, point.extra),
            (self.u_tapped, point.u_from[self.network.branch.free_tap]),
            (self.curve_cost, self.problem.objective.segments.values(point.output)),
            (self.theta, point.theta),
            (self.loads.variables, point.of_loads),
        ):
            x[variable.column] = values / variable.weight
        return x
