"""A feeder's equations in per unit, and their solution at given set points.

The unknowns x are the nodes' voltages and then the series currents of `Admittances`. The rows of

    matrix · x + the currents of loads and generators = right

are the balance of currents at each node, and then each series current's voltage drop.
"""

from copy import copy
from functools import cached_property
from math import log10

import numpy as np
from scipy.sparse import block_diag, csr_matrix, diags, hstack, vstack
from scipy.sparse.linalg import SuperLU, splu

from cycleopf import tuning
from cycleopf.feeder.admittances import Admittances
from cycleopf.feeder.devices import gen_parts, load_parts
from cycleopf.feeder.feeder import Feeder

FLOW_TOLERANCE = 1e-10
_LEAK = -1e-9j  # to earth, without loss; it gives a voltage to a node that is cut off


class Network:
    """Of a checked feeder. The `moving` regulators are to get variable taps."""

    def __init__(self, feeder: Feeder, moving: tuple[int, ...] = ()) -> None:
        self.circuit, self.topology = feeder._circuit, feeder._topology
        self.base = _base_power(feeder)  # in VA, of one phase
        self.mw = self.base / 1e6
        taps = feeder.regulator["tap"].to_numpy()
        self.elements = Admittances(self.circuit, taps, self.base, moving)
        self.n_nodes = len(self.circuit.nodes)
        self.size = self.n_nodes + len(self.elements.emf)
        self.node_volts = self.circuit.base_volts[self.circuit.node_bus]
        self.right = np.concatenate([np.zeros(self.n_nodes), -self.elements.emf]) + 0j
        self._connect(feeder.branch["status"].to_numpy(bool))
        self._attach(feeder)

    def with_devices(self, feeder: Feeder) -> "Network":
        """The same with the loads and generators of another copy of the feeder."""
        other = copy(self)
        other._attach(feeder)
        return other

    def _attach(self, feeder: Feeder) -> None:
        self.feeder = feeder
        self.loads, self.gens = load_parts(feeder, self.base), gen_parts(feeder, self.base)
        self.at_loads, self.at_gens = self.loads.across(self.size), self.gens.across(self.size)
        self._trace_supply()

    def _trace_supply(self) -> None:
        self.is_supplied = self.topology.is_supplied(self.loads.ends, self.is_live)
        self.is_running = self.topology.is_supplied(self.gens.ends, self.is_live)

    def switched(self, in_service: np.ndarray) -> "Network":
        """The same with other branches in service."""
        other = copy(self)
        vars(other).pop("loss", None)
        other._connect(in_service)
        other._trace_supply()
        return other

    def _connect(self, in_service: np.ndarray) -> None:
        own, self.in_service = self.elements, in_service
        self.is_live = self.topology.energised(in_service)
        sources = np.ones(len(self.circuit.sources), dtype=bool)
        self._is_on = np.concatenate([in_service, sources, ~in_service[own.with_remnant]])
        on, carries = diags(1.0 * self._is_on[own.owner]), self._is_on[own.current_owner]
        # From x to the current into each conductor of each element.
        self.currents = (on @ hstack([own.rest @ own.incidence, own.drop.T])).tocsr()
        self.drop = (own.drop @ on @ own.incidence).tocsr()
        impedance = diags(1.0 * carries) @ own.impedance + diags(1.0 - carries)
        leak = np.append(_LEAK * ~self.is_live[:-1], np.zeros(len(carries)))
        rows = vstack([own.incidence.T @ self.currents, hstack([-self.drop, impedance])])
        self.matrix = (rows + diags(leak)).tocsr()

    @cached_property
    def loss(self) -> csr_matrix:
        """The branches lose xᴴ · loss · x."""
        own, counts = self.elements, 1.0 * self._is_on
        counts[own.sources] = 0.0
        shunt = own.incidence.T @ diags(counts[own.owner]) @ own.rest @ own.incidence
        both = block_diag([shunt, diags(counts[own.current_owner]) @ own.impedance], "csr")
        return (both + both.conj().T).tocsr() / 2

    def powers(self, x: np.ndarray) -> np.ndarray:
        """Into each conductor of each element."""
        return (self.elements.incidence @ x[: self.n_nodes]) * (self.currents @ x).conj()

    def device_currents(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each part of a load and of a generator draws."""
        at_loads, at_gens = self.at_loads @ x, self.at_gens @ x
        return (
            self.loads.admittance(np.abs(at_loads)) * at_loads,
            self.gens.admittance(np.abs(at_gens)) * at_gens * self.is_running,
        )

    def mismatch(self, x: np.ndarray) -> np.ndarray:
        loads, gens = self.device_currents(x)
        return self.matrix @ x + loads @ self.at_loads + gens @ self.at_gens - self.right

    @property
    def as_read(self) -> np.ndarray:
        """OpenDSS's voltages, as a start."""
        voltage = self.circuit.voltage / self.node_volts
        return np.append(voltage, np.zeros(self.size - self.n_nodes))

    def flow(self, start: np.ndarray | None = None) -> np.ndarray | None:
        """The solution, or None. This is OpenDSS's fixed point, with Anderson's acceleration."""
        nominal = diags(self.loads.power.conj() / self.loads.rated**2)
        if (factors := factorised(self.matrix + self.at_loads.T @ nominal @ self.at_loads)) is None:
            return None
        x = factors.solve(self.right) if start is None else start
        points: list[np.ndarray] = []
        steps: list[np.ndarray] = []
        with np.errstate(all="ignore"):
            for count in range(tuning.FEEDER_FLOW_ITERATIONS):
                mismatch = self.mismatch(x)
                if not (worst := np.abs(mismatch).max()) < tuning.DIVERGED_MISMATCH:
                    return None
                if worst < FLOW_TOLERANCE and count:
                    return x
                step = -factors.solve(mismatch)
                x = x + step
                if count:  # the first step only makes up for what the start lacks
                    points = [*points[-tuning.ANDERSON_DEPTH :], x]
                    steps = [*steps[-tuning.ANDERSON_DEPTH :], step[: self.n_nodes].view(float)]
                if len(steps) > 1:
                    changes = np.diff(steps, axis=0)
                    weights = np.linalg.lstsq(changes @ changes.T, changes @ steps[-1], 1e-14)[0]
                    x = x - weights @ np.diff(points, axis=0)
        return None


def factorised(matrix: csr_matrix) -> SuperLU | None:
    """None if it is singular."""
    try:
        return splu(matrix.tocsc().astype(complex))
    except RuntimeError:
        return None


def _base_power(feeder: Feeder) -> float:
    """The power of ten that is nearest to a phase's share of the load, or of the generation."""
    load, gen = feeder.load, feeder.gen
    taken = (np.hypot(load["pd"], load["qd"]) * load["status"]).sum()
    given = gen[["pg", "qg", "pmax"]].abs().replace(np.inf, 0.0).max(axis=1) @ gen["status"]
    megawatts = max(taken, min(given, 100 * taken) / 3) or given or 3.0
    return 1e6 * 10.0 ** max(round(log10(megawatts / 3)), -3)
