"""Two ways in which the network that is solved is a tidied form of the case."""

import numpy as np

from cycleopf.case.service import label_islands

# Below this impedance, rounding in the voltages would swamp the flow computed from them.
NEGLIGIBLE_IMPEDANCE = 1e-8
_COMPARABLE_IMPEDANCE = 1e-6


def needs_its_impedance(
    from_bus: np.ndarray, to_bus: np.ndarray, z: np.ndarray, rating: np.ndarray
) -> np.ndarray:
    """Mask of the branches whose negligible impedance still decides what a rated one carries.

    That is so in a mesh of branches that all have very little.
    """
    size = np.abs(z)
    small, tiny = size <= _COMPARABLE_IMPEDANCE, (size > 0) & (size <= NEGLIGIBLE_IMPEDANCE)
    if not tiny.any():
        return tiny
    label = label_islands(max(from_bus.max(), to_bus.max()) + 1, from_bus[small], to_bus[small])
    buses, group = np.bincount(label), label[from_bus]
    meshed = np.bincount(group, small, len(buses)) >= buses
    rated = np.bincount(group, small & np.isfinite(rating), len(buses)) > 0
    return tiny & (meshed & rated)[group]


def unwound_shifts(
    from_bus: np.ndarray,
    to_bus: np.ndarray,
    shift: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> np.ndarray:
    """The same shifts but for whole turns: near their limits, and near 0 around each cycle."""
    two_sided = np.isfinite(lower) & np.isfinite(upper)
    wanted = np.clip(0.0, lower, upper)
    wanted[two_sided] = (lower[two_sided] + upper[two_sided]) / 2
    shift = _nearest_turn(shift, wanted)
    if np.abs(shift).sum() < np.pi:
        return shift
    import networkx as nx  # only here, as it takes a tenth of a worker's start

    # A spanning forest keeps its shifts, so it takes the most narrowly limited branches.
    width = np.minimum(upper, 2 * np.pi) - np.maximum(lower, -2 * np.pi)
    graph = nx.Graph()
    for k in np.argsort(-width, kind="stable").tolist():
        f, t = int(from_bus[k]), int(to_bus[k])
        graph.add_edge(f, t, weight=width[k], rise={f: shift[k], t: -shift[k]})
    angle = np.zeros(max(graph) + 1)
    for near, far in nx.dfs_edges(nx.minimum_spanning_tree(graph)):
        angle[far] = angle[near] + graph[near][far]["rise"][far]
    return _nearest_turn(shift, angle[from_bus] - angle[to_bus])


def _nearest_turn(angle: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return angle - 2 * np.pi * np.round((angle - wanted) / (2 * np.pi))
