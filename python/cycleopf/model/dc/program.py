"""MATPOWER's DC model: no losses, no reactive power, and every voltage at 1 p.u."""

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.algebra.conic import ConicProgram, Limits
from cycleopf.model.ac.polar import Multipliers
from cycleopf.network.check import AcPoint
from cycleopf.network.links import REACTIVE, Quantities
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective


class DcProblem:
    """`objective` is convex and of degree 2 at most. Links on reactive quantities are left out.

    Without an objective the limits are elastic, and their weighted excess is minimised.
    """

    def __init__(self, network: Network, objective: Objective | None) -> None:
        self.network, self.objective = network, objective
        self.program = program = ConicProgram()
        bus, branch, unit, extra = network.bus, network.branch, network.unit, network.extra

        self.va = program.variables(len(bus))
        self.flow = program.variables(len(branch))
        self.p = program.variables(len(unit))
        self.extra = program.variables(len(extra))
        self.free_shift = program.variables(len(branch.free_shift))
        self.shift = Affine.fixed(branch.shift).with_entries(branch.free_shift, self.free_shift)
        self.across = self.va[branch.from_bus] - self.va[branch.to_bus]

        if objective:
            self._minimise(objective)
        self.balance = self._balance_buses()
        reactance = branch.z.imag * branch.tap
        size = np.abs(reactance).clip(1e-3, 1.0) ** 0.5  # between an angle and a power
        program.zero("flow", (self.across - self.shift - reactance * self.flow) / size)
        program.zero("reference angle", self.va[bus.reference] - bus.reference_angle)
        p = self._eased(self.p, tuning.OUTPUT_PENALTY)
        across = self._eased(self.across, tuning.ANGLE_PENALTY * network.typical_power)
        self.output_limits = program.between("output limit", unit.pmin, p, unit.pmax)
        self.angle_limits = program.between("angle limit", branch.angmin, across, branch.angmax)
        program.between("extra limit", extra.lower, self.extra, extra.upper)
        low, high = branch.shift_range[:, branch.free_shift]
        program.between("shift limit", low, self.free_shift, high)
        self.flow_limits = self._limit_flows()
        self.links = self._add_links()

    def _eased(self, values: Affine, penalty: float) -> Affine:
        """What is held to a limit: the values, less any excess."""
        if self.objective or not penalty:
            return values
        over, under = (self.program.variables(len(values)) for _ in range(2))
        self.program.nonnegative("excess", Affine.stack([over, under]))
        self.program.minimise(penalty * (over + under))
        return values - over + under

    def _minimise(self, objective: Objective) -> None:
        program, lines = self.program, objective.segments
        constant, linear, quadratic = objective.coefficients[:, : len(self.p)]
        program.minimise(linear * self.p + constant)
        program.minimise_squares(quadratic, self.p)
        program.minimise(objective.charges * self.extra)
        curve_cost = program.variables(len(lines))
        line_cost = lines.slope * self.p[lines.output[lines.curve]] + lines.intercept
        program.nonnegative("cost segment", curve_cost[lines.curve] - line_cost)
        program.minimise(curve_cost)

    def _balance_buses(self) -> slice:
        network, bus, branch = self.network, self.network.bus, self.network.branch
        parts = [self.p, network.extra.power.real * self.extra, -self.flow, self.flow]
        at = np.concatenate([network.unit.bus, network.extra.bus, branch.from_bus, branch.to_bus])
        surplus = Affine.stack(parts).sum_into(at, len(bus)) - (bus.load + bus.shunt).real
        return self.program.zero("power balance", surplus).rows

    def _limit_flows(self) -> slice:
        """The rows of the flows forwards, then those of the flows backwards."""
        network, at = self.network, self.network.branch.rated
        own = np.flatnonzero(network.overload[at] >= 0)
        excess = Affine.fixed(np.zeros(len(at))).with_entries(
            own, self.extra[network.overload[at[own]]]
        )
        allowed, flow = excess + network.branch.rating[at], self._eased(self.flow[at], 1.0)
        return self.program.nonnegative(
            "flow limit", Affine.stack([allowed - flow, allowed + flow])
        ).rows

    def _add_links(self) -> dict[str, Limits]:
        def nothing(count: int) -> Affine:
            return Affine.fixed(np.zeros(count))

        output = Affine.stack([self.p, nothing(len(self.p))])
        flows = Affine.stack([self.flow, -self.flow])
        controls = nothing(len(self.shift)), self.shift
        quantities = Quantities(
            nothing(len(self.va)), output, flows, nothing(len(flows)), self.extra, controls
        )
        return {
            link.name: self.program.between(
                link.name, link.lower, self._eased(link.of(quantities), link.penalty), link.upper
            )
            for link in self.network.links
            if not len(link.positions(*REACTIVE))
        }

    def point(self, x: np.ndarray) -> AcPoint:
        network, branch = self.network, self.network.branch
        p = self.p.at(x)
        p = p.clip(network.unit.pmin, network.unit.pmax) if self.objective else p
        extra = self.extra.at(x).clip(network.extra.lower, network.extra.upper)
        extra[network.extra["converter"]] = 0.0
        return AcPoint(
            vm=np.ones(len(network.bus)),
            va=self.va.at(x),
            output=np.concatenate([p, np.zeros(len(p))]),
            jumper_flow=self.flow.at(x)[branch.jumpers] + 0j,
            extra=extra,
            tap=branch.tap,
            shift=self.shift.at(x).clip(*branch.shift_range),
            dc_flow=self.flow.at(x),
        )

    def multipliers(self, of_rows: np.ndarray) -> Multipliers:
        network = self.network
        flow = np.zeros((2, len(network.branch)))
        flow[:, network.branch.rated] = of_rows[self.flow_limits].reshape(2, -1)
        return Multipliers(
            price=of_rows[self.balance] + 0j,
            vm=np.zeros(len(network.bus)),
            output=np.append(self.output_limits.multipliers(of_rows), np.zeros(len(self.p))),
            flow=flow,
            angle=self.angle_limits.multipliers(of_rows),
            extra=np.zeros(len(network.extra)),
            links={name: rows.multipliers(of_rows) for name, rows in self.links.items()},
        )
