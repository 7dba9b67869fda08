"""Mesh cycles: the paper's Algorithm 1, and its completion to a basis of short cycles."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

from cycleopf.case import Case, load
from cycleopf.case.service import bus_positions, in_service


@dataclass(frozen=True)
class Cycle:
    """A closed walk. `branches[k]` leads on from `buses[k]`; iterating gives the buses."""

    buses: tuple[int, ...]
    branches: tuple[int, ...]  # row labels of `Case.branch`
    directions: tuple[int, ...]  # +1 where the walk goes from the from bus to the to bus

    def __len__(self) -> int:
        return len(self.buses)

    def __iter__(self) -> Iterator[int]:
        return iter(self.buses)


@dataclass(frozen=True)
class Cycles:
    """The mesh cycles of a case, and the row labels of the branches that lie on none."""

    cycles: list[Cycle]
    radial: list[int]


@dataclass(frozen=True)
class CycleArrays:
    """Cycles by position, end to end: cycle c is the slice `offsets[c]:offsets[c + 1]`."""

    offsets: np.ndarray
    bus: np.ndarray
    branch: np.ndarray
    direction: np.ndarray
    meshed: np.ndarray  # mask over branches

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def owner(self) -> np.ndarray:
        """The cycle of each entry."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    def sums(self, per_branch: np.ndarray) -> np.ndarray:
        """The signed sum of a branch quantity around each cycle."""
        return np.bincount(self.owner, self.direction * per_branch[self.branch], len(self))

    def split(self, per_entry: np.ndarray) -> list[tuple[int, ...]]:
        values = per_entry.tolist()
        return [tuple(values[a:b]) for a, b in pairwise(self.offsets.tolist())]


def find_cycles(source: Any, complete: bool = True) -> Cycles:
    """Find the cycles among the branches in service, and the branches that lie on none.

    Args:
        source: Whatever `load` takes.
        complete: Whether to return a basis, which has branches − buses + islands cycles. Otherwise
            they are those of the paper's Algorithm 1 (docs/model.md), which cover every meshed
            branch but are often fewer.

    Returns:
        An object with the lists `cycles` and `radial`. `radial` has the row labels of the branches
            on no cycle. Each cycle has `buses`, `branches` and `directions`: `branches[k]` is the
            label of the branch that leads on from `buses[k]`, and its direction is +1 if the cycle
            enters it at its from bus. Iterating over a cycle gives its buses.
    """
    case: Case = load(source)
    rows = in_service(case).branch
    ends = [bus_positions(case, case.branch, end)[rows] for end in ("from_bus", "to_bus")]
    found = extract_cycles(len(case.bus), ends[0], ends[1], complete)
    labels = case.branch.index.to_numpy()[rows]
    columns = (case.bus.index.to_numpy()[found.bus], labels[found.branch], found.direction)
    cycles = [Cycle(*parts) for parts in zip(*map(found.split, columns), strict=True)]
    return Cycles(cycles, labels[~found.meshed].tolist())


def extract_cycles(
    n_bus: int, from_bus: np.ndarray, to_bus: np.ndarray, complete: bool = True
) -> CycleArrays:
    """Cycles of a multigraph. Each further parallel branch closes a 2-cycle with the first."""
    pair = np.minimum(from_bus, to_bus) * np.int64(n_bus) + np.maximum(from_bus, to_bus)
    _, first, group = np.unique(pair, return_index=True, return_inverse=True)
    core = _without_trees(n_bus, from_bus, to_bus, np.sort(first))
    mesh = _Mesh(from_bus, to_bus, core)
    walks = mesh.cover()
    if complete:
        walks += mesh.completion(walks, n_bus)
    twins = np.flatnonzero(first[group] != np.arange(len(pair)))
    walks += [
        ([mesh.ends[k][0], mesh.ends[k][1]], [k, twin])
        for k, twin in zip(first[group[twins]].tolist(), twins.tolist(), strict=True)
    ]
    bus = np.fromiter(chain.from_iterable(walk[0] for walk in walks), np.int64)
    branch = np.fromiter(chain.from_iterable(walk[1] for walk in walks), np.int64)
    return CycleArrays(
        offsets=np.cumsum([0, *(len(walk[0]) for walk in walks)]),
        bus=bus,
        branch=branch,
        direction=np.where(from_bus[branch] == bus, 1, -1),
        meshed=np.bincount(branch, minlength=len(pair)) > 0,
    )


def _without_trees(
    n_bus: int, from_bus: np.ndarray, to_bus: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """Peel off leaves, which would each cost a fruitless search."""
    while True:
        f, t = from_bus[edges], to_bus[edges]
        degree = np.bincount(f, minlength=n_bus) + np.bincount(t, minlength=n_bus)
        inner = (degree[f] > 1) & (degree[t] > 1)
        if inner.all():
            return edges
        edges = edges[inner]


_Walk = tuple[list[int], list[int]]  # buses, and the branch that leads on from each


class _Mesh:
    """A simple graph whose edges are named by branch position."""

    def __init__(self, from_bus: np.ndarray, to_bus: np.ndarray, edges: np.ndarray) -> None:
        import networkx as nx  # only here, as it takes a tenth of a worker's start

        self.from_bus, self.to_bus, self.edges = from_bus, to_bus, edges
        self.ends = list(zip(from_bus.tolist(), to_bus.tolist(), strict=True))
        self.edge_between = {self.ends[k]: k for k in edges.tolist()}
        self.graph = nx.Graph()
        self.graph.adj = self.graph._adj  # wrapping it in views would slow the searches by a fifth
        self.graph.add_edges_from(self.edge_between)
        self.edge_between |= {(t, f): k for (f, t), k in self.edge_between.items()}

    def shortest_cycle(self, edge: int, barred: Iterable[int]) -> _Walk | None:
        """The shortest cycle through `edge` with no other edge of `barred`, which includes it."""
        import networkx as nx

        hidden = [self.ends[k] for k in barred]
        start, end = self.ends[edge]
        self.graph.remove_edges_from(hidden)
        try:
            back = nx.bidirectional_shortest_path(self.graph, end, start)
        except nx.NetworkXNoPath:
            return None
        finally:
            self.graph.add_edges_from(hidden)
        return [start, *back[:-1]], [edge, *(self.edge_between[step] for step in pairwise(back))]

    def cover(self) -> list[_Walk]:
        """Algorithm 1: the shortest cycle through each branch that no earlier cycle holds."""
        walks: list[_Walk] = []
        covered: set[int] = set()
        for edge in self.edges.tolist():
            if edge not in covered and (walk := self.shortest_cycle(edge, [edge])):
                walks.append(walk)
                covered.update(walk[1])
        return walks

    def completion(self, walks: list[_Walk], n_bus: int) -> list[_Walk]:
        """Short cycles that extend `walks` to a basis, by de Pina's witnesses.

        A witness is a set of edges that every cycle so far meets an even number of times,
        so a cycle that meets it once is independent of them all.
        """
        witnesses_of = self._witnesses(walks, n_bus)
        members: dict[int, set[int]] = defaultdict(set)
        for edge, names in witnesses_of.items():
            for name in names:
                members[name].add(edge)
        found = []
        for name in sorted(members):
            witness = sorted(members[name])
            # No witness holds an edge of the spanning forest, so a way round always exists.
            walk = self.shortest_cycle(witness[0], witness)
            assert walk is not None
            found.append(walk)
            met = _odd_ones(witnesses_of, walk[1])
            for other in met:
                members[other].symmetric_difference_update(witness)
            for edge in witness:
                witnesses_of[edge] = witnesses_of[edge] ^ met
        return found

    def _witnesses(self, walks: list[_Walk], n_bus: int) -> dict[int, set[int]]:
        """For each edge, the witnesses that hold it; there is one per missing cycle."""
        # In the forest that prefers early edges, every walk brings at least one new chord.
        order = list(dict.fromkeys(chain.from_iterable(walk[1] for walk in walks)))
        ends = (self.from_bus[order].astype(np.int32), self.to_bus[order].astype(np.int32))
        ranks = coo_array((np.arange(1.0, len(order) + 1), ends), shape=(n_bus, n_bus))
        known = {order[int(rank) - 1] for rank in minimum_spanning_tree(ranks).data}
        witnesses_of: dict[int, set[int]] = {}
        for _, edges in walks:
            *spare, closing = [edge for edge in edges if edge not in known]
            known.update(edges)
            witnesses_of |= {edge: {edge} for edge in spare}
            witnesses_of[closing] = _odd_ones(witnesses_of, edges)
        return witnesses_of


def _odd_ones(witnesses_of: dict[int, set[int]], edges: list[int]) -> set[int]:
    """The witnesses that hold an odd number of `edges`."""
    odd: set[int] = set()
    for edge in edges:
        odd.symmetric_difference_update(witnesses_of.get(edge, ()))
    return odd
