"""A lower bound from the Lagrangian at given multipliers, for fixed taps.

Price each port's balance of power, and each limit. The Lagrangian is then a Hermitian quadratic in
the change d of the ports' currents, plus a term for each output and each voltage-dependent load,
which are minimised exactly. Each current lies in a disc, over which negative eigenvalues are paid
for. A point below the cutoff lies in an ellipsoid, which shrinks the discs in turn.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigh, solve_triangular
from scipy.sparse import csr_matrix, diags

from cycleopf import tuning
from cycleopf.feeder.functions import Powers
from cycleopf.feeder.ports import ROUNDING, NoBound, Ports, allowance, root_of
from cycleopf.feeder.program import Program

STEP = "lagrangian"


def lower_bounds(ports: Ports, of_rows: np.ndarray, cutoff: float) -> Iterator[float]:
    """Rising values that no point whose objective is at most `cutoff` lies below."""
    ranges = _Ranges(ports, cutoff)
    lagrangian, best = _Lagrangian(ports, of_rows), -np.inf
    coupling = np.abs(lagrangian.impedance)
    for _ in range(tuning.TIGHTENING_ROUNDS):
        for _ in range(3):
            ranges.narrow((1 + ROUNDING) * coupling @ ranges.radius)
        radius = ranges.radius
        convex, paid = _convexified(lagrangian.hessian * np.outer(radius, radius))
        value = lagrangian.least_of_the_rest(ranges) - paid - np.abs(lagrangian.gradient) @ radius
        is_stalled = not value - best > tuning.LEAST_GAIN * (cutoff - value)
        yield (best := max(best, float(value)))
        if is_stalled or (slack := cutoff - value) <= 0:
            return
        ports.check_clock()
        # With a part of the discs themselves, so that flat directions stay bounded.
        shift = tuning.SHARE_OF_DISCS * slack / ports.count
        if (root := root_of(convex, shift)) is None:
            return
        inverse = solve_triangular(root, np.eye(ports.count), lower=True, overwrite_b=True)
        size = np.sqrt(slack + shift * ports.count)
        reach = size * np.linalg.norm((lagrangian.impedance * radius) @ inverse.conj().T, axis=1)
        ranges.radius = radius * np.minimum(size * np.linalg.norm(inverse, axis=0), 1.0)
        ranges.low, ranges.high = lagrangian.outputs_within(ranges, slack)
        ranges.narrow(reach)


def _convexified(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """A positive definite C, and a price p with uᴴ · matrix · u ≥ uᴴ C u − p for all |uₖ| ≤ 1."""
    count = len(matrix)
    error = allowance(matrix) if count else 0.0
    paid = 3 * error * count
    if count and root_of(matrix, error) is None:
        values, vectors = eigh(matrix, subset_by_value=(-np.inf, 0.0))
        matrix -= (vectors * values) @ vectors.conj().T
        paid += min(-values @ np.abs(vectors).sum(axis=0) ** 2, -values.min(initial=0.0) * count)
        if root_of(matrix, error) is None:
            raise NoBound("rounding has spoilt its matrix")
    matrix[np.diag_indices(count)] += error
    return matrix, float(paid)


class _Ranges:
    """What holds at every feasible point whose objective is at most the cutoff."""

    def __init__(self, ports: Ports, cutoff: float) -> None:
        self._ports, program = ports, ports.program
        columns = np.array([program.p.column, program.q.column])
        self.low, self.high = program.smooth.lower[columns], program.smooth.upper[columns]
        if not np.isfinite([self.low, self.high]).all():
            raise NoBound("some generator's output has no limit")
        self.least, self.most = ports.limited_voltages()
        self.radius, self._reach = np.full((2, ports.count), np.inf)  # of currents and of voltages
        self.narrow(self._reach)
        # Limits to earth say nothing of angles, so they leave a voltage between lines unbounded.
        if (is_open := ~np.isfinite(self.radius)).any():
            reach = np.full(ports.count, np.inf)
            reach[is_open], least = ports.voltages_within(*self._enclosure(cutoff), self.radius)
            self.least[is_open] = np.fmax(self.least[is_open], least)
            self.narrow(reach)
        if not np.isfinite(self.radius).all():
            one, other = ports.ends[np.isfinite(self.radius).argmin()]
            nodes = [*program.network.circuit.nodes, "earth"]
            raise NoBound(f"no limit keeps up the voltage from {nodes[one]} to {nodes[other]}")

    def narrow(self, reach: np.ndarray) -> None:
        """With the knowledge that no voltage moves further than `reach`."""
        ports, magnitude = self._ports, np.abs(self._ports.voltage)
        self.least = np.fmax(self.least, magnitude - reach)
        self.most = np.fmin(self.most, magnitude + reach)
        self._reach = np.fmin(np.fmin(self._reach, reach), magnitude + self.most)
        at_ends, present = self.load_terms(ports.load), self.load_terms(ports.load, magnitude)
        loads = np.abs(at_ends - present).max(axis=0).sum(axis=0)
        output = np.array([ports.output.real, ports.output.imag])
        outputs = np.hypot(*np.maximum(self.high - output, output - self.low))
        power = np.bincount(ports.of_load, loads, ports.count) + ports.shares @ outputs
        power, current = power + ports.mismatch + ROUNDING, np.abs(ports.current)
        # The current is conj(s / v). Bound its change, or else its size.
        change = (power + current * self._reach) / self.least
        size = (power + current * magnitude) / self.least
        self.radius = np.fmin(self.radius, np.fmin(change, size + current))

    def load_terms(self, powers: Powers, magnitude: np.ndarray | None = None) -> np.ndarray:
        """Each term of each load at these voltages, or else at both ends of their ranges."""
        ends = np.array([self.least, self.most] if magnitude is None else [magnitude])
        terms = powers.coefficients * ends[:, None, self._ports.of_load] ** (2 * powers.exponents)
        return np.where(powers.coefficients == 0, 0, terms)

    def _enclosure(self, cutoff: float) -> tuple[csr_matrix, float]:
        """A quadratic form and its greatest value, from the cutoff and the ratings."""
        ports, program = self._ports, self._ports.program
        (of_loss, of_import, of_gens, _), loading = program.objective, program.limits.loading
        active = Powers(of_import * ports.load.coefficients.real, ports.load.exponents)
        price = of_gens[program.running] - of_import
        spare = cutoff - self.load_terms(active).min(axis=0).sum()
        spare -= np.minimum(price * self.low[0], price * self.high[0]).sum()
        forms = [loading.conj().T @ loading / loading.shape[0]] if loading.shape[0] else []
        if 0 < spare < np.inf and of_loss + of_import > 0:
            forms.append((of_loss + of_import) / spare * program.network.loss)
        return sum(forms, 0 * program.network.loss).tocsr(), float(len(forms))


class _Lagrangian:
    """constant + Re(gradientᴴ d) + dᴴ · hessian · d + the terms of outputs and loads."""

    def __init__(self, ports: Ports, of_rows: np.ndarray) -> None:
        self._ports, program = ports, ports.program
        of_loss, of_import, of_gens, _ = program.objective
        of_currents = program.current_prices(of_rows)
        price = (ports.across @ of_currents) / ports.voltage  # of each port's complex power
        form, constant, of_smax = _priced_limits(program, of_rows)

        # A load's terms are powers of |v|². Their tangent joins the quadratic. What is left of a
        # convex term is at least 0, and of the concave ones is least at an end of the range.
        weights, e = (
            ((of_import + price[ports.of_load]) * ports.load.coefficients).real,
            ports.load.exponents,
        )
        self._square = np.abs(ports.voltage[ports.of_load]) ** 2
        value, slope, _ = Powers(weights, e).at(self._square)
        self._concave = Powers(np.where(weights * e * (e - 1) < 0, weights, 0.0), e)
        slopes = diags(np.bincount(ports.of_load, slope, ports.count).astype(float))
        form += (
            ports.across.T @ slopes @ ports.across + (of_loss + of_import) * program.network.loss
        )

        at_gens = price @ ports.shares
        self._linear = np.array([of_gens[program.running] - of_import - at_gens.real, at_gens.imag])
        self._quadratic = np.zeros(len(program.p))
        self._quadratic[program.capped] = of_smax / program.smax[program.capped] ** 2

        self.impedance, self.hessian, self.gradient = ports.reduced(form, ports.across)
        crossed = price[:, None] * self.impedance / 2
        self.hessian += crossed + crossed.conj().T
        self.gradient += (
            price * ports.current.conj() @ self.impedance
        ).conj() - price * ports.voltage
        terms = np.array([
            constant,
            np.vdot(ports.x, form @ ports.x).real,
            (value - slope * self._square).sum(),
            -(price * ports.voltage * ports.current.conj()).real.sum(),
        ])  # fmt: skip
        rounding = ROUNDING * np.abs(terms).sum() + 10 * np.abs(of_currents) @ np.abs(
            ports.residual
        )
        rounding += 4 * np.finfo(float).eps * (abs(form) @ np.abs(ports.x)) @ np.abs(ports.x)
        self._constant = terms.sum() - rounding

    def least_of_the_rest(self, ranges: _Ranges) -> float:
        """Of all but the terms in d."""
        value, slope, _ = self._concave.at(self._square)
        ends = np.array([ranges.least, ranges.most])[:, self._ports.of_load] ** 2
        tangent = value + np.where(slope == 0, 0.0, slope * (ends - self._square))
        loads = (ranges.load_terms(self._concave).sum(axis=1) - tangent).min(axis=0).sum()
        best = self._best_outputs(ranges)
        return float(
            self._constant + loads + (best * (self._linear + self._quadratic * best)).sum()
        )

    def _best_outputs(self, ranges: _Ranges) -> np.ndarray:
        free = np.nan_to_num(-self._linear / (2 * self._quadratic))
        return free.clip(ranges.low, ranges.high)

    def outputs_within(self, ranges: _Ranges, slack: float) -> tuple[np.ndarray, np.ndarray]:
        """The range of each output in which its term is within `slack` of its least."""
        best = self._best_outputs(ranges)
        slope = np.abs(self._linear + 2 * self._quadratic * best)
        reach = np.fmin(slack / slope, np.sqrt(slack / self._quadratic))
        return np.fmax(ranges.low, best - reach), np.fmin(ranges.high, best + reach)


def _priced_limits(program: Program, of_rows: np.ndarray) -> tuple[csr_matrix, float, np.ndarray]:
    """Σ multiplier · (row − limit), as a form in x, a constant, and the multipliers of `smax`."""
    smooth, limits = program.smooth, program.limits
    multipliers = of_rows[: len(smooth.row_lower)]
    limit = np.where(multipliers > 0, smooth.row_upper, smooth.row_lower)
    multipliers = np.where(np.isfinite(limit), multipliers, 0.0)
    own = {name: multipliers[rows] for name, rows in smooth.groups.items()}
    priced = [(limits.voltage, own["voltage"]), (limits.loading, own["loading"])]
    if limits.unbalance:
        priced.append((limits.negative / limits.unbalance, own["unbalance"]))
        priced.append((limits.positive, -own["unbalance"]))
    form = sum(forms.conj().T @ diags(weights) @ forms for forms, weights in priced)
    return csr_matrix(form), -float(multipliers @ np.where(multipliers, limit, 0.0)), own["smax"]
