"""What is minimised: a weighted sum of cost, loss and voltage deviation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial

from cycleopf.case import Case
from cycleopf.errors import CaseError
from cycleopf.network.network import Network
from cycleopf.schema import cost_degrees

# A cost of degree 3 or more enters a cone program as this many tangents. They fall short
# of it by at most its greatest curvature times range² / (8 · 256²).
TANGENTS = 257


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

    def extended(self, output: int, slope: np.ndarray, intercept: np.ndarray) -> "Segments":
        return Segments(
            np.append(self.output, output),
            np.append(self.curve, np.full(len(slope), len(self))),
            np.append(self.slope, slope),
            np.append(self.intercept, intercept),
        )


@dataclass(frozen=True)
class Objective:
    """Σ polynomial(output) + Σ segments(output) + loss · branch losses + voltage · Σ (|V|² − 1)².

    Powers are per unit. Values are in units of `scale`, which brings prices near 1.
    """

    coefficients: np.ndarray  # (degree + 1) × outputs, constant first, degree 2 or more
    segments: Segments
    loss: float
    voltage: float
    scale: float

    def value(self, output: np.ndarray, vm: np.ndarray, branch_loss: float) -> float:
        """The objective in the user's units."""
        total = polynomial.polyval(output, self.coefficients, tensor=False).sum()
        total += self.segments.values(output).sum()
        total += self.loss * branch_loss + self.voltage * ((vm**2 - 1) ** 2).sum()
        return float(total * self.scale)

    def rescaled(self, factor: float) -> "Objective":
        """The same objective in units that are `factor` times as large."""
        lines = self.segments
        return Objective(
            self.coefficients / factor,
            replace(lines, slope=lines.slope / factor, intercept=lines.intercept / factor),
            self.loss / factor,
            self.voltage / factor,
            self.scale * factor,
        )

    def at_prices(self, price: np.ndarray) -> "Objective":
        """The same objective in units of the mean of these prices, which suits the solvers."""
        return self.rescaled(max(np.abs(price.real).mean() / self.scale, 1e-2))

    def conic(self, lower: np.ndarray, upper: np.ndarray) -> "Objective":
        """A quadratic and piecewise-linear objective that nowhere exceeds this one."""
        coefficients, segments = self.coefficients[:3].copy(), self.segments
        for k in np.flatnonzero(self.coefficients[3:].any(axis=0)):
            curve = polynomial.Polynomial(self.coefficients[:, k])
            at = np.unique(np.linspace(lower[k], upper[k], TANGENTS))
            slope = curve.deriv()(at)
            segments = segments.extended(int(k), slope, curve(at) - slope * at)
            coefficients[:, k] = 0
        return replace(self, coefficients=coefficients, segments=segments)


def no_objective(network: Network) -> Objective:
    index, real = np.zeros(0, dtype=np.int64), np.zeros(0)
    segments = Segments(index, index, real, real)
    return Objective(np.zeros((3, 2 * len(network.unit))), segments, 0.0, 0.0, 1.0)


def build_objective(case: Case, network: Network, weights: Mapping[str, float]) -> Objective:
    """Cost is in the case's currency per hour, loss in MW, voltage deviation in p.u.⁴."""
    unit = network.unit
    objective = no_objective(network)
    if weight := weights.get("cost", 0.0):
        if case.gencost is None:
            raise CaseError(
                f"{case.name} has no gencost table, so it has no cost to minimise. "
                'Add costs, or minimise losses with objective="loss" (--objective loss).'
            )
        generators = np.arange(unit.n_gen)
        for table, rows, outputs, to_mw in (
            (case.gencost, network.rows.gen, generators, case.base_mva),
            (case.qcost, network.rows.gen, generators + len(unit), case.base_mva),
            (case.dclinecost, network.rows.dcline, unit.dc_from, -case.base_mva),
        ):
            if table is not None:
                objective = _with_costs(objective, table, rows, outputs, to_mw, weight)
    loss = weights.get("loss", 0.0) * case.base_mva
    objective.coefficients[1, unit.n_gen : len(unit)] -= loss  # what DC lines lose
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
    degrees = cost_degrees(table)
    missing = max(0, max(degrees.values()) + 1 - len(objective.coefficients))
    coefficients = np.pad(objective.coefficients, ((0, missing), (0, 0)))
    for name, degree in degrees.items():
        column = table[name].to_numpy(dtype=float)[rows]
        coefficients[degree, outputs] = weight * column * to_mw**degree
    segments = objective.segments
    points = table["points"].to_numpy()[rows]
    for k in np.flatnonzero(pd.notna(points)):
        power, cost = np.array(points[k], dtype=float).T
        slope = np.diff(cost) / np.diff(power)
        intercept = cost[:-1] - slope * power[:-1]
        if len(slope) == 1:
            coefficients[:2, outputs[k]] = weight * intercept[0], weight * slope[0] * to_mw
        else:
            segments = segments.extended(outputs[k], weight * slope * to_mw, weight * intercept)
    return replace(objective, coefficients=coefficients, segments=segments)


def _typical_price(objective: Objective, network: Network) -> float:
    """The size of a nodal price, from the units' marginal costs at mid-range."""
    reach = np.abs(network.bus.load).sum()
    middle = np.clip(network.unit.lower, -reach, reach) + np.clip(network.unit.upper, -reach, reach)
    slopes = polynomial.polyder(objective.coefficients)
    marginal = polynomial.polyval(middle / 2, slopes, tensor=False)
    marginal = np.abs(np.concatenate([marginal, objective.segments.slope]))
    marginal = marginal[marginal > 0]
    # Where most units are all but free, the few dear ones still set the prices.
    typical = float(max(np.median(marginal), marginal.mean() / 3)) if len(marginal) else 0.0
    return max(typical, objective.loss, objective.voltage * 0.1) or 1.0
