"""Bus angles that fit angles across the branches, or that carry injections."""

import threading

import numpy as np
import qdldl

from cycleopf.algebra.affine import sum_by
from cycleopf.algebra.sparse import compressed


class Laplacian:
    """A network of conductances `weight`, with the angles `held` where they are not NaN."""

    def __init__(
        self, from_bus: np.ndarray, to_bus: np.ndarray, weight: np.ndarray, held: np.ndarray
    ) -> None:
        self._arguments = from_bus, to_bus, weight, held
        f, t, n = from_bus, to_bus, len(held)
        self.weight, self._free = weight, np.isnan(held)
        self._held = np.where(self._free, 0.0, held)
        degree = sum_by(f, weight, n) + sum_by(t, weight, n)
        rows = np.concatenate([np.minimum(f, t), np.arange(n)])
        columns = np.concatenate([np.maximum(f, t), np.arange(n)])
        values = [-weight * (self._free[f] & self._free[t]), np.where(self._free, degree, 1.0)]
        upper = compressed(rows, columns, np.concatenate(values), (n, n))
        self._factors, self._lock = qdldl.Solver(upper, upper=True), threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[np.ndarray, ...]]:
        return Laplacian, self._arguments

    def angles(self, across: np.ndarray, injection: np.ndarray | float = 0.0) -> np.ndarray:
        """Bus angles for which the flows weight · (θ_from − θ_to − across) carry `injection`.

        Without injections this is the best fit to `across`, and what it leaves over only
        circulates, which to first order disturbs no bus's balance.
        """
        (f, t, _, _), held = self._arguments, self._held
        pull = self.weight * (across - held[f] + held[t])
        net = sum_by(f, pull, len(held)) - sum_by(t, pull, len(held))
        with self._lock:
            return held + self._factors.solve((net + injection) * self._free)
