"""The branches whose loss splits an island."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, depth_first_order

from cycleopf.case.service import label_islands


def is_bridge(n_bus: int, from_bus: np.ndarray, to_bus: np.ndarray) -> np.ndarray:
    """Mask of the branches that lie on no loop.

    Let the branches of a depth-first tree point away from its root, and all others towards it.
    The two ends of a branch can then reach each other, unless it is a bridge (Robbins's theorem).
    """
    if not len(from_bus):
        return np.zeros(0, dtype=bool)
    first = np.unique(label_islands(n_bus, from_bus, to_bus), return_index=True)[1]
    joined = _graph(n_bus, np.append(from_bus, first[:-1]), np.append(to_bus, first[1:]))
    order, parent = depth_first_order(joined, 0, directed=False)
    rank = order.argsort()
    upper = np.where(rank[from_bus] < rank[to_bus], from_bus, to_bus)
    lower = from_bus + to_bus - upper
    in_tree = np.flatnonzero(parent[lower] == upper)
    in_tree = in_tree[np.unique(lower[in_tree], return_index=True)[1]]  # one of parallel branches
    tail, head = lower.copy(), upper.copy()
    tail[in_tree], head[in_tree] = upper[in_tree], lower[in_tree]
    part = connected_components(_graph(n_bus, tail, head), connection="strong")[1]
    return part[from_bus] != part[to_bus]


def _graph(n_bus: int, tail: np.ndarray, head: np.ndarray) -> csr_array:
    return csr_array((np.ones(len(tail)), (tail, head)), (n_bus, n_bus))
