"""Spatial branch and bound: narrow the ranges of the whole case, then split them.

Every AC-feasible point under the ceiling lies in the ranges of some open node, and the ceiling
never rises. So the least of the ceiling and of the open nodes' bounds is a bound on the case.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from math import inf

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.methods.proof.progress import Progress
from cycleopf.methods.proof.relaxation import Proof, prove
from cycleopf.methods.proof.slack import Slack, Split
from cycleopf.methods.proof.tightening import by_prices, by_probes
from cycleopf.model.cone.blocks import Blocks, star_blocks, star_sizes
from cycleopf.model.cone.narrowed import Narrowed
from cycleopf.model.cone.neighbourhood import Reach, Whole
from cycleopf.model.cone.problem import ConeProblem
from cycleopf.model.cone.ranges import Ranges
from cycleopf.network.cycles import CycleArrays

_STAR_WORK = (2e5, 6e5, 2e6, 5e6)  # what the blocks of each stage may add to those of the first
_REACHES = (Reach(40, 1e4), Reach(300, 1e5), Reach(300, 1e6))
_WORTH_A_STAGE, _WORTH_A_ROUND = 0.15, 0.05  # shares of the way to the ceiling
_SEARCH_EVERY = 4  # splits


@dataclass(frozen=True)
class Node:
    least: float
    ranges: Ranges | None = None  # None if they hold nothing under the ceiling
    proof: Proof | None = None
    slack: Slack | None = None  # None if the solver gave no point


class BranchAndBound:
    def __init__(
        self, problem: ConeProblem, centre: np.ndarray, cycles: CycleArrays, progress: Progress
    ) -> None:
        self.cycles = cycles
        self.problem, self.centre, self.progress, self.run = problem, centre, progress, progress.run

    def close(self, ranges: Ranges) -> None:
        """Raise the bound for as long as `progress` goes on and there is something to split."""
        blocks, root = self._choose_blocks(ranges)
        root = self._tighten(blocks, root)
        if self.progress.goes_on:
            self._branch(blocks, root)

    def _solve(self, blocks: Blocks, ranges: Ranges | None, least: float) -> Node:
        """`least` is known to hold in these ranges. Threads share this, so it changes nothing."""
        progress = self.progress
        with self.run.stage("assemble"):
            if (ranges := ranges and ranges.propagated()) is None:
                return Node(inf)
            model = Narrowed(self.problem, blocks, self.centre, ranges)
        size = max(abs(least), 1.0) if least > -inf else 1.0
        tolerance = float(np.clip(2e-4 * progress.room(least) / size, 1e-8, 1e-5))
        proof = prove(model, self.run, tolerance, f"{progress.title} narrowed ranges,")
        if (least := max(least, proof.least)) >= progress.ceiling:
            return Node(least, None, proof)
        if proof.x is None:
            return Node(least, ranges, proof)
        ranges = by_prices(model, proof.multipliers, progress.ceiling)
        return Node(least, ranges, proof, Slack(model, proof.x, proof.multipliers))

    def _solve_root(self, blocks: Blocks, ranges: Ranges | None) -> Node:
        progress = self.progress
        root = self._solve(blocks, ranges, progress.least)
        progress.work += root.proof.work if root.proof else 0.0
        progress.offer("tightening", min(root.least, progress.ceiling))
        return root

    def _search_from(self, node: Node) -> None:
        if node.slack and node.proof and not (self.progress.is_reached or self.run.expired):
            self.progress.search_from(node.slack.model, node.slack.x, node.proof.multipliers)

    def _choose_blocks(self, ranges: Ranges) -> tuple[Blocks, Node]:
        """Give ever more buses a whole star, the hottest first, for as long as that pays."""
        progress, branch, cycles = self.progress, self.problem.network.branch, self.cycles
        heat, chosen = np.zeros(len(self.centre)), 0
        blocks = tried = star_blocks(branch, cycles, heat > 0)
        root = last = self._solve_root(blocks, ranges)
        self._search_from(root)
        base, failures = blocks.work(), 0
        for extra in _STAR_WORK:
            if not (progress.goes_on and last.slack and chosen < len(heat) and failures < 2):
                break
            if extra < 0.3 * base or progress.work + 2.5e-6 * (base + extra) > progress.budget:
                continue
            heat += last.slack.heat(progress.best.price if progress.best else None)
            rank, earlier = (-heat / star_sizes(branch, len(heat)) ** 2).argsort(kind="stable").argsort(), tried
            for size in _growing(chosen, len(heat)):
                larger = star_blocks(branch, cycles, rank < size)
                if larger.work() > base + extra:
                    break
                tried, chosen = larger, size
            if tried.sets == earlier.sets:
                continue
            last = self._solve_root(tried, last.ranges)
            self._search_from(last)
            if last.ranges is None or self._gain(root, last) > _WORTH_A_STAGE or base + extra < 3e5:
                blocks, root, failures = tried, last, 0
            else:
                failures += 1
        return blocks, root

    def _gain(self, old: Node, new: Node) -> float:
        """By their own relaxations, since `least` also holds what others have proved."""
        if not (old.proof and new.proof and old.proof.least > -inf):
            return inf
        return (new.proof.least - old.proof.least) / max(self.progress.room(old.proof.least), 1e-12)

    def _tighten(self, blocks: Blocks, root: Node) -> Node:
        """Rounds of probes at the most promising places, with a longer reach when they stall."""
        progress, visits = self.progress, np.zeros(0)
        for reach in _REACHES:
            places, misses = 4, 0
            while progress.goes_on and root.ranges and root.proof and root.slack and misses < 2:
                model, x = root.slack.model, root.slack.x
                if not len(visits):
                    visits = np.zeros(root.ranges.limits.shape[1])
                key = model.caps.known[0].column
                promise = root.slack.promise(progress.room(root.least)) / (1 + visits[key]) ** 2
                order = np.argsort(-promise, kind="stable")
                whole = Whole(model, x, root.proof.multipliers, progress.ceiling)
                ranges, work, done = root.ranges, 0.0, 0
                visits *= 0.7
                # The probes of a round take a few times the work of the solve that follows them.
                while done < len(order) and work < 3 * root.proof.work:
                    batch = order[done : done + places]
                    ranges, spent = by_probes(whole, ranges, batch, reach, self.run)
                    visits[key[batch]] += 1
                    work, done = work + spent, done + places
                progress.work += work
                earlier, root = root, self._solve_root(blocks, ranges)
                misses = misses + 1 if self._gain(earlier, root) < _WORTH_A_ROUND else 0
        return root

    def _branch(self, blocks: Blocks, root: Node) -> None:
        """Split the node of least bound, and solve its halves side by side."""
        progress, serial = self.progress, count()
        nodes: list[tuple[float, int, Ranges, Split | None]] = []

        def add(node: Node) -> None:
            if node.ranges is None:
                return
            if node.slack:
                split = node.slack.split(progress.room(node.least))
                if split is None:
                    self._search_from(node)
            else:
                split = _halved(node.ranges)
            heapq.heappush(nodes, (node.least, next(serial), node.ranges, split))

        add(root)
        for splits in count():
            least = min(nodes[0][0] if nodes else inf, progress.ceiling)
            if least * progress.scale > progress.bound.value:
                progress.offer("branching", least)
            if not (progress.goes_on and nodes):
                return
            least, _, ranges, split = heapq.heappop(nodes)
            if split is None:  # its bound is as high as these relaxations go
                return
            halves = self.run.in_threads(
                partial(self._solve, blocks, ranges.within(np.array([split.column]), side), least)
                for side in np.array([[[-inf], [split.at]], [[split.at], [inf]]])
            )
            for half in halves:
                progress.work += half.proof.work if half.proof else 0.005
                add(half)
            if splits % _SEARCH_EVERY == 0:
                self._search_from(min(halves, key=lambda half: half.least))


def _halved(ranges: Ranges) -> Split | None:
    """With no point to go by, the widest range of a bus's voltage or injection."""
    buses = Affine.stack([ranges.equations.u, *ranges.equations.injection])
    width = np.nan_to_num(ranges.width(buses), posinf=0.0)
    k = width.argmax()
    return Split(int(buses.column[k]), ranges[buses][:, k].mean()) if width[k] > 1e-3 else None


def _growing(start: int, end: int) -> Iterator[int]:
    while start < end:
        start = min(max(8, int(1.3 * start)), end)
        yield start
