"""Which nodes are phases, which buses have an earth, and which phases a source reaches."""

from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix
from scipy.sparse.csgraph import connected_components, dijkstra

from cycleopf.errors import CaseError
from cycleopf.feeder.circuit import EARTH, Branch, Circuit

_NEUTRAL_VOLTAGE = 0.2  # per unit; without load, a neutral has less


class Topology:
    """A mask of nodes that is indexed by `EARTH` has one more entry, at its end."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, bus = circuit, circuit.node_bus
        self.node = {name: k for k, name in enumerate(circuit.nodes)}
        self.bus = {name: k for k, name in enumerate(circuit.buses)}
        is_high = np.abs(circuit.no_load_voltage) > _NEUTRAL_VOLTAGE * circuit.base_volts[bus]
        self.is_return = np.append(~is_high & (np.bincount(bus, is_high) > 0)[bus], True)
        self._parts: dict[str, list[tuple[int, int]]] = {}
        self.phases: list[list[int]] = [[] for _ in circuit.buses]
        for node in np.flatnonzero(~self.is_return).tolist():
            self.phases[bus[node]].append(node)

        links, coils = [], []  # each with the position of its branch first
        for k, branch in enumerate(circuit.branches):
            if branch.coils is None:
                links += [(k, *pair) for pair in _conductors(branch, bus)]
                continue
            opened = branch.open_conductors if branch.in_service else ()
            for phase, windings in enumerate(branch.coils.tolist(), 1):
                closed = [ends for w, ends in enumerate(windings, 1) if (w, phase) not in opened]
                coils += [(k, *one, *other) for one, other in combinations(closed, 2)]
        self._links = np.array(links, dtype=np.int64).reshape(-1, 3)
        self._links = self._links[~self.is_return[self._links[:, 1:]].any(axis=1)]
        one_way = np.array(coils, dtype=np.int64).reshape(-1, 5)
        self._coils = np.vstack([one_way, one_way[:, [0, 3, 4, 1, 2]]])
        self._links = np.vstack([self._links, self._series_windings()])
        self._sources = np.concatenate([source.nodes.ravel() for source in circuit.sources])
        self._sources = self._sources[~self.is_return[self._sources]]

        _, zone = connected_components(_graph(bus[self._links[:, 1:]], len(self.bus)), False)
        ends = self._coils[:, 1:3]
        earthing = ends[self.is_return[ends].any(axis=1)].max(axis=1)
        earthing = np.append(earthing[earthing != EARTH], self._sources)
        self.is_earthed = np.isin(zone, zone[bus[earthing]])

    def _series_windings(self) -> np.ndarray:
        """A coil in series with an earthed one, as in an autotransformer, is a link."""
        _, group = connected_components(_graph(self._links[:, 1:], len(self.is_return)), False)
        ends, is_return = group[self._coils[:, 1:]], self.is_return[self._coils[:, 1:]]
        is_joined = (ends[:, :2] == ends[:, 2:3]).any(axis=1) & ~is_return[:, :3].any(axis=1)
        return self._coils[is_joined & is_return[:, 3], :3]

    def energised(self, in_service: np.ndarray) -> np.ndarray:
        """The phases that a source reaches. A coil passes power on if both its ends have it."""
        size = len(self.is_return)
        links = self._links[in_service[self._links[:, 0]], 1:]
        count, group = connected_components(_graph(links, size), False)
        coils = self._coils[in_service[self._coils[:, 0]]]
        is_live, reached = np.zeros(count, dtype=bool), self._sources
        while not is_live[group[reached]].all():
            is_live[group[reached]] = True
            reached = coils[self.is_supplied(coils[:, 1:3], is_live[group]), 3:]
            reached = reached[~self.is_return[reached]]
        return is_live[group]

    def is_supplied(self, ends: np.ndarray, is_live: np.ndarray) -> np.ndarray:
        """For pairs of nodes."""
        return (is_live | self.is_return)[ends].all(axis=1) & is_live[ends].any(axis=1)

    def supplies_all_loads(self, in_service: np.ndarray) -> bool:
        ends = np.vstack([np.zeros((0, 2), dtype=int), *(own.ends for own in self.circuit.loads)])
        return bool(self.is_supplied(ends, self.energised(in_service)).all())

    @cached_property
    def three_phase_nodes(self) -> np.ndarray:
        """A row for each bus that has three phases."""
        return np.array([own for own in self.phases if len(own) == 3], np.int64).reshape(-1, 3)

    @cached_property
    def end_buses(self) -> np.ndarray:
        """Of each branch, the buses of its first two terminals; the same twice for a shunt."""
        ends = [(own[0], own[:2][-1]) for own in self._buses]
        return np.array(ends, dtype=np.int64).reshape(-1, 2)

    @cached_property
    def _buses(self) -> list[list[int]]:
        bus = self.circuit.node_bus.tolist()
        tops = (branch.nodes.max(axis=1).tolist() for branch in self.circuit.branches)
        return [[bus[node] for node in own if node != EARTH] or [0] for own in tops]

    def distances(self, in_service: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each bus's km from the nearest source, and the bus before it on the way."""
        km: dict[tuple[int, int], float] = {}
        for k in np.flatnonzero(in_service).tolist():
            first, *others = self._buses[k]
            for other in others:
                own = self.circuit.branches[k].km + 1e-12  # a zero would be no edge
                km[first, other] = min(own, km.get((first, other), np.inf))
        edges = np.array(list(km), dtype=np.int64).reshape(-1, 2)
        graph = _graph(edges, len(self.bus), list(km.values()))
        roots = np.unique(self.circuit.node_bus[self._sources])
        found, before, _ = dijkstra(graph, False, roots, return_predecessors=True, min_only=True)
        return np.where(np.isfinite(found), found.round(8), np.nan), before

    def parts_at(self, terminals: object) -> list[tuple[int, int]]:
        """The pairs of nodes that terminals such as "675", "675.1" or "671.1.2" stand for."""
        if (text := str(terminals)) not in self._parts:
            self._parts[text] = self._find_parts(text)
        return self._parts[text]

    def _find_parts(self, terminals: str) -> list[tuple[int, int]]:
        name, *numbers = terminals.strip().lower().split(".")
        if name not in self.bus:
            raise CaseError(f"there is no bus {name!r:.40}")
        for number in numbers:
            if number != "0" and f"{name}.{number}" not in self.node:
                raise CaseError(f"bus {name} has no node {number!r:.20}")
        bus = self.bus[name]
        nodes = [self.node.get(f"{name}.{number}", EARTH) for number in numbers] or self.phases[bus]
        if not nodes or len(set(nodes)) < len(nodes) or self.is_return[nodes[0]]:
            raise CaseError(f"{terminals!r:.40} must begin with a phase, and repeat no node")
        if len(numbers) > 2 and self.is_return[nodes[-1]]:
            parts = [(node, nodes[-1]) for node in nodes[:-1]]
        elif len(numbers) == 2:
            parts = [(nodes[0], nodes[1])]
        elif self.is_earthed[bus] or len(nodes) == 1:
            parts = [(node, EARTH) for node in nodes]
        else:
            parts = list(combinations(nodes, 2))
        if not self.is_earthed[bus] and parts[0][1] == EARTH:
            raise CaseError(f'bus {name} has no earth, so give two nodes, as in "{name}.1.2"')
        return parts


def _conductors(branch: Branch, bus: np.ndarray) -> list[tuple[int, int]]:
    """The pairs of nodes that a branch other than a transformer joins."""
    nodes = branch.nodes.tolist()
    if len(nodes) < 2 or (branch.kind != "line" and bus[nodes[0][0]] == bus[nodes[1][0]]):
        return []
    opened = {k for _, k in branch.open_conductors} if branch.in_service else ()
    count = branch.phases if branch.kind == "autotrans" else None
    pairs = (enumerate(zip(nodes[0][:count], other, strict=False), 1) for other in nodes[1:])
    return [pair for own in pairs for k, pair in own if k not in opened]


def _graph(edges: np.ndarray, size: int, weights: list[float] | None = None) -> csr_matrix:
    data = np.ones(len(edges)) if weights is None else np.array(weights)
    return coo_matrix((data, (edges[:, 0], edges[:, 1])), shape=(size, size)).tocsr()
