"""A feeder as its loads and generators see it: voltages that are affine in their currents.

A port is a pair of nodes with a load or a generator. With d the change of the ports' currents from
a given point, the network's unknowns are x − X d, and the ports' voltages are v − Z d.
"""

from math import sqrt

import networkx as nx
import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.sparse import csr_matrix, vstack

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

    def reduced(
        self, form: csr_matrix, watched: csr_matrix
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """watched · X, and the H and g with which xᴴ · form · x grows by dᴴ H d + Re(gᴴ d)."""
        impedance = np.empty((watched.shape[0], self.count), dtype=complex)
        hessian = np.empty((self.count, self.count), dtype=complex)
        for first in range(0, self.count, _COLUMNS):
            self.check_clock()
            columns = slice(first, first + _COLUMNS)
            response = self._factors.solve(self.across[columns].T.toarray().astype(complex))
            impedance[:, columns] = watched @ response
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

    def voltages_within(
        self, form: csr_matrix, most: float, radius: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For the ports of infinite radius, how far each voltage can move and its least magnitude.

        That is given xᴴ · form · x ≤ most, and |d| ≤ radius at the other ports. Such a voltage is
        nearly a multiple of one node's voltage to earth, so that node's vmin keeps it up too.
        """
        limits, unknown = self.program.limits, np.flatnonzero(~np.isfinite(radius))
        vmin, to_earth = np.zeros(len(self.x) + 1), limits.ends[:, 1] == EARTH
        vmin[limits.ends[to_earth, 0]] = limits.vmin[to_earth]
        ends = self.ends[unknown]
        node = ends[np.arange(len(ends)), vmin[ends].argmax(axis=1)]
        multiple = self.voltage[unknown] / self.x[node]
        part = csr_matrix((multiple, (np.arange(len(ends)), node)), (len(ends), len(self.x)))
        watched = vstack([self.across[unknown], self.across[unknown] - part], "csr")
        reach, rest = self._reach(watched, form, most, radius).reshape(2, -1)
        return reach, np.abs(multiple) * vmin[node] - rest - ROUNDING

    def _reach(
        self, watched: csr_matrix, form: csr_matrix, most: float, radius: np.ndarray
    ) -> np.ndarray:
        """How far each entry of watched · x can move.

        Ports of infinite radius may form loops, around which a current changes nothing. So a
        spanning forest of them stands for all. The ellipsoid bounds its currents, and the discs
        bound the others.
        """
        known, graph = np.flatnonzero(np.isfinite(radius)), nx.Graph()
        for k in np.flatnonzero(~np.isfinite(radius)):
            graph.add_edge(*self.ends[k].tolist(), port=k)
        forest = [data["port"] for *_, data in nx.minimum_spanning_edges(graph)]
        basis, n = np.append(forest, known).astype(np.int64), len(forest)
        response, hessian, gradient = self.reduced(form, watched)
        share, matrix = tuning.SHARE_OF_DISCS * most, hessian[np.ix_(basis, basis)]
        matrix[np.diag_indices(len(basis))] += share / max(len(known), 1) / radius[basis] ** 2
        scale = 1 / np.sqrt(np.abs(matrix.diagonal()))
        matrix *= np.outer(scale, scale)
        if (root := root_of(matrix, -allowance(matrix))) is None:
            return np.full(watched.shape[0], np.inf)
        # With d = scale · u, the ellipsoid is |rootᴴ u + centre|² ≤ slack.
        centre = solve_triangular(root, scale * gradient[basis] / 2, lower=True)
        slack = most + share - np.vdot(self.x, form @ self.x).real + np.vdot(centre, centre).real
        weights = (response[:, basis] * scale).conj().T
        of_forest = solve_triangular(root[:n, :n], weights[:n], lower=True)
        of_discs = (radius[known] / scale[n:]) @ np.abs(weights[n:] - root[n:, :n] @ of_forest)
        size = sqrt(max(slack, 0.0) + ROUNDING * most) * np.linalg.norm(of_forest, axis=0)
        return np.abs(centre[:n].conj() @ of_forest) + size + of_discs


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
