"""A feeder as its loads and generators see it: voltages that are affine in their currents.

A port is a pair of nodes with a load or a generator. With d the change of the ports' currents from
a given point, the network's unknowns are x − X d, and the ports' voltages are v − Z d.
"""

from math import sqrt

import networkx as nx
import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.sparse import csr_matrix

from cycleopf import tuning
from cycleopf.feeder.circuit import EARTH
from cycleopf.feeder.devices import differences
from cycleopf.feeder.network import factorised
from cycleopf.feeder.program import Program
from cycleopf.run import Run

_COLUMNS = 32  # of X at a time
ROUNDING = 1e-9  # relative; the allowance for the error of the sparse and dense algebra


class NoBound(Exception):
    """Its text says why."""


class Ports:
    def __init__(self, program: Program, variables: np.ndarray, most: int, run: Run) -> None:
        self.program, self._run = program, run
        network, parts = program.network, program.gen_parts
        loads = np.flatnonzero(network.is_supplied)
        ends = np.vstack([network.loads.ends[loads], network.gens.ends[parts]])
        self.ends, port = np.unique(np.sort(ends)[:, ::-1], axis=0, return_inverse=True)
        self.count = len(self.ends)
        if self.count > most:
            hint = ", unless a gap is asked for" * (self.count <= tuning.MOST_BOUND_CURRENTS)
            raise NoBound(
                f"its matrices are dense, and {self.count:,} currents of loads and generators are "
                f"too many for them{hint}"
            )
        self.of_load, self.load = port.ravel()[: len(loads)], program.load_power.of(loads)
        place = (port.ravel()[len(loads) :], program.gen_of_part)
        self.shares = csr_matrix((network.gens.share[parts], place), (self.count, len(program.p)))
        self.across = differences(self.ends, network.size)
        if (factors := factorised(network.matrix)) is None:
            raise NoBound("part of the network has no voltage without its loads")
        self._factors = factors

        self.output = program.p.at(variables) + 1j * program.q.at(variables)
        voltage = self.across @ program.unknowns(variables)
        self.current = (self._power(voltage) / voltage).conj()
        right = network.right - self.current @ self.across
        self.x = factors.solve(right)
        self.x += factors.solve(right - network.matrix @ self.x)
        self.residual = network.matrix @ self.x - right
        self.voltage = self.across @ self.x
        self.mismatch = np.abs(self._power(self.voltage) - self.voltage * self.current.conj())

    def _power(self, voltage: np.ndarray) -> np.ndarray:
        taken = np.zeros(self.count, dtype=complex)
        np.add.at(taken, self.of_load, self.load.at(np.abs(voltage[self.of_load]) ** 2)[0])
        return taken - self.shares @ self.output

    def reduced(self, form: csr_matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Z, and the H and g with which xᴴ · form · x grows by dᴴ H d + Re(gᴴ d)."""
        impedance, hessian = (np.empty((self.count, self.count), dtype=complex) for _ in range(2))
        for first in range(0, self.count, _COLUMNS):
            self.check_clock()
            columns = slice(first, first + _COLUMNS)
            response = self._factors.solve(self.across[columns].T.toarray().astype(complex))
            impedance[:, columns] = self.across @ response
            hessian[:, columns] = self.across @ self._factors.solve(form @ response, "H")
        return impedance, hessian, -2 * self.across @ self._factors.solve(form @ self.x, "H")

    def check_clock(self) -> None:
        if self._run.expired:
            raise NoBound("time ran out")

    def limited_voltages(self) -> tuple[np.ndarray, np.ndarray]:
        """The range of each port's magnitude that the buses' limits imply."""
        limits = self.program.limits
        low, high = limits.vmin / limits.scale, limits.vmax / limits.scale
        pairs = map(tuple, np.sort(limits.ends)[:, ::-1].tolist())
        known = dict(zip(pairs, zip(low, high, strict=True), strict=True))
        ranges = []
        for one, other in self.ends.tolist():
            most = sum(known.get((node, EARTH), (0.0, np.inf))[1] for node in (one, other))
            ranges.append(known.get((one, other), (0.0, most)))
        both: np.ndarray = np.array(ranges).reshape(-1, 2)
        return both[:, 0], both[:, 1]

    def reach_within(self, form: csr_matrix, most: float, radius: np.ndarray) -> np.ndarray:
        """How far each port's voltage can move while xᴴ · form · x ≤ most and |d| ≤ radius.

        Ports of infinite radius may form loops, around which a current changes nothing. So a
        spanning forest of them stands for all.
        """
        is_known = np.isfinite(radius)
        graph = nx.Graph()
        graph.add_edges_from((*self.ends[k].tolist(), {"k": k}) for k in np.flatnonzero(~is_known))
        forest = [data["k"] for *_, data in nx.minimum_spanning_edges(graph)]
        basis = np.append(np.flatnonzero(is_known), forest).astype(np.int64)
        impedance, hessian, gradient = self.reduced(form)
        share = tuning.SHARE_OF_DISCS * most
        matrix = hessian[np.ix_(basis, basis)]
        matrix[np.diag_indices(len(basis))] += share / max(is_known.sum(), 1) / radius[basis] ** 2
        scale = 1 / np.sqrt(np.abs(matrix.diagonal()))
        matrix *= np.outer(scale, scale)
        if (root := root_of(matrix, -allowance(matrix))) is None:
            return np.full(self.count, np.inf)
        centre = solve_triangular(root, scale * gradient[basis] / 2, lower=True)
        slack = most + share - np.vdot(self.x, form @ self.x).real + np.vdot(centre, centre).real
        spread = solve_triangular(root, (impedance[:, basis] * scale).conj().T, lower=True)
        size = sqrt(max(slack, 0.0) + ROUNDING * most)
        return np.abs(centre.conj() @ spread) + size * np.linalg.norm(spread, axis=0)


def allowance(matrix: np.ndarray) -> float:
    """For the error of its eigenvalues. It should be Hermitian, so its skew part is rounding."""
    skew = np.linalg.norm(matrix - matrix.conj().T)
    return float(ROUNDING * np.linalg.norm(matrix) + 10 * skew)


def root_of(matrix: np.ndarray, shift: float) -> np.ndarray | None:
    """Cholesky's factor of matrix + shift · I, which exists only if that is positive definite."""
    shifted = matrix.copy()
    shifted[np.diag_indices(len(matrix))] += shift
    try:
        return cholesky(shifted, lower=True, overwrite_a=True)
    except (LinAlgError, ValueError):
        return None
