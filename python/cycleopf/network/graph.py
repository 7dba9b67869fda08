"""A network as a graph in which all the buses that supply it are one node, the root.

No bus is cut off if the closed branches connect this graph, and the network is radial if they are
a spanning tree of it. Masks and lists are over its edges, which are the network's branches.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from cycleopf.case.bridges import is_bridge
from cycleopf.case.service import label_islands
from cycleopf.network.network import Network

ROOT = 0


def supplying_buses(network: Network) -> np.ndarray:
    """The reference buses that have a unit; for an island without such a bus, its first one."""
    bus, first = network.bus, network.first_references
    fed = bus.reference[np.isin(bus.reference, network.unit.bus)]
    return np.union1d(fed, first[~np.isin(bus.island[first], bus.island[fed])])


@dataclass(frozen=True)
class Tree:
    order: np.ndarray  # the nodes that it reaches, each after its parent
    parent: np.ndarray
    edge: np.ndarray  # from each node to its parent; -1 without one

    def path(self, start: int, end: int) -> tuple[list[int], list[int]]:
        """The nodes whose edges lead up from `start`, and then those that lead down to `end`."""
        up, down = self._to_root(start), self._to_root(end)
        while up and down and up[-1] == down[-1]:
            del up[-1], down[-1]
        return up, down[::-1]

    def _to_root(self, node: int) -> list[int]:
        nodes = []
        while self.edge[node] >= 0:
            nodes.append(node)
            node = self.parent[node]
        return nodes


@dataclass(frozen=True)
class Graph:
    network: Network

    @cached_property
    def node(self) -> np.ndarray:
        """Of each bus."""
        is_own = np.ones(len(self.network.bus), dtype=bool)
        is_own[supplying_buses(self.network)] = False
        return is_own.cumsum() * is_own

    @cached_property
    def n_nodes(self) -> int:
        return int(self.node.max()) + 1

    @cached_property
    def ends(self) -> np.ndarray:
        """2 × edges."""
        return self.node[np.array([self.network.branch.from_bus, self.network.branch.to_bus])]

    def components(self, edges: np.ndarray) -> np.ndarray:
        """A label for each node. That of the root is 0."""
        return label_islands(self.n_nodes, *self.ends[:, edges])

    def bridges(self, edges: np.ndarray) -> np.ndarray:
        found = np.zeros(len(edges), dtype=bool)
        found[edges] = is_bridge(self.n_nodes, *self.ends[:, edges])
        return found

    def forest(self, preferred: np.ndarray) -> np.ndarray:
        """Kruskal's: of these edges, in their order, each that closes no loop."""
        from scipy.cluster.hierarchy import DisjointSet  # slow to import, and seldom needed

        joined, found = DisjointSet(range(self.n_nodes)), np.zeros(self.ends.shape[1], dtype=bool)
        found[preferred] = [joined.merge(*pair) for pair in self.ends[:, preferred].T.tolist()]
        return found

    def tree(self, edges: np.ndarray, root: int = ROOT) -> Tree:
        """Of the shortest paths over a mask of edges."""
        at, n = np.flatnonzero(edges), self.n_nodes
        one, other = self.ends[:, at].astype(np.int32)
        matrix = csr_array((np.ones(len(at)), (one, other)), (n, n))
        order, parent = breadth_first_order(matrix, root, directed=False)
        edge = np.full(n, -1)
        for near, far in ((one, other), (other, one)):
            leads_down = parent[far] == near
            edge[far[leads_down]] = at[leads_down]
        return Tree(order, parent, edge)

    def shortest_loop(self, edges: np.ndarray, through: int) -> np.ndarray:
        """Its edges, `through` first."""
        start, end = self.ends[:, through].tolist()
        tree = self.tree(edges & (np.arange(len(edges)) != through), end)
        return np.append(through, tree.edge[tree.path(start, end)[0]])
