"""A feeder's limits, each on the magnitude of a linear function of the network's unknowns."""

from itertools import combinations
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, diags

from cycleopf.feeder.circuit import EARTH
from cycleopf.feeder.devices import differences
from cycleopf.feeder.network import Network

_TURN = np.exp(2j * np.pi / 3)
_THREE_PHASE = 0.3  # with more unbalance at no load, three nodes are not a three-phase set


class Violation(NamedTuple):
    element: str
    limit: str
    value: float
    allowed: float
    excess: float
    unit: str
    table: str
    row: str


class Limits:
    """Only energised phases have voltage limits: to earth, or between lines if there is none."""

    def __init__(self, network: Network, unbalance: float | None = None) -> None:
        self.network, self.unbalance = network, unbalance
        circuit, topology, feeder = network.circuit, network.topology, network.feeder
        live = np.flatnonzero(network.is_live)
        to_earth = live[topology.is_earthed[circuit.node_bus[live]]]
        pairs = [
            pair
            for bus in np.flatnonzero(~topology.is_earthed).tolist()
            for pair in combinations(topology.phases[bus], 2)
        ]
        lines = np.array(pairs, dtype=np.int64).reshape(-1, 2)
        lines = lines[network.is_live[lines].all(axis=1)]
        self.ends = np.vstack([np.column_stack([to_earth, np.full(len(to_earth), EARTH)]), lines])
        self.scale = np.repeat([1.0, 1 / sqrt(3)], [len(to_earth), len(lines)])
        self.voltage = (diags(self.scale) @ differences(self.ends, network.size)).tocsr()
        self.bus = circuit.node_bus[self.ends[:, 0]]
        self.vmin, self.vmax = (feeder.bus[name].to_numpy()[self.bus] for name in ("vmin", "vmax"))

        own, self.ratings = network.elements, feeder.branch["rate_amps"].to_numpy()
        self._conductors = np.flatnonzero(own.is_limited & (own.volts > 0))
        self.branch = own.owner[self._conductors]
        self._unit_amps = network.base / own.volts[self._conductors]
        is_rated = (np.isfinite(self.ratings) & network.in_service)[self.branch]
        per_rating = (self._unit_amps / self.ratings[self.branch])[is_rated]
        self.loading = (diags(per_rating) @ network.currents[self._conductors[is_rated]]).tocsr()

        sets = topology.three_phase_nodes
        sets = sets[network.is_live[sets].all(axis=1)]
        turns = _TURN ** np.arange(3) / 3
        forward, backward = (
            np.abs(circuit.no_load_voltage[sets] @ t) for t in (turns, turns.conj())
        )
        sets = np.where((forward < backward)[:, None], sets[:, ::-1], sets)
        sets = sets[np.minimum(forward, backward) < _THREE_PHASE * np.maximum(forward, backward)]
        pattern = (sets.ravel(), 3 * np.arange(len(sets) + 1))
        self.positive, self.negative = (
            csr_matrix(
                (np.tile(weights, len(sets)), *pattern), (len(sets), network.size), copy=True
            )
            for weights in (turns, turns.conj())
        )
        self.three_phase_bus = circuit.node_bus[sets[:, 0]]

    def by_bus(self, x: np.ndarray) -> np.ndarray:
        """Rows of each bus's lowest and highest voltage and its unbalance; NaN if it has none."""
        found, magnitude = np.full((3, len(self.network.circuit.buses)), np.nan), self.voltage @ x
        np.fmin.at(found[0], self.bus, np.abs(magnitude))
        np.fmax.at(found[1], self.bus, np.abs(magnitude))
        found[2, self.three_phase_bus] = np.abs(self.negative @ x) / np.abs(self.positive @ x)
        return found

    def amps(self, x: np.ndarray) -> np.ndarray:
        """Each branch's greatest current, among those that its rating is for."""
        found, currents = np.zeros(len(self.ratings)), (self.network.currents @ x)[self._conductors]
        np.maximum.at(found, self.branch, np.abs(currents) * self._unit_amps)
        return found

    def violations(self, x: np.ndarray, tolerance: float) -> list[tuple[float, Violation]]:
        """Worst first, each with its excess in per unit or as a share of its rating."""
        feeder, (lowest, highest, unbalance) = self.network.feeder, self.by_bus(x)
        bus, gen, mw = feeder.bus, feeder.gen, self.network.mw
        pg, qg = (np.where(gen["status"], gen[name], np.nan) for name in ("pg", "qg"))
        # The table, the limit, the values, the side, the unit, and the amount that is 1 p.u.
        rules = [
            ("bus", "vmin", lowest, -1, "p.u.", 1.0),
            ("bus", "vmax", highest, 1, "p.u.", 1.0),
            ("bus", "unbalance", unbalance, 1, "p.u.", 1.0),
            ("branch", "rate_amps", self.amps(x), 1, "A", np.nan_to_num(self.ratings)),
            ("gen", "pmin", pg, -1, "MW", mw),
            ("gen", "pmax", pg, 1, "MW", mw),
            ("gen", "qmin", qg, -1, "MVAr", mw),
            ("gen", "qmax", qg, 1, "MVAr", mw),
            ("gen", "smax", np.hypot(pg, qg), 1, "MVA", mw),
        ]
        found = []
        for name, limit, values, side, unit, size in rules:
            table = getattr(feeder, name)
            allowed = np.full(len(bus), self.unbalance or np.inf)
            allowed = allowed if limit == "unbalance" else table[limit].to_numpy()
            excess = side * (values - allowed)
            for k in np.flatnonzero((relative := excess / size) > tolerance):
                row = table.index[k]
                element = f"bus {row}" if name == "bus" else str(row)
                own = Violation(element, limit, values[k], allowed[k], excess[k], unit, name, row)
                found.append((float(relative[k]), own))
        return sorted(found, key=lambda pair: -pair[0])


def unsupplied(network: Network) -> np.ndarray:
    """Of each load, the MW at its rated voltage that no source reaches."""
    loads = network.loads
    lost = loads.power.real * ~network.is_supplied * network.mw
    return np.bincount(loads.row, lost, len(network.feeder.load)).astype(float)


def supply_violations(network: Network) -> list[Violation]:
    table, loads = network.feeder.load, network.loads
    lost, rows = unsupplied(network), loads.row[~network.is_supplied & (loads.power != 0)]
    return [
        Violation(label, "supply", pd - lost[k], pd, lost[k], "MW", "load", label)
        for k in np.unique(rows).tolist()
        for label, pd in [(table.index[k], table["pd"].iat[k])]
    ]
