"""The AC problem in polar voltages, with exact first and second derivatives."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from cycleopf.algebra.affine import Affine
from cycleopf.network.check import AcPoint, drop_weight, jumpers, series_admittance
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective

# The upper triangle over a branch's four variables.
_FIRST, _SECOND = np.triu_indices(4)


@dataclass(frozen=True)
class Multipliers:
    """What easing each limit would save, per unit: positive at an upper limit, else negative."""

    price: np.ndarray  # complex, per bus
    vm: np.ndarray
    output: np.ndarray
    flow: np.ndarray  # 2 × branches, for the from and the to end
    angle: np.ndarray


class PolarProblem:
    """A `NonlinearProgram` over angles, magnitudes, outputs, curve costs and jumper flows.

    Rows are the active and reactive balances, the ratings at both ends, then the linear ones.
    A branch's flows depend on four variables: θ_from, θ_to, v_from, v_to, except that a
    jumper has its own P and Q in place of the angles.
    """

    def __init__(self, network: Network, objective: Objective) -> None:
        self.network, self.objective = network, objective
        bus, branch, unit = network.bus, network.branch, network.unit
        n = len(bus)
        self.short = jumpers(branch)
        sizes = [n, n, 2 * len(unit), len(objective.segments), len(self.short), len(self.short)]
        columns = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        self.va, self.vm, self.output, self.curve_cost, self.jumper_p, self.jumper_q = columns
        self.lower, self.upper = np.full(sum(sizes), -np.inf), np.full(sum(sizes), np.inf)
        self.lower[bus.reference] = self.upper[bus.reference] = bus.reference_angle
        self.lower[self.vm], self.upper[self.vm] = bus.vmin, bus.vmax
        self.lower[self.output], self.upper[self.output] = unit.lower, unit.upper

        self.ends = np.array([branch.from_bus, branch.to_bus])
        self.local = np.vstack([self.ends, n + self.ends])
        self.local[:2, self.short] = self.jumper_p, self.jumper_q
        y = series_admittance(branch)
        self.own = np.conj([(y + branch.y_from) / branch.tap**2, y + branch.y_to])
        self.mutual = -y.conj() / branch.tap
        self.rated = np.flatnonzero(np.isfinite(branch.rating))
        self.inverse_rating2 = 1 / branch.rating[self.rated] ** 2
        self.reactive_counts = float(network.flow_limit != "active")
        self.rating_follows_voltage = float(network.flow_limit == "current")
        self.limited = np.flatnonzero(np.isfinite(branch.angmin) | np.isfinite(branch.angmax))
        self.flow_rows = 2 * n + np.arange(2 * len(self.rated)).reshape(2, -1)
        first_linear = 2 * n + self.flow_rows.size
        self.angle_rows = first_linear + np.arange(len(self.limited))
        self.coupling_rows = first_linear + len(self.limited) + np.arange(len(unit.couplings))
        self.linear, linear_lower, linear_upper = self._linear_rows()
        self.row_lower = np.concatenate(
            [np.zeros(2 * n), np.full(self.flow_rows.size, -np.inf), linear_lower]
        )
        self.row_upper = np.concatenate(
            [
                np.zeros(2 * n),
                np.full(self.flow_rows.size, 1 - self.rating_follows_voltage),
                linear_upper,
            ]
        )
        self.unit_rows = network.output_rows
        self.slopes = polynomial.polyder(objective.coefficients)
        self.curvatures = polynomial.polyder(self.slopes)
        self._set_patterns()

    def _linear_rows(self) -> tuple[Affine, np.ndarray, np.ndarray]:
        branch, coupled = self.network.branch, self.network.unit.couplings
        lines, short = self.objective.segments, self.short
        va, vm, output = Affine.of(self.va), Affine.of(self.vm), Affine.of(self.output)
        across = va[branch.from_bus] - va[branch.to_bus]
        above_line = (
            Affine.of(self.curve_cost[lines.curve])
            - lines.slope * output[lines.output[lines.curve]]
        )
        weight, zero = drop_weight(branch), np.zeros(len(short))
        sag = vm[branch.from_bus[short]] / branch.tap[short] - vm[branch.to_bus[short]]
        rows = [
            (across[self.limited], branch.angmin[self.limited], branch.angmax[self.limited]),
            (coupled.values(output), coupled.lower, coupled.upper),
            (above_line, lines.intercept, np.full(len(lines.curve), np.inf)),
            (weight * (across - branch.shift)[short], zero, zero),
            (weight * sag, zero, zero),
        ]
        expressions, lower, upper = zip(*rows, strict=True)
        return Affine.stack(expressions), np.concatenate(lower), np.concatenate(upper)

    def _set_patterns(self) -> None:
        n, buses = len(self.va), self.va
        first_linear = 2 * n + self.flow_rows.size
        jacobian = [
            (self.ends[:, None], self.local),
            (n + self.ends[:, None], self.local),
            (self.flow_rows[:, None], self.local[:, self.rated]),
            (np.array([buses, n + buses]), self.vm),
            (self.unit_rows, self.output),
            (first_linear + self.linear.row, self.linear.column),
        ]
        rows, columns = zip(*(np.broadcast_arrays(*entry) for entry in jacobian), strict=True)
        self.jacobian_pattern = (_flat(*rows), _flat(*columns))
        self.hessian_pattern = (
            _flat(self.local[_FIRST], self.vm, self.output),
            _flat(self.local[_SECOND], self.vm, self.output),
        )
        by_bus = np.column_stack([buses, n + buses])
        self.pivot_groups = (by_bus, by_bus)

    def _flows(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Voltages, the term of each end's power that both buses share, and that power."""
        v = x[self.local[2:]]
        turn = np.exp(1j * (x[self.ends[0]] - x[self.ends[1]] - self.network.branch.shift))
        shared = self.mutual * v[0] * v[1] * np.array([turn, turn.conj()])
        power = self.own * v**2 + shared
        power[:, self.short] += np.outer([1, -1], x[self.jumper_p] + 1j * x[self.jumper_q])
        return v, shared, power

    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        network, objective = self.network, self.objective
        v, _, power = self._flows(x)
        u = x[self.vm] ** 2
        drawn = network.sum_at_buses(self.ends.ravel(), power.ravel())
        drawn += network.bus.load + network.bus.shunt.conj() * u
        supplied = np.bincount(self.unit_rows, x[self.output], 2 * len(u))
        rated = power[:, self.rated]
        loading = (rated.real**2 + self.reactive_counts * rated.imag**2) * self.inverse_rating2
        loading -= self.rating_follows_voltage * v[:, self.rated] ** 2
        cost = polynomial.polyval(x[self.output], objective.coefficients, tensor=False).sum()
        cost += x[self.curve_cost].sum() + objective.loss * power.real.sum()
        cost += objective.voltage * ((u - 1) ** 2).sum()
        return cost, _flat(_flat(drawn.real, drawn.imag) - supplied, loading, self.linear.at(x))

    def derivatives(
        self, x: np.ndarray, multipliers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        objective, shunt, rated = self.objective, self.network.bus.shunt, self.rated
        v, shared, power = self._flows(x)
        vm, output = x[self.vm], x[self.output]
        slope = np.empty((2, 4, v.shape[1]), dtype=complex)  # end × variable × branch
        slope[:, 0] = shared * [[1j], [-1j]]
        slope[:, 1] = -slope[:, 0]
        slope[:, 2], slope[:, 3] = shared / v[0], shared / v[1]
        slope[[0, 1], [2, 3]] += 2 * self.own * v
        slope[:, :2, self.short] = np.outer([1, -1], [1, 1j])[:, :, None]

        gradient = np.zeros(len(x))
        if objective.loss:
            gradient += objective.loss * np.bincount(
                self.local.ravel(), slope.real.sum(0).ravel(), len(x)
            )
        gradient[self.vm] += 4 * objective.voltage * vm * (vm**2 - 1)
        gradient[self.output] = polynomial.polyval(output, self.slopes, tensor=False)
        gradient[self.curve_cost] = 1.0

        dp, dq = slope.real.take(rated, 2), self.reactive_counts * slope.imag.take(rated, 2)
        pull = 2 * self.inverse_rating2 * power[:, rated]
        pull.imag *= self.reactive_counts
        loading = pull.real[:, None] * dp + pull.imag[:, None] * dq
        loading[[0, 1], [2, 3]] -= 2 * self.rating_follows_voltage * v[:, rated]
        shunts = (2 * shunt.real * vm, -2 * shunt.imag * vm)
        jacobian = _flat(
            slope.real, slope.imag, loading, *shunts, -np.ones(len(output)), self.linear.weight
        )

        # The Lagrangian holds Re(conj(weight) · power) for each branch end.
        price, congestion = self._prices(multipliers), multipliers[self.flow_rows]
        weight = price[self.ends] + objective.loss
        weight[:, rated] += congestion * pull
        weighted = weight.conj() * shared
        even, odd = weighted.real.sum(0), weighted.imag[1] - weighted.imag[0]
        square = 2 * (weight.conj() * self.own).real
        square[:, rated] -= 2 * self.rating_follows_voltage * congestion
        odd_f, odd_t, cross = odd / v[0], odd / v[1], even / (v[0] * v[1])
        block = np.array(
            [-even, even, odd_f, odd_t, -even, -odd_f, -odd_t, square[0], cross, square[1]]
        )
        stiffness = (2 * congestion * self.inverse_rating2)[:, None]
        outer = np.einsum("eik,ejk->ijk", stiffness * dp, dp) + np.einsum(
            "eik,ejk->ijk", stiffness * dq, dq
        )
        block[:, rated] += outer[_FIRST, _SECOND]
        at_buses = 2 * (price * shunt).real + objective.voltage * (12 * vm**2 - 4)
        at_units = polynomial.polyval(output, self.curvatures, tensor=False)
        return gradient, jacobian, _flat(block, at_buses, at_units)

    def _prices(self, multipliers: np.ndarray) -> np.ndarray:
        n = len(self.va)
        return multipliers[:n] + 1j * multipliers[n : 2 * n]

    def start(self, point: AcPoint, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Variables and row multipliers for a point and its nodal prices."""
        costs = self.objective.segments.values(point.output)
        x = _flat(
            point.va, point.vm, point.output, costs, point.jumper_flow.real, point.jumper_flow.imag
        )
        return x, _flat(price.real, price.imag, np.zeros(len(self.row_lower) - 2 * len(price)))

    def point(self, x: np.ndarray) -> AcPoint:
        return AcPoint(
            x[self.vm], x[self.va], x[self.output], x[self.jumper_p] + 1j * x[self.jumper_q]
        )

    def multipliers(
        self, x: np.ndarray, of_rows: np.ndarray, of_variables: np.ndarray
    ) -> Multipliers:
        branch = self.network.branch
        flow, angle = np.zeros((2, len(branch))), np.zeros(len(branch))
        reach = x[self.local[2:, self.rated]] ** (2 * self.rating_follows_voltage)
        flow[:, self.rated] = 2 * of_rows[self.flow_rows] * reach / branch.rating[self.rated]
        angle[self.limited] = of_rows[self.angle_rows]
        # As in MATPOWER, a capability curve's multiplier counts towards the outputs' own limits.
        coupled = self.network.unit.couplings
        curves = coupled.weight * np.where(coupled.is_limit, of_rows[self.coupling_rows], 0.0)
        output = of_variables[self.output] + np.bincount(
            coupled.index.ravel(), curves.ravel(), len(self.output)
        )
        return Multipliers(self._prices(of_rows), of_variables[self.vm], output, flow, angle)


def _flat(*parts: np.ndarray) -> np.ndarray:
    return np.concatenate([part.ravel() for part in parts])
