"""Which sets of buses get a semidefinite block: the cycles' triangles, or chordal cliques."""

import heapq
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from cycleopf import tuning
from cycleopf.network.cycles import CycleArrays
from cycleopf.network.network import Branches


class Blocks:
    """Sets of buses, and the chords that join those of their buses that no branch joins."""

    def __init__(self, branch: Branches) -> None:
        leaders = np.unique(branch.leader[~branch.is_free])
        ends = zip(branch.from_bus[leaders].tolist(), branch.to_bus[leaders].tolist(), strict=True)
        self._distance: dict[int, dict[int, float]] = defaultdict(dict)
        for (f, t), impedance in zip(ends, np.abs(branch.z[leaders]).tolist(), strict=True):
            self._distance[f][t] = self._distance[t][f] = impedance
        self._adjacent = {bus: set(near) for bus, near in self._distance.items()}
        # Each chord is (one end, other end, a bus that branches or earlier chords join to both).
        self.chords: list[tuple[int, int, int]] = []
        self.sets: set[tuple[int, ...]] = set()
        self.hubs = np.zeros(0, dtype=np.int64)  # buses that share a block with all neighbours

    def by_size(self) -> list[np.ndarray]:
        """One array of blocks × buses for each size, leaving out blocks that lie within others."""
        kept: dict[int, list[tuple[int, ...]]] = defaultdict(list)
        holders: dict[int, list[set[int]]] = defaultdict(list)
        for buses in sorted(self.sets, key=lambda buses: (-len(buses), buses)):
            members = set(buses)
            if not any(members <= holder for holder in holders[buses[0]]):
                kept[len(buses)].append(buses)
                for bus in buses:
                    holders[bus].append(members)
        return [np.array(blocks) for blocks in kept.values()]

    def work(self) -> int:
        shapes = (buses.shape for buses in self.by_size())
        return sum(count * (size * (2 * size + 1)) ** 2 for count, size in shapes)

    def _add(self, hub: int, others: Iterable[int]) -> None:
        """A block of `hub` and buses that are joined to it."""
        others, distance = sorted(others), self._distance
        for a, b in combinations(others, 2):
            if b not in distance[a]:
                distance[a][b] = distance[b][a] = distance[hub][a] + distance[hub][b]
                self.chords.append((a, b, hub))
        if len(others) > 1:
            self.sets.add(tuple(sorted([hub, *others])))

    def add_bus_blocks(self, hubs: np.ndarray) -> None:
        """A block of each hub and its neighbours. Cliques that are added later contain them."""
        neighbours = [(hub, self._adjacent.get(hub, set()).copy()) for hub in hubs.tolist()]
        for hub, near in neighbours:
            self._add(hub, near)
            for bus in near:
                self._adjacent[bus] |= near - {bus}
        self.hubs = hubs

    def add_cycles(self, cycles: CycleArrays) -> None:
        """Triangulate each cycle by clipping its ears, along chords that exist or are short."""
        distance = self._distance

        def cost(ear: tuple[int, int, int]) -> float:
            before, bus, after = ear
            return (
                0.0 if after in distance[before] else distance[bus][before] + distance[bus][after]
            )

        for cycle in sorted(cycles.split(cycles.bus), key=len):
            ring = list(cycle)
            while len(ring) > 2:
                ears = zip(ring[-1:] + ring[:-1], ring, ring[1:] + ring[:1], strict=True)
                before, bus, after = min(ears, key=cost)
                self._add(bus, (before, after))
                ring.remove(bus)

    def add_cliques(self, largest: int | np.ndarray) -> bool:
        """The cliques of a minimum-degree elimination, and whether they are all there.

        A bus with too many neighbours for a block of `largest` keeps its nearest ones. The size
        may be given per bus.
        """
        adjacent = {bus: set(near) for bus, near in self._adjacent.items()}
        queue = [(len(near), bus) for bus, near in adjacent.items()]
        heapq.heapify(queue)
        complete = True
        while queue:
            degree, hub = heapq.heappop(queue)
            if hub not in adjacent or degree != len(adjacent[hub]):
                continue
            near = sorted(sorted(adjacent.pop(hub)), key=self._distance[hub].__getitem__)
            clique = near[: (largest if isinstance(largest, int) else largest[hub]) - 1]
            complete &= len(clique) == len(near)
            self._add(hub, clique)
            for bus in clique:
                adjacent[bus].update(clique)
            for bus in near:
                adjacent[bus] -= {bus, hub}
                heapq.heappush(queue, (len(adjacent[bus]), bus))
        return complete


def cycle_blocks(branch: Branches, cycles: CycleArrays) -> Blocks:
    blocks = Blocks(branch)
    blocks.add_cycles(cycles)
    return blocks


def clique_blocks(
    branch: Branches, cycles: CycleArrays, largest: int = tuning.CLIQUE_SIZES[-1]
) -> Blocks:
    """Whole cliques if the budget allows; else the largest parts that it does, and the cycles."""
    best = None
    for size in tuning.CLIQUE_SIZES:
        blocks = Blocks(branch)
        whole = blocks.add_cliques(size)
        if not whole:
            blocks.add_cycles(cycles)
        if best and blocks.work() > tuning.CLIQUE_WORK:
            return best
        best = blocks
        if whole or size >= largest:
            break
    return blocks


def bus_block_sizes(branch: Branches, n_buses: int) -> np.ndarray:
    at = np.unique(branch.leader[~branch.is_free])
    return 1 + np.bincount(np.append(branch.from_bus[at], branch.to_bus[at]), minlength=n_buses)


def bus_blocks(
    branch: Branches, cycles: CycleArrays, is_chosen: np.ndarray, is_lean: bool
) -> Blocks:
    """Large blocks at the chosen buses; elsewhere small ones or, if lean, the cycles."""
    blocks, size = Blocks(branch), bus_block_sizes(branch, len(is_chosen))
    around, clique = (0, 1) if is_lean else (tuning.SMALL_BUS_BLOCK, tuning.SMALL_CLIQUE)
    blocks.add_bus_blocks(
        np.flatnonzero(size <= np.where(is_chosen, tuning.LARGEST_BUS_BLOCK, around))
    )
    if not blocks.add_cliques(np.where(is_chosen, tuning.LARGEST_BUS_BLOCK, clique)):
        blocks.add_cycles(cycles)
    return blocks
