"""All that is done before the ranges are split: more bus caps, and rounds of probes."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any, NamedTuple

import numpy as np

from cycleopf.methods.proof.nodes import Node, Nodes
from cycleopf.methods.proof.tightening import Probes
from cycleopf.model.cone.blocks import Blocks, star_blocks, star_sizes
from cycleopf.model.cone.neighbourhood import Reach, Whole
from cycleopf.model.cone.ranges import Ranges
from cycleopf.network.cycles import CycleArrays


class _Effort(NamedTuple):
    reach: Reach
    worth: float  # the share of the way to the ceiling that one solve's work must bring
    patience: int  # so many rounds in a row may fall short of that


# In the order of use. On a large network a probe's part is far smaller than the whole.
_NEAR = (_Effort(Reach(40, 1e4), 0.02, 1), _Effort(Reach(300, 1e4), 0.02, 1))
_WHILE_CHEAP = (_Effort(Reach(300, 8e5), 0.005, 2),)
_NEAR_AGAIN = (_Effort(Reach(300, 1e4), 0.01, 1),)
_FAR = (_Effort(Reach(300, 8e5), 0.001, 3),)
_LARGE = (_Effort(Reach(40, 3e4), 0.02, 1), _Effort(Reach(200, 2e5), 0.005, 2))
FEW_BRANCHES = 1000
_LIGHT, _HEAVY = (2e5, 6e5), (2e6, 5e6)  # the `Blocks.work` that each stage of stars may add
_WORTH_A_STAGE = 0.15  # share of the way to the ceiling
_WORTH_A_PROBE = 0.08  # of `Slack.blame`
_SOLVES_A_ROUND = 3  # the probes of a round take the work of about so many


class Root:
    """`node` is the relaxation that the probes use: the largest that was worth its work."""

    def __init__(self, nodes: Nodes, cycles: CycleArrays, ranges: Ranges, is_lean: bool) -> None:
        self.nodes, self.progress = nodes, nodes.progress
        self.branch = nodes.problem.network.branch
        self.ranges: Ranges | None = ranges
        self._heat, self._chosen = np.zeros(len(nodes.centre)), 0
        self._visits: defaultdict[int, float] = defaultdict(float)
        self._probes: Probes | None = None
        self._seconds = inf  # of the last solve
        self._blocks = partial(star_blocks, self.branch, cycles, is_lean=is_lean)
        self._latest = self._blocks(self._heat > 0)
        self._base_work = self._latest.work()
        self.node = self._solve(self._latest)
        nodes.search_from(self.node)

    def tightened(self) -> Node:
        is_small = len(self.branch) < FEW_BRANCHES
        if is_small:
            self._add_stars(_LIGHT)
        self._probe(_NEAR if is_small else _LARGE)
        if _is_cheap(self.node):
            self._probe(_WHILE_CHEAP)
        self._add_stars(_HEAVY)
        self._probe(_NEAR_AGAIN if is_small else _LARGE)
        self._probe(_FAR)
        return replace(self.node, least=self.progress.least, ranges=self.ranges)

    def _solve(self, blocks: Blocks) -> Node:
        progress, began = self.progress, self.progress.run.elapsed
        solve = partial(self.nodes.solve, blocks, self.ranges, progress.least)
        if self._probes and self.ranges:  # they go on meanwhile, on the other core
            work = self.node.proof.work * blocks.work() / max(self.node.blocks.work(), 1)
            probe = partial(self._probes.advance, 0, self.ranges, 0.8 * work)
            tasks: list[Callable[[], Any]] = [solve, probe]
            node, (found, _) = progress.run.in_threads(tasks)
            self.ranges = node.ranges and node.ranges.shared_with(found)
        else:
            node = solve()
            self.ranges = node.ranges
        progress.work, self._seconds = progress.work + node.proof.work, progress.run.elapsed - began
        progress.offer("tightening", min(node.least, progress.ceiling))
        return node

    def _gain(self, old: Node, new: Node) -> float:
        """The share of the way to the ceiling, by their own relaxations."""
        if old.proof.least == -inf:
            return inf if new.proof.least > -inf else 0.0
        return (new.proof.least - old.proof.least) / max(self.progress.room(old.proof.least), 1e-12)

    def _add_stars(self, stages: tuple[float, ...]) -> None:
        """Give more buses a cap, the hottest first. Keep the last stage that was worth it."""
        progress, heat, last = self.progress, self._heat, self.node
        for extra in stages:
            allowed, earlier = self._base_work + extra, self._latest
            if not (progress.goes_on and last.slack):
                break
            if extra < 0.3 * self._base_work or progress.work + 2.5e-6 * allowed > progress.budget:
                continue
            heat += last.slack.heat / star_sizes(self.branch, len(heat)) ** 2
            rank = (-heat).argsort(kind="stable").argsort()
            for count in _growing(self._chosen, len(heat)):
                larger = self._blocks(rank < count)
                if larger.work() > allowed:
                    break
                self._latest, self._chosen = larger, count
            if (
                np.array_equal(self._latest.hubs, earlier.hubs)
                and self._latest.sets == earlier.sets
            ):
                continue
            last = self._solve(self._latest)
            self.nodes.search_from(last)
            gain = self._gain(self.node, last)
            if gain > _WORTH_A_STAGE or _is_cheap(last):
                self.node = last
            elif stages is _HEAVY and gain < _WORTH_A_STAGE / 2:
                break

    def _probe(self, efforts: tuple[_Effort, ...]) -> None:
        progress = self.progress
        for reach, worth, patience in efforts:
            misses = 0
            while progress.goes_on and self.node.slack and misses < patience:
                earlier, work = self.node, progress.work
                self._round(reach)
                if progress.run.expired:
                    return
                self.node = self._solve(earlier.blocks)
                solves = (progress.work - work) / earlier.proof.work
                misses = misses + 1 if self._gain(earlier, self.node) < worth * solves else 0

    def _round(self, reach: Reach) -> None:
        """Probe the most promising places, less so those that were probed lately."""
        progress, visits = self.progress, self._visits
        slack, proof, ranges = self.node.slack, self.node.proof, self.ranges
        assert slack and ranges
        if earlier := self._probes:
            for key in earlier.whole.model.caps.known[0].column[earlier.visited].tolist():
                visits[key] += 1
        keys = slack.caps.known[0].column.tolist()
        promise = slack.promise(progress.room(proof.least))
        order = np.argsort(-promise / [(1 + visits[key]) ** 2 for key in keys], kind="stable")
        for key in keys:
            visits[key] *= 0.8
        whole = Whole(slack.model, slack.x, proof.multipliers, progress.ceiling)
        blame = np.where(slack.blame > _WORTH_A_PROBE, slack.blame, 0.0)
        self._probes = probes = Probes(whole, order, blame, reach, progress.run)
        # What the probes find counts only if there is time for the solve after them.
        solves = min(_SOLVES_A_ROUND / 2, progress.run.remaining / self._seconds - 1.4)
        enough = solves * proof.work
        lanes = (partial(probes.advance, lane, ranges, enough) for lane in (0, 1))
        (one, work), (other, more) = progress.run.in_threads(lanes)
        self.ranges, progress.work = one.shared_with(other), progress.work + work + more


def _is_cheap(node: Node) -> bool:
    return node.blocks.work() < _LIGHT[0]


def _growing(start: int, end: int) -> Iterator[int]:
    while start < end:
        start = min(max(8, int(1.3 * start)), end)
        yield start
