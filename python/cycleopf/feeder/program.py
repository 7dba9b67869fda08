"""A feeder's optimal power flow as a nonlinear program, in rectangular voltages and currents."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import bmat, csr_matrix, diags, identity

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.algebra.functions import Monomials
from cycleopf.algebra.nonlinear import SmoothProgram
from cycleopf.feeder import functions
from cycleopf.feeder.functions import Form, Hermitian, LoadCurrent, PowerCurrent, Powers, Squared
from cycleopf.feeder.limits import Limits
from cycleopf.feeder.network import Network

_TURN = np.exp(0.25j * np.pi)  # gives resistances and inductances alike a positive real part


class Objective(NamedTuple):
    """scale · (of_loss · losses + of_import · import + of_gens · outputs), of powers in p.u."""

    of_loss: float
    of_import: float
    of_gens: np.ndarray
    scale: float

    @staticmethod
    def weighted(weights: Mapping[str, float], network: Network) -> "Objective":
        cost, feeder = weights.get("cost", 0.0), network.feeder
        loss, bought = weights.get("loss", 0.0), weights.get("import", 0.0) + cost * feeder.price
        made = cost * feeder.gen["c1"].to_numpy()
        unit = max(loss, abs(bought)) or np.abs(made).max(initial=0.0) or 1.0
        return Objective(loss / unit, bought / unit, made / unit, unit * network.mw)


class Program:
    """Its variables are the network's unknowns, the outputs, and the `moving` regulators' ratios.

    A ratio is the network's tap over the new one. Loads keep their model at every voltage.
    """

    def __init__(self, limits: Limits, objective: Objective, moving: tuple[int, ...] = ()) -> None:
        self.limits, self.objective, self.network = limits, objective, limits.network
        network, program = self.network, SmoothProgram()
        self.smooth, self._moving, feeder = program, list(moving), network.feeder
        program.free_variables(2 * network.size)
        gen, gens = feeder.gen, network.gens
        # A generator runs only if all its parts have a supply.
        self.running = np.setdiff1d(gens.row, gens.row[~network.is_running])
        self.gen_parts = np.flatnonzero(np.isin(gens.row, self.running))
        self.gen_of_part = np.searchsorted(self.running, gens.row[self.gen_parts])
        self.smax, pmin, pmax, qmin, qmax = (
            gen[name].to_numpy()[self.running] / network.mw
            for name in ("smax", "pmin", "pmax", "qmin", "qmax")
        )
        low, high = (
            np.array(ends).clip(-self.smax, self.smax) for ends in ([pmin, qmin], [pmax, qmax])
        )
        self.p, self.q = program.variables(low[0], high[0]), program.variables(low[1], high[1])
        regulator, self._taps = feeder.regulator.iloc[self._moving], network.elements.taps
        ends = (self._taps[self._moving] / regulator[k].to_numpy() for k in ("tap_max", "tap_min"))
        self.ratio = program.variables(*ends)

        loads = network.loads
        self.load_power = Powers(loads.coefficients * network.is_supplied, loads.exponents / 2)
        self._at_loads = network.at_loads[network.is_supplied]
        self._add_equations()
        self._add_limits(np.hypot(*np.maximum(np.abs(low), np.abs(high))) > self.smax)
        self._add_objective()
        program.finish()

    def _add_equations(self) -> None:
        network, program = self.network, self.smooth
        power = self.load_power.of(network.is_supplied)
        admittance = Powers(power.coefficients.conj(), power.exponents - 1)
        drawn = functions.define(
            program, self._at_loads, lambda form, rows: LoadCurrent(form, admittance.of(rows))
        )
        at_gens, share = network.at_gens[self.gen_parts], network.gens.share[self.gen_parts]
        columns = np.array([self.p.column, self.q.column])[:, self.gen_of_part]
        weights = np.outer([1, 1j], share)
        given = functions.define(
            program,
            at_gens,
            lambda form, rows: PowerCurrent(form, Form(columns[:, rows], weights[:, rows])),
        )
        self.mixing = mixing = _mixing(network)
        rows = functions.linear(mixing @ network.matrix) - mixing @ network.right
        rows += functions.times(mixing @ self._at_loads.T, drawn)
        rows -= functions.times(mixing @ at_gens.T, given)
        for k, regulator in enumerate(self._moving):
            rows += self._tap_terms(regulator, self.ratio[np.array([k])])
        program.between("equations", 0.0, Affine.interleave([rows.real, rows.imag]), 0.0)
        pairs = np.arange(2 * network.size, dtype=np.int64).reshape(-1, 2)
        program.pivot_groups = (pairs, pairs)

    def _tap_terms(self, regulator: int, ratio: Affine) -> Affine:
        """The ratio scales the winding's voltage in the drops, and its current in the balances."""
        own = self.network.elements
        winding = own.tapped[regulator]
        drop = own.drop[:, winding] @ own.incidence[winding]
        change = self.mixing @ bmat([[None, drop.T], [-drop, None]], "csr")
        used = np.unique(change.indices).astype(np.int64)
        parts = Affine.of(np.append(2 * used, 2 * used + 1))
        products = self.smooth.define(Monomials(parts, 1, ratio[np.zeros(len(parts), int)], 1))
        more, real = products - parts, np.arange(len(used))
        return functions.times(change[:, used], more[real] + 1j * more[real + len(used)])

    def _add_limits(self, is_capped: np.ndarray) -> None:
        program, limits = self.smooth, self.limits

        def squared(forms: csr_matrix) -> Affine:
            return functions.define(program, forms, lambda form, _: Squared(form))

        least = np.where(limits.vmin > 0, limits.vmin**2, -np.inf)
        program.between("voltage", least, squared(limits.voltage), limits.vmax**2)
        program.between("loading", -np.inf, squared(limits.loading), 1.0)
        if limits.unbalance:
            excess = squared(limits.negative / limits.unbalance) - squared(limits.positive)
            program.between("unbalance", -np.inf, excess, 0.0)
        self.capped = capped = np.flatnonzero(is_capped)
        columns = np.array([self.p.column, self.q.column])[:, capped]
        loading = Squared(Form(columns, np.outer([1, 1j], 1 / self.smax[capped])))
        program.between("smax", -np.inf, program.define(loading), 1.0)

    def _add_objective(self) -> None:
        """The import is stated as the losses plus the loads less the outputs."""
        program, (of_loss, of_import, of_gens, _) = self.smooth, self.objective
        program.minimise(program.define(Hermitian((of_loss + of_import) * self.network.loss)))
        program.minimise((of_gens[self.running] - of_import) * self.p)
        if of_import:
            power = self.load_power.of(self.network.is_supplied)
            active = Powers(of_import * power.coefficients.real, power.exponents)
            program.minimise(
                functions.define(
                    program, self._at_loads, lambda form, rows: Squared(form, active.of(rows))
                )
            )

    def vector(self, x: np.ndarray) -> np.ndarray:
        """The variables at the feeder's own set points."""
        outputs = self.network.feeder.gen[["pg", "qg"]].to_numpy()[self.running] / self.network.mw
        return np.concatenate([x.view(float), outputs.T.ravel(), np.ones(len(self.ratio))])

    def unknowns(self, variables: np.ndarray) -> np.ndarray:
        return variables[: 2 * self.network.size].copy().view(complex)

    def outputs(self, variables: np.ndarray) -> np.ndarray:
        """Of every generator, in MW and MVAr."""
        own = variables.clip(self.smooth.lower, self.smooth.upper)
        found = np.zeros(len(self.network.feeder.gen), dtype=complex)
        found[self.running] = (self.p.at(own) + 1j * self.q.at(own)) * self.network.mw
        return found

    def taps(self, variables: np.ndarray) -> np.ndarray:
        """Of the moving regulators."""
        return self._taps[self._moving] / self.ratio.at(variables)

    def limit_taps(self, least: np.ndarray, most: np.ndarray) -> None:
        self.smooth.lower[self.ratio.column] = self._taps[self._moving] / most
        self.smooth.upper[self.ratio.column] = self._taps[self._moving] / least

    def current_prices(self, of_rows: np.ndarray) -> np.ndarray:
        """A current i that leaves a node adds Re(conj(price) · i) to the Lagrangian."""
        return self.mixing.conj().T @ of_rows[: 2 * self.network.size].copy().view(complex)


def _mixing(network: Network) -> csr_matrix:
    """The program's rows are these combinations of the network's.

    The search takes its pivots as they come, each from an unknown's own row. But a node may have
    only series currents, and a switch's drop hardly depends on its current. Adding each kind of row
    to the other gives every unknown a strong diagonal, with a positive real part.
    """
    drop, nodes = network.drop, network.n_nodes
    impedance = np.abs(network.matrix.diagonal()[nodes:])
    weight = diags(1 / np.maximum(impedance, 1 / tuning.STIFF_ADMITTANCE))
    blocks = [[_TURN * identity(nodes), -drop.T @ weight], [drop, weight / _TURN]]
    return bmat(blocks, "csr")
