"""All that is done before the ranges are split: more bus blocks, and rounds of bound tightening."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

import numpy as np

from cycleopf import tuning
from cycleopf.model.cone.blocks import Blocks, bus_block_sizes, bus_blocks
from cycleopf.model.cone.neighbourhood import SolvedRelaxation
from cycleopf.model.cone.ranges import Ranges
from cycleopf.network.cycles import CycleArrays
from cycleopf.search.bound.nodes import Node, Nodes
from cycleopf.search.bound.tightening import BoundTightening


class Root:
    """`node` is the relaxation that tightening uses: the largest that was worth its work."""

    def __init__(self, nodes: Nodes, cycles: CycleArrays, ranges: Ranges, is_lean: bool) -> None:
        self.nodes, self.progress = nodes, nodes.progress
        self.branch = self.progress.problem.network.branch
        self.ranges: Ranges | None = ranges
        self._score, self._chosen = np.zeros(len(self.progress.centre)), 0  # of the buses
        self._visits: defaultdict[int, float] = defaultdict(float)
        self._tightening: BoundTightening | None = None
        self._seconds = inf  # of the last solve
        self._blocks = partial(bus_blocks, self.branch, cycles, is_lean=is_lean)
        self._latest = self._blocks(self._score > 0)
        self._base_work = self._latest.work()
        self.node = self._solve(self._latest)
        nodes.search_from(self.node)

    def tightened(self) -> Node:
        is_small = len(self.branch) < tuning.FEW_BRANCHES
        states = len(self.progress.problem.network.hours)
        if len(self.branch) < states * tuning.FEW_BRANCHES:  # blocks stay within their small states
            light = states * np.array(tuning.LIGHT_BUS_BLOCKS)
            self._add_bus_blocks(tuple(light.clip(max=tuning.HEAVY_BUS_BLOCKS)))
        self._tighten(tuning.TIGHTEN_FIRST if is_small else tuning.TIGHTEN_LARGE)
        if _is_cheap(self.node):
            self._tighten(tuning.TIGHTEN_WHILE_CHEAP)
        self._add_bus_blocks(tuning.HEAVY_BUS_BLOCKS)
        self._tighten(tuning.TIGHTEN_AGAIN if is_small else tuning.TIGHTEN_LARGE)
        self._tighten(tuning.TIGHTEN_LAST)
        return replace(self.node, lower_bound=self.progress.lower_bound, ranges=self.ranges)

    def _solve(self, blocks: Blocks) -> Node:
        progress, began = self.progress, self.progress.run.elapsed
        solve = partial(self.nodes.solve, blocks, self.ranges, progress.lower_bound)
        if self._tightening and self.ranges:  # it goes on meanwhile, on the other core
            work = self.node.proof.work * blocks.work() / max(self.node.blocks.work(), 1)
            tighten = partial(self._tightening.advance, 0, self.ranges, 0.8 * work)
            tasks: list[Callable[[], Any]] = [solve, tighten]
            node, (found, _) = progress.run.in_threads(tasks)
            self.ranges = node.ranges and node.ranges.shared_with(found)
        else:
            node = solve()
            self.ranges = node.ranges
        progress.work, self._seconds = progress.work + node.proof.work, progress.run.elapsed - began
        progress.offer("tightening", min(node.lower_bound, progress.cutoff), node.proof)
        return node

    def _gain(self, old: Node, new: Node) -> float:
        """The share of the gap that is closed, by their own relaxations."""
        before, after = old.proof.lower_bound, new.proof.lower_bound
        if before == -inf:
            return inf if after > -inf else 0.0
        return (after - before) / max(self.progress.gap(before), 1e-12)

    def _add_bus_blocks(self, stages: tuple[float, ...]) -> None:
        """Give more buses a block, the worst first. Keep the last stage that was worth it."""
        progress, score, last = self.progress, self._score, self.node
        for extra in stages:
            allowed, earlier = self._base_work + extra, self._latest
            if not (progress.goes_on and last.scores):
                break
            if extra < 0.3 * self._base_work or progress.work + 2.5e-6 * allowed > progress.budget:
                continue
            score += last.scores.bus_violation / bus_block_sizes(self.branch, len(score)) ** 2
            rank = (-score).argsort(kind="stable").argsort()
            for count in _growing(self._chosen, len(score)):
                larger = self._blocks(rank < count)
                if larger.work() > allowed:
                    break
                self._latest, self._chosen = larger, count
            latest = self._latest
            if np.array_equal(latest.hubs, earlier.hubs) and latest.sets == earlier.sets:
                continue
            last = self._solve(latest)
            self.nodes.search_from(last)
            gain = self._gain(self.node, last)
            if gain > tuning.WORTH_A_STAGE or _is_cheap(last):
                self.node = last
            elif stages is tuning.HEAVY_BUS_BLOCKS and gain < tuning.WORTH_A_STAGE / 2:
                break

    def _tighten(self, stages: Sequence[tuning.TighteningStage]) -> None:
        progress = self.progress
        for size, worth, most_misses in stages:
            misses = 0
            while progress.goes_on and self.node.scores and misses < most_misses:
                earlier, work = self.node, progress.work
                self._round(size)
                if progress.run.expired:
                    return
                self.node = self._solve(earlier.blocks)
                solves = (progress.work - work) / earlier.proof.work
                misses = misses + 1 if self._gain(earlier, self.node) < worth * solves else 0

    def _round(self, size: tuning.NeighbourhoodSize) -> None:
        """Tighten at the places with the best scores, less so those that were visited lately."""
        progress, visits = self.progress, self._visits
        scores, proof, ranges = self.node.scores, self.node.proof, self.ranges
        assert scores and ranges
        if earlier := self._tightening:
            for key in earlier.whole.model.overestimators.known[0].column[earlier.visited].tolist():
                visits[key] += 1
        keys = scores.overestimators.known[0].column.tolist()
        score = scores.tightening_score(progress.gap(proof.lower_bound))
        order = np.argsort(-score / [(1 + visits[key]) ** 2 for key in keys], kind="stable")
        for key in keys:
            visits[key] *= 0.8
        whole = SolvedRelaxation(scores.model, scores.x, proof.multipliers, progress.cutoff)
        shares = np.where(scores.shares > tuning.WORTH_TIGHTENING, scores.shares, 0.0)
        self._tightening = tightening = BoundTightening(whole, order, shares, size, progress.run)
        # What it finds counts only if there is time for the solve after it.
        solves = min(tuning.SOLVES_A_ROUND / 2, progress.run.remaining / self._seconds - 1.4)
        lanes = (partial(tightening.advance, lane, ranges, solves * proof.work) for lane in (0, 1))
        (one, work), (other, more) = progress.run.in_threads(lanes)
        self.ranges, progress.work = one.shared_with(other), progress.work + work + more


def _is_cheap(node: Node) -> bool:
    return node.blocks.work() < tuning.LIGHT_BUS_BLOCKS[0]


def _growing(start: int, end: int) -> Iterator[int]:
    while start < end:
        start = min(max(8, int(1.3 * start)), end)
        yield start
