"""Nodes: buses that jumpers join count as one, and are numbered for a sparse factorisation."""

import numpy as np
import qdldl
from scipy.sparse import coo_array, csc_matrix

from cycleopf.algebra.sparse import slots
from cycleopf.case.service import label_islands
from cycleopf.network.check import AcPoint, series_admittance
from cycleopf.network.laplacian import Laplacian
from cycleopf.network.network import Network


class Nodes:
    """A bus has the voltage of its node, times `gain` and turned by `turn`.

    The reference nodes come last, since their columns of the Jacobian are dense. `matrices` counts
    the nodes as the buses come: `order` is each node's number there, and `position` the reverse.
    """

    def __init__(self, network: Network, point: AcPoint) -> None:
        bus, branch, short = network.bus, network.branch, network.branch.jumpers
        self._ends = branch.from_bus[short], branch.to_bus[short]
        group = label_islands(len(bus), *self._ends) if len(short) else np.arange(len(bus))
        lead = np.unique(group, return_index=True)[1]
        angle = np.full(len(lead), np.nan)
        backwards = bus.reference[::-1]  # so that the first of a node is written last
        lead[group[backwards]], angle[group[backwards]] = backwards, bus.reference_angle[::-1]
        self.matrices = NodeMatrices(len(lead), group[branch.from_bus], group[branch.to_bus])
        order = self.matrices.order()
        is_reference = ~np.isnan(angle[order])
        order = np.append(order[~is_reference], np.sort(order[is_reference]))

        self.order, self.position = order, np.empty_like(order)
        self.position[order] = np.arange(len(order))
        self.of_bus, self.lead = self.position[group], lead[order]
        self.reference = np.arange(len(order) - is_reference.sum(), len(order))
        self.reference_angle = angle[order[self.reference]]
        self.gain, self.turn = np.ones(len(bus)), np.zeros(len(bus))
        if len(short):
            held = np.full(len(bus), np.nan)
            held[lead] = 0.0
            self._jumpers = Laplacian(*self._ends, np.ones(len(short)), held)
            self.gain = np.exp(self._jumpers.angles(np.log(point.tap[short])))
            self.turn = self._jumpers.angles(point.shift[short])

    def __len__(self) -> int:
        return len(self.lead)

    def branch_admittances(self, network: Network, point: AcPoint) -> np.ndarray:
        """Branch × 2 × 2: the currents into its two ends, per voltage of the nodes there.

        One more branch comes last, which has no admittance.
        """
        branch, y = network.branch, series_admittance(network.branch)
        f, t = branch.from_bus, branch.to_bus
        at_from, at_to = self.gain[f] / point.tap, self.gain[t]  # the voltages at the impedance
        terms = np.zeros((2, 2, len(branch) + 1), dtype=complex)
        (from_from, from_to), (to_from, to_to) = terms[..., :-1]
        np.multiply(y + branch.y_from, at_from**2, out=from_from)
        np.multiply(y + branch.y_to, at_to**2, out=to_to)
        to_from[:] = np.multiply(y, -at_from * at_to, out=from_to)
        at = np.flatnonzero(angle := self.turn[t] - self.turn[f] + point.shift)
        from_to[at] *= np.exp(1j * angle[at])
        to_from[at] *= np.exp(-1j * angle[at])
        return terms.transpose(2, 0, 1)

    def admittance_matrix(
        self, ends: np.ndarray, terms: np.ndarray, shunt: np.ndarray
    ) -> coo_array:
        """From the branches' nodes and admittances. It stores its whole diagonal."""
        (f, t), n = ends.T, len(self)
        diagonal = np.zeros(n, dtype=complex)
        for at, own in (
            (f, terms[:, 0, 0]),
            (t, terms[:, 1, 1]),
            (self.of_bus, shunt * self.gain**2),
        ):
            np.add.at(diagonal, at, own)
        row, column = (
            np.concatenate([*way, np.arange(n)], dtype=np.int32) for way in ((f, t), (t, f))
        )
        values = np.concatenate([terms[:, 0, 1], terms[:, 1, 0], diagonal])
        return coo_array((values, (row, column)), (n, n))

    def jumper_flows(self, surplus: np.ndarray) -> np.ndarray:
        """What carries off the buses' surplus; in a loop, as if the impedances were equal."""
        (f, t), across = self._ends, np.zeros(len(self._ends[0]))
        p, q = (self._jumpers.angles(across, part) for part in (surplus.real, surplus.imag))
        return p[f] - p[t] + 1j * (q[f] - q[t])


class NodeMatrices:
    """Symmetric matrices with an entry for each branch, which QDLDL orders and factorises."""

    def __init__(self, n: int, f: np.ndarray, t: np.ndarray) -> None:
        own = np.arange(n)
        row, column = np.append(np.minimum(f, t), own), np.append(np.maximum(f, t), own)
        self._slot, *pattern = slots(row, column, (n, n))
        self._pattern = [own.astype(np.int32) for own in pattern]  # or SciPy would, each time
        self.factors = qdldl.Solver(self.upper(np.zeros(len(f)), np.ones(n)), upper=True)

    def order(self) -> np.ndarray:
        """By approximate minimum degree. SuperLU would order afresh for every Jacobian."""
        return np.asarray(self.factors.factors()[2], dtype=np.int64)

    def upper(self, mutual: np.ndarray, diagonal: np.ndarray) -> csc_matrix:
        values, shape = np.bincount(self._slot, np.append(mutual, diagonal)), (len(diagonal),) * 2
        return csc_matrix((values, *self._pattern), shape, copy=True)
