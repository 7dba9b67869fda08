"""The AC problem in polar voltages; docs/model.md has the whole model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cycleopf.algebra.affine import Affine, sum_by
from cycleopf.algebra.functions import Monomials, Polynomials, Roots
from cycleopf.algebra.nonlinear import Function, SmoothProgram
from cycleopf.model.ac.flows import BranchFlows
from cycleopf.model.ordering import ramped_pairs
from cycleopf.network.check import AcPoint, drop_weight, series_admittance
from cycleopf.network.links import Quantities
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective


@dataclass(frozen=True)
class Multipliers:
    """What easing each limit would save, per unit: positive at an upper limit, else negative."""

    price: np.ndarray  # complex, per bus
    vm: np.ndarray
    output: np.ndarray
    flow: np.ndarray  # 2 × branches, for the from and the to end
    angle: np.ndarray
    extra: np.ndarray
    links: dict[str, np.ndarray]


class LinkRows(NamedTuple):
    """Where the program has those rows of a link that have a limit."""

    length: int
    at: np.ndarray
    rows: slice


def _may_bind(network: Network) -> np.ndarray:
    """The branches whose angle may reach a limit while their flow is within their rating."""
    bus, branch, at = network.bus, network.branch, network.branch.angle_limited
    if not len(at):
        return at
    vmin, vmax = bus.vmin[branch.to_bus], bus.vmax[branch.to_bus]
    span = np.minimum(branch.angmax - branch.shift_range[1], branch.shift_range[0] - branch.angmin)
    # |V_from| |V_to| |sin(angle)| is at most |z| times the power out of the series impedance.
    power = network.firm_rating[at] + (np.abs(branch.y_to) * vmax**2)[at]
    room = np.sin(span.clip(0.0, np.pi / 2)) * network.from_range[0] * vmin
    with np.errstate(invalid="ignore"):
        is_implied = np.abs(branch.z[at]) * power < room[at]
    return at[~(is_implied & branch.limits("apparent")[at])]


class PolarProblem:
    """A network and an objective as a smooth program, which lacks the objective's constant.

    A branch whose tap or shift is free has a voltage of its own at its from end: the one that
    would have the same effect behind its nominal tap and shift. Angle limits that the ratings
    imply get no row, unless the ratings are to be made elastic.
    """

    def __init__(self, network: Network, objective: Objective, is_elastic: bool = False) -> None:
        self.network, self.objective = network, objective
        # A target has many local optima, and without these rows the search has met worse ones.
        has_all = is_elastic or objective.target is not None
        self.angle_limited = network.branch.angle_limited if has_all else _may_bind(network)
        self.program = program = SmoothProgram()
        bus, branch, unit = network.bus, network.branch, network.unit

        angles = np.full((2, len(bus)), np.inf)
        angles[0], angles[:, bus.reference] = -np.inf, bus.reference_angle
        self.va = program.variables(*angles)
        self.vm = program.variables(bus.vmin, bus.vmax)
        self.output = program.variables(unit.lower, unit.upper)
        self.extra = program.variables(network.extra.lower, network.extra.upper)
        self.curve_cost = program.free_variables(len(objective.segments))
        self.jumper_p = program.free_variables(len(branch.jumpers))
        self.jumper_q = program.free_variables(len(branch.jumpers))
        self.shifted_va = program.free_variables(len(branch.free_shift))
        self.tapped_vm = program.free_variables(len(branch.free_tap))

        self.va_from = self.va[branch.from_bus].with_entries(branch.free_shift, self.shifted_va)
        self.vm_from = self.vm[branch.from_bus].with_entries(branch.free_tap, self.tapped_vm)
        self.va_to, self.vm_to = self.va[branch.to_bus], self.vm[branch.to_bus]
        turned = self.va[branch.from_bus[branch.free_shift]] - self.shifted_va
        self.shift = turned.sum_into(branch.free_shift, len(branch)) + branch.shift
        self.u = program.define(Polynomials(self.vm, [0.0, 0.0, 1.0]))
        self.p, self.q, self.loading = self._branch_flows()  # the from ends, then the to ends

        self._minimise()
        self.balance = self._balance_buses()
        self.flow_limits = self._limit_flows()
        self.angle_limits = self._limit_angles()
        self._short_jumpers()
        self._limit_taps_and_shifts()
        self.links = self._add_links()
        program.stored_zeros = self.output.column[ramped_pairs(network)]
        program.finish()
        by_bus = np.column_stack([self.va.column, self.vm.column])
        program.pivot_groups = (by_bus, by_bus)  # the balances are in the same order

    def _branch_flows(self) -> list[Affine]:
        branch = self.network.branch
        ends = (self.va_from, self.va_to, self.vm_from, self.vm_to)
        variables = np.array([part.column for part in ends])
        variables[:2, branch.jumpers] = self.jumper_p.column, self.jumper_q.column
        flows: Function = BranchFlows(branch, variables)
        if len(at := np.flatnonzero(self.network.overload[np.tile(branch.rated, 2)] >= 0)):
            flows = Roots(flows, 4 * len(branch) + at)
        values, n = self.program.define(flows).column, 2 * len(branch)
        return [Affine.of(part) for part in (values[:n], values[n : 2 * n], values[2 * n :])]

    def _minimise(self) -> None:
        objective, program = self.objective, self.program
        priced = np.flatnonzero(objective.coefficients[1:].any(axis=0))
        costs = Polynomials(self.output[priced], [0.0, *objective.coefficients[1:, priced]])
        program.minimise(program.define(costs))
        program.minimise(self.curve_cost)
        program.minimise(objective.charges * self.extra)
        if objective.loss:
            program.minimise(np.tile(objective.loss * objective.branch_weight, 2) * self.p)
        if objective.voltage:
            deviation = program.define(Polynomials(self.vm, [1.0, 0.0, -2.0, 0.0, 1.0]))
            program.minimise(objective.voltage * objective.bus_weight * deviation)
        if target := objective.target:
            at = target.weight.nonzero()[0]
            value, x = target.value[at], Affine.stack([self.output, self.vm])[at]
            squares = program.define(Polynomials(x, [value**2, -2 * value, 1.0]))
            program.minimise(target.weight[at] * squares)

    def _balance_buses(self) -> slice:
        network, bus = self.network, self.network.bus
        ends, n = np.concatenate([network.branch.from_bus, network.branch.to_bus]), len(bus)
        local = bus.shunt.conj() * self.u + bus.load
        if len(bus.voltage_dependent):
            local += self._load_changes()
        if len(network.extra):
            local -= (network.extra.power * self.extra).sum_into(network.extra.bus, n)
        deficit = (
            Affine.stack([self.p, self.q]).sum_into(np.concatenate([ends, n + ends]), 2 * n)
            + Affine.stack([local.real, local.imag])
            - self.output.sum_into(network.output_rows, 2 * n)
        )
        return self.program.between("power balance", 0.0, deficit, 0.0)

    def _load_changes(self) -> Affine:
        """What the loads that are served draw beyond their values at a voltage of 1."""
        network, bus = self.network, self.network.bus
        change = bus.current_load * (self.vm - 1.0) + bus.impedance_load * (self.u - 1.0)
        if len(shed := network.shed_by_voltage):
            share, at = self.extra[shed], network.extra.bus[shed]
            for power, part in enumerate((bus.current_load, bus.impedance_load), 1):
                product = self.program.define(Monomials(share, 1, self.vm[at], power))
                change -= (part[at] * (product - share)).sum_into(at, len(bus))
        return change

    def _limit_flows(self) -> slice:
        """Loading² ≤ (1 + overload / rating)², times the end's v² if the rating is a current.

        With an overload both sides are rating · √(1 + side), which is nearly linear in the flow and
        in the overload. As squares, those of a small rating would let the steps run away.
        """
        network, branch, program = self.network, self.network.branch, self.program
        rated = np.tile(branch.rated, 2)
        ends = np.concatenate([branch.from_bus[branch.rated], branch.to_bus[branch.rated]])
        is_current, is_soft = branch.limits("current")[rated], network.overload[rated] >= 0
        at = is_current.nonzero()[0]
        allowed = Affine.fixed(np.ones(len(ends))).with_entries(at, self.u[ends[at]])
        for of_current in np.unique(is_current[is_soft]) if is_soft.any() else ():
            at = (is_soft & (is_current == of_current)).nonzero()[0]
            overload, rating = self.extra[network.overload[rated[at]]], branch.rating[rated[at]]
            raised = (
                Monomials(overload / rating + 1.0, 2, self.vm[ends[at]], 2)
                if of_current
                else Polynomials(overload, [1.0, 2 / rating, 1 / rating**2])
            )
            allowed = allowed.with_entries(at, program.define(Roots(raised, np.arange(len(at)))))
        size = np.where(is_soft, branch.rating[rated], 1.0)
        return program.between("flow limit", -np.inf, size * (self.loading - allowed), 0.0)

    def _limit_angles(self) -> slice:
        branch = self.network.branch
        at = self.angle_limited
        across = self.va[branch.from_bus[at]] - self.va_to[at]
        return self.program.between("angle limit", branch.angmin[at], across, branch.angmax[at])

    def _short_jumpers(self) -> None:
        branch = self.network.branch
        if len(at := branch.jumpers):
            turn = self.va_from[at] - self.va_to[at] - branch.shift[at]
            sag = self.vm_from[at] / branch.tap[at] - self.vm_to[at]
            drop = drop_weight(branch) * Affine.stack([turn, sag])
            self.program.between("voltage drop", 0.0, drop, 0.0)

    def _limit_taps_and_shifts(self) -> None:
        branch, program = self.network.branch, self.program
        if not branch.is_free.any():
            return
        # In units of the power that an error in a row would drive.
        size = np.clip(np.abs(series_admittance(branch)), 20.0, 1e4)
        at = branch.free_tap
        behind, (low, high) = self.tapped_vm / branch.tap[at], branch.tap_range[:, at]
        vm = self.vm[branch.from_bus[at]]
        slack = Affine.stack([size[at] * (vm / low - behind), size[at] * (behind - vm / high)])
        program.between("tap limit", 0.0, slack, np.inf)
        at = branch.free_shift
        shift = self.shift[at]
        low, high = size[at] * branch.shift_range[:, at]
        program.between("shift limit", low, size[at] * shift, high)

    def _add_links(self) -> dict[str, LinkRows]:
        program, lines = self.program, self.objective.segments
        if len(lines):
            line_cost = lines.slope * self.output[lines.output[lines.curve]] + lines.intercept
            program.between("cost segment", 0.0, self.curve_cost[lines.curve] - line_cost, np.inf)
        if not self.network.links:
            return {}
        quantities = Quantities(self.u, self.output, self.p, self.q, self.extra, self._controls())
        found = {}
        for link in self.network.links:
            at = (np.isfinite(link.lower) | np.isfinite(link.upper)).nonzero()[0]
            own = link[at]
            rows = program.between(link.name, own.lower, own.of(quantities), own.upper)
            found[link.name] = LinkRows(len(link), at, rows)
        return found

    def _controls(self) -> tuple[Affine, ...]:
        """The taps, the shifts and the switched susceptances, if any link has them."""
        network, branch, define = self.network, self.network.branch, self.program.define
        if len(network.relaxed_links) == len(network.links):
            return ()
        at, shunts = branch.free_tap, network.extra["shunt"]
        taps = define(
            Monomials(self.vm[branch.from_bus[at]] * branch.tap[at], 1, self.tapped_vm, -1)
        )
        bs = define(Monomials(self.extra[shunts], 1, self.vm[network.extra.bus[shunts]], -2))
        return Affine.fixed(branch.tap).with_entries(at, taps), self.shift, bs

    def vector(self, point: AcPoint) -> np.ndarray:
        """The program's variables at a point."""
        branch, x = self.network.branch, np.empty(len(self.program.lower))
        shifted = point.va[branch.from_bus] + branch.shift - point.shift
        tapped = point.vm[branch.from_bus] * branch.tap / point.tap
        for variable, values in (
            (self.va, point.va),
            (self.vm, point.vm),
            (self.output, point.output),
            (self.extra, point.extra),
            (self.curve_cost, self.objective.segments.values(point.output)),
            (self.jumper_p, point.jumper_flow.real),
            (self.jumper_q, point.jumper_flow.imag),
            (self.shifted_va, shifted[branch.free_shift]),
            (self.tapped_vm, tapped[branch.free_tap]),
        ):
            x[variable.column] = values
        return x

    def row_multipliers(
        self, x: np.ndarray, price: np.ndarray, known: Multipliers | None
    ) -> np.ndarray:
        """Those of the balances, and of whatever else is known; 0 for the rest."""
        of_rows, branch = np.zeros(len(self.program.row_lower)), self.network.branch
        of_rows[self.balance] = np.concatenate([price.real, price.imag])
        if known:
            of_rows[self.flow_limits] = (
                known.flow[:, branch.rated] / self._rating_slope(x)
            ).ravel()
            of_rows[self.angle_limits] = known.angle[self.angle_limited]
            for name, values in known.links.items():
                of_rows[self.links[name].rows] = values[self.links[name].at]
        return of_rows

    def variable_multipliers(self, known: Multipliers) -> np.ndarray:
        values = np.zeros(len(self.program.lower))
        for variable, own in (
            (self.vm, known.vm),
            (self.output, known.output),
            (self.extra, known.extra),
        ):
            values[variable.column] = own
        return values

    def _rating_slope(self, x: np.ndarray) -> np.ndarray:
        """The slack that a unit more of rating gives its row, which is in squared shares of it."""
        network, branch, at = self.network, self.network.branch, self.network.branch.rated
        allowed, rating = network.allowed_flow(x[self.extra.column])[at], branch.rating[at]
        vm = x[self.vm.column][[branch.from_bus[at], branch.to_bus[at]]]
        u = np.where(branch.limits("current")[at], vm**2, 1.0)
        as_root = u * allowed / np.sqrt(rating**2 + u * allowed**2)
        return np.where(network.overload[at] < 0, 2 * u * allowed / rating**2, as_root)

    def point(self, x: np.ndarray) -> AcPoint:
        branch, vm, va = self.network.branch, x[self.vm.column], x[self.va.column]
        tap = branch.tap * vm[branch.from_bus] / x[self.vm_from.column]
        shift = branch.shift + va[branch.from_bus] - x[self.va_from.column]
        return AcPoint(
            vm=vm,
            va=va,
            output=x[self.output.column],
            jumper_flow=x[self.jumper_p.column] + 1j * x[self.jumper_q.column],
            extra=x[self.extra.column],
            tap=tap.clip(*branch.tap_range),
            shift=shift.clip(*branch.shift_range),
        )

    def multipliers(
        self, x: np.ndarray, of_rows: np.ndarray, of_variables: np.ndarray
    ) -> Multipliers:
        network, branch = self.network, self.network.branch
        flow, angle = np.zeros((2, len(branch))), np.zeros(len(branch))
        flow[:, branch.rated] = of_rows[self.flow_limits].reshape(2, -1) * self._rating_slope(x)
        angle[self.angle_limited] = of_rows[self.angle_limits]
        links = {name: sum_by(at, of_rows[rows], n) for name, (n, at, rows) in self.links.items()}
        # As in MATPOWER, a capability curve's multiplier counts towards the outputs' own limits.
        output = of_variables[self.output.column]
        if curves := network.link("capability curve"):
            output = output + curves.on_outputs(len(output)).gradient(
                links[curves.name], len(output)
            )
        price_p, price_q = of_rows[self.balance].reshape(2, -1)
        vm = of_variables[self.vm.column]
        return Multipliers(
            price_p + 1j * price_q, vm, output, flow, angle, of_variables[self.extra.column], links
        )
