"""What is minimised: a weighted sum of cost, loss and voltage deviation, plus any charges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from cycleopf import tuning
from cycleopf.algebra.functions import derivative, horner
from cycleopf.algebra.hull import lines_below
from cycleopf.case import Case
from cycleopf.errors import CaseError
from cycleopf.network.check import AcPoint
from cycleopf.network.network import Network
from cycleopf.schema import cost_degrees


@dataclass(frozen=True)
class Segments:
    """Piecewise-linear costs: curve c is the greatest of its lines at `output[c]`."""

    output: np.ndarray  # per curve, its position in the units' output vector
    curve: np.ndarray  # per line
    slope: np.ndarray
    intercept: np.ndarray

    def __len__(self) -> int:
        return len(self.output)

    def greatest(self, per_line: np.ndarray) -> np.ndarray:
        top = np.full(len(self), -np.inf)
        np.maximum.at(top, self.curve, per_line)
        return top

    def values(self, output: np.ndarray) -> np.ndarray:
        return self.greatest(self.slope * output[self.output[self.curve]] + self.intercept)

    def extended(self, curves: Sequence[tuple[int, np.ndarray, np.ndarray]]) -> "Segments":
        """With more curves, each given as its output, its slopes and its intercepts."""
        if not curves:
            return self
        outputs, slopes, intercepts = zip(*curves, strict=True)
        owner = np.repeat(len(self) + np.arange(len(curves)), list(map(len, slopes)))
        return Segments(
            np.append(self.output, outputs),
            np.append(self.curve, owner),
            np.concatenate([self.slope, *slopes]),
            np.concatenate([self.intercept, *intercepts]),
        )


_NO_SEGMENTS = Segments(*np.zeros((2, 0), dtype=np.int64), *np.zeros((2, 0)))


@dataclass(frozen=True)
class Target:
    """Σ weight · (x − value)², where x is the output vector and then the voltage magnitudes."""

    value: np.ndarray
    weight: np.ndarray
    breaks_ties: bool = False  # it only guides the AC search, and is no part of the objective

    def terms(self, point: AcPoint) -> np.ndarray:
        return self.weight * (np.append(point.output, point.vm) - self.value) ** 2


@dataclass(frozen=True)
class Objective:
    """Σ polynomial(output) + Σ segments(output) + loss · branch losses + voltage · Σ (|V|² − 1)²
    + Σ charges · extra variables + the squared distance from any target.

    Powers are per unit. Values are in units of `scale`, which brings prices near 1.
    """

    coefficients: np.ndarray  # (degree + 1) × outputs, constant first, degree 2 or more
    segments: Segments
    loss: float
    voltage: float
    charges: np.ndarray
    scale: float
    bus_weight: np.ndarray  # the hours for which a voltage counts
    branch_weight: np.ndarray  # and a loss
    target: Target | None = None

    @property
    def constant(self) -> float:
        """The part that no dispatch changes, in the user's units. No tolerance depends on it."""
        return float(self.coefficients[0].sum() * self.scale)

    def plus(self, constant: float) -> "Objective":
        coefficients = self.coefficients.copy()
        coefficients[0, :1] += constant / self.scale
        return replace(self, coefficients=coefficients)

    def value(self, point: AcPoint, flows: np.ndarray) -> float:
        """The objective in the user's units. `flows` are those into both ends of each branch."""
        total = np.concatenate(self._terms(point, flows)).sum()
        if self.target and not self.target.breaks_ties:
            total += self.target.terms(point).sum()
        return float(total * self.scale)

    def by_state(self, network: Network, point: AcPoint, flows: np.ndarray) -> np.ndarray:
        at_output = np.tile(network.unit.bus, 2)
        at = [
            at_output,
            at_output[self.segments.output],
            network.extra.bus,
            network.branch.from_bus,
        ]
        state = network.bus.state[np.concatenate([*at, np.arange(len(network.bus))])]
        return np.bincount(state, np.concatenate(self._terms(point, flows))) * self.scale

    def _terms(self, point: AcPoint, flows: np.ndarray) -> list[np.ndarray]:
        return [
            horner(self.coefficients, point.output),
            self.segments.values(point.output),
            self.charges * point.extra,
            self.loss * self.branch_weight * flows.real.sum(axis=0),
            self.voltage * self.bus_weight * (point.vm**2 - 1) ** 2,
        ]

    def rescaled(self, factor: float) -> "Objective":
        """The same objective in units that are `factor` times as large."""
        lines = self.segments
        lines = replace(lines, slope=lines.slope / factor, intercept=lines.intercept / factor)
        weights = ("coefficients", "loss", "voltage", "charges")
        divided = {name: getattr(self, name) / factor for name in weights}
        divided["target"] = self.target and replace(self.target, weight=self.target.weight / factor)
        return replace(self, segments=lines, scale=self.scale * factor, **divided)

    def at_prices(self, price: np.ndarray) -> "Objective":
        """The same objective in units of the mean of these prices, which suits the solvers.

        Where limits leave a bus no choice its price has no bound, and as a unit would make any
        feasible point pass for an optimum.
        """
        most = self.scale * max(tuning.HIGHEST_PRICE, 100 * self.charges.max(initial=0.0))
        size = np.abs(price.real).clip(max=most)
        mean = size.sum() / (np.count_nonzero(self.bus_weight) or len(price))
        return self.rescaled(max(mean / self.scale, 1e-2))

    def of_active_power(self) -> "Objective":
        """Without the costs of reactive power."""
        n, lines = self.coefficients.shape[1] // 2, self.segments
        kept, own = lines.output < n, (lines.output < n)[lines.curve]
        curve = (kept.cumsum() - 1)[lines.curve[own]]
        segments = Segments(lines.output[kept], curve, lines.slope[own], lines.intercept[own])
        return replace(
            self, coefficients=self.coefficients * np.repeat([1, 0], n), segments=segments
        )

    @property
    def is_approximated(self) -> np.ndarray:
        """Mask of the outputs whose polynomial `conic` replaces by lines below it."""
        return self.coefficients[3:].any(axis=0) | (self.coefficients[2] < 0)

    def conic(self, lower: np.ndarray, upper: np.ndarray) -> "Objective":
        """A convex quadratic and piecewise-linear objective that nowhere exceeds this one."""
        coefficients, curves = self.coefficients[:3].copy(), []
        for k in self.is_approximated.nonzero()[0].tolist():
            variable_cost = Polynomial([0.0, *self.coefficients[1:, k]])
            curves.append((k, *lines_below(variable_cost, lower[k], upper[k])))
            coefficients[1:, k] = 0
        if self.target and not self.target.breaks_ties:  # without its voltages
            value, weight = (own[: len(lower)] for own in (self.target.value, self.target.weight))
            coefficients += weight * np.array([value**2, -2 * value, np.ones(len(value))])
        segments = self.segments.extended(curves)
        return replace(self, coefficients=coefficients, segments=segments, target=None)


def charges_only(network: Network) -> Objective:
    charges = network.extra.price * network.hours[network.bus.state[network.extra.bus]]
    return replace(no_objective(network), charges=charges)


def no_objective(network: Network) -> Objective:
    bus = network.bus
    weight = (network.hours * network.is_period)[bus.state] * (bus.row >= 0)
    coefficients, charges = np.zeros((3, 2 * len(network.unit))), np.zeros(len(network.extra))
    return Objective(
        coefficients, _NO_SEGMENTS, 0.0, 0.0, charges, 1.0, weight, weight[network.branch.to_bus]
    )


def build_objective(
    case: Case | Sequence[Case], network: Network, weights: Mapping[str, float]
) -> Objective:
    """Cost is in currency per hour, loss in MW, voltage deviation in p.u.⁴; all times the hours.

    Give one case for each period.
    """
    cases = [case] if isinstance(case, Case) else case
    unit, base, objective = network.unit, network.base_mva, charges_only(network)
    state, is_gen = network.bus.state[unit.bus], np.arange(len(unit)) < unit.n_gen
    for k, own in enumerate(cases if weights.get("cost") else ()):
        if own.gencost is None:
            raise CaseError(
                f"{own.name} has no gencost table, so it has no cost to minimise. "
                'Add costs, or minimise losses with objective="loss" (--objective loss).'
            )
        gens, lines = (is_gen & (state == k)).nonzero()[0], unit.dc_from[state[unit.dc_from] == k]
        for table, units, shift, to_mw in (
            (own.gencost, gens, 0, base),
            (own.qcost, gens, len(unit), base),
            (own.dclinecost, lines, 0, -base),
        ):
            if table is not None:
                weight = weights["cost"] * network.hours[k]
                objective = _with_costs(
                    objective, table, unit.row[units], units + shift, to_mw, weight
                )
    loss = weights.get("loss", 0.0) * base
    dc_ends = slice(unit.n_gen, len(unit))
    objective.coefficients[1, dc_ends] -= loss * objective.bus_weight[unit.bus[dc_ends]]
    objective = replace(objective, loss=loss, voltage=weights.get("voltage", 0.0))
    return objective.rescaled(_typical_price(objective, network))


def _with_costs(
    objective: Objective,
    table: pd.DataFrame,
    rows: np.ndarray,
    outputs: np.ndarray,
    to_mw: float,
    weight: float,
) -> Objective:
    coefficients, degrees = objective.coefficients, cost_degrees(table.columns.tolist())
    if (missing := max(degrees.values()) + 1 - len(coefficients)) > 0:
        coefficients = np.pad(coefficients, ((0, missing), (0, 0)))
    for name, degree in degrees.items():
        coefficients[degree, outputs] = weight * table[name].to_numpy()[rows] * to_mw**degree
    curves, points = [], table["points"].to_numpy()[rows]
    for k in np.flatnonzero(pd.notna(points)):
        power, cost = np.array(points[k], dtype=float).T
        slope = np.diff(cost) / np.diff(power)
        intercept = cost[:-1] - slope * power[:-1]
        coefficients[0, outputs[k]] = weight * intercept.max()  # the curve's value at 0
        if len(slope) == 1:
            coefficients[1, outputs[k]] = weight * slope[0] * to_mw
        else:
            curves.append(
                (outputs[k], weight * slope * to_mw, weight * (intercept - intercept.max()))
            )
    segments = objective.segments.extended(curves)
    return replace(objective, coefficients=coefficients, segments=segments)


def _typical_price(objective: Objective, network: Network) -> float:
    """The size of a nodal price, from the units' marginal costs at mid-range."""
    reach = np.abs(network.bus.load).sum() / len(network.hours)
    middle = network.unit.lower.clip(-reach, reach) + network.unit.upper.clip(-reach, reach)
    marginal = np.abs(horner(derivative(objective.coefficients), middle / 2))
    lines, unit = objective.segments, network.unit
    cost = (
        marginal[: len(unit)]
        + np.bincount(lines.output, lines.greatest(lines.slope), len(middle))[: len(unit)]
    )
    supply = unit.pmax.clip(0.0, reach)[order := cost.argsort()].cumsum()
    needed = cost[order[: supply.searchsorted(network.bus.load.real.sum()) + 1]].max(initial=0.0)
    marginal = np.sort(np.concatenate([marginal, np.abs(lines.slope)]))
    marginal, typical = marginal[marginal > 0], 0.0
    if count := len(marginal):
        median = (marginal[count // 2] + marginal[(count - 1) // 2]) / 2
        # Where most units are all but free the few dear ones set the prices, unless they are idle.
        marginal = marginal.clip(max=tuning.HIGHEST_PRICE * max(median, needed))
        typical = float(max(median, marginal.sum() / count / 3))
    hours = float(network.hours.sum()) / len(network.hours)
    return max(typical, hours * objective.loss, hours * objective.voltage * 0.1) or 1.0
