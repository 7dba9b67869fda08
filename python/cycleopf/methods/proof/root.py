"""All that is done before the ranges are split: more bus caps, and rounds of probes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from cycleopf.methods.proof.nodes import Node, Nodes
from cycleopf.methods.proof.tightening import by_probes
from cycleopf.model.cone.blocks import Blocks, star_blocks, star_sizes
from cycleopf.model.cone.neighbourhood import Reach, Whole
from cycleopf.model.cone.ranges import Ranges
from cycleopf.network.cycles import CycleArrays


class _Effort(NamedTuple):
    reach: Reach
    worth: float  # the share of the way to the ceiling that one solve's work must bring
    patience: int  # so many rounds in a row may fall short of that


_NEAR = (_Effort(Reach(40, 1e4), 0.01, 1), _Effort(Reach(300, 1e4), 0.01, 1))
_FAR = (_Effort(Reach(300, 8e5), 0.001, 3),)
_LARGE = (_Effort(Reach(40, 3e4), 0.02, 1), _Effort(Reach(200, 2e5), 0.005, 2))
FEW_BRANCHES = 1000
_LIGHT, _HEAVY = (2e5, 6e5), (2e6, 5e6)  # the `Blocks.work` that each stage of stars may add
_WORTH_A_STAGE = 0.15  # share of the way to the ceiling
_WORTH_A_PROBE = 0.08  # of `Slack.blame`
_SOLVES_A_ROUND = 3  # the probes of a round take the work of about so many


class Root:
    """Probes use the relaxation `light`. Their ranges also serve `heavy`, if that proves more."""

    def __init__(self, nodes: Nodes, cycles: CycleArrays, ranges: Ranges, is_lean: bool) -> None:
        self.nodes, self.progress = nodes, nodes.progress
        self.branch = nodes.problem.network.branch
        self.ranges: Ranges | None = ranges
        self.heavy: Node | None = None
        self._heat, self._chosen = np.zeros(len(nodes.centre)), 0
        self._visits: defaultdict[int, float] = defaultdict(float)
        self._blocks = partial(star_blocks, self.branch, cycles, is_lean=is_lean)
        self._latest = self._blocks(self._heat > 0)
        self._base_work = self._latest.work()
        self.light = self._solve(self._latest)
        nodes.search_from(self.light)

    def tightened(self) -> Node:
        if len(self.branch) < FEW_BRANCHES:
            self.light = self._with_more_stars(_LIGHT) or self.light
            self._probe(_NEAR)
        else:  # a probe's part is then far smaller than the whole
            self._probe(_LARGE)
        self.heavy = self._with_more_stars(_HEAVY)
        self._probe(_FAR)
        node = self.light
        if self.heavy and self.progress.goes_on:
            node = self._solve(self.heavy.blocks)
        return replace(node, least=self.progress.least, ranges=self.ranges)

    def _solve(self, blocks: Blocks) -> Node:
        progress = self.progress
        node = self.nodes.solve(blocks, self.ranges, progress.least)
        self.ranges, progress.work = node.ranges, progress.work + node.proof.work
        progress.offer("tightening", min(node.least, progress.ceiling))
        return node

    def _gain(self, old: Node, new: Node) -> float:
        """The share of the way to the ceiling, by their own relaxations."""
        if old.proof.least == -inf:
            return inf if new.proof.least > -inf else 0.0
        return (new.proof.least - old.proof.least) / max(self.progress.room(old.proof.least), 1e-12)

    def _with_more_stars(self, stages: tuple[float, ...]) -> Node | None:
        """Give more buses a cap, the hottest first. Returns the last stage that was worth it."""
        progress, heat, best, last = self.progress, self._heat, None, self.light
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
            gain, is_cheap = self._gain(best or self.light, last), last.blocks.work() < _LIGHT[0]
            if gain > _WORTH_A_STAGE or is_cheap:
                best = last
            elif stages is _HEAVY and gain < _WORTH_A_STAGE / 2:
                break
        return best

    def _probe(self, efforts: tuple[_Effort, ...]) -> None:
        progress, heavy_at = self.progress, self.progress.work
        for reach, worth, patience in efforts:
            misses = 0
            while progress.goes_on and self.light.slack and misses < patience:
                earlier, work = self.light, progress.work
                self._round(reach)
                if progress.run.expired:
                    return
                self.light = self._solve(earlier.blocks)
                solves = (progress.work - work) / earlier.proof.work
                misses = misses + 1 if self._gain(earlier, self.light) < worth * solves else 0
                if (heavy := self.heavy) and progress.goes_on:
                    # What the probes have found counts only once `heavy` is solved with it.
                    rest = (progress.work - work + heavy.proof.work) * progress.seconds_a_work
                    is_last_chance = progress.run.remaining < rest
                    if is_last_chance or progress.work - heavy_at > 3 * heavy.proof.work:
                        self.heavy, heavy_at = self._solve(heavy.blocks), progress.work

    def _round(self, reach: Reach) -> None:
        """Probe the most promising places, less so those that were probed lately."""
        progress, visits, slack, proof = (
            self.progress,
            self._visits,
            self.light.slack,
            self.light.proof,
        )
        assert slack and self.ranges
        keys, wanted = slack.caps.known[0].column.tolist(), slack.blame > _WORTH_A_PROBE
        promise = slack.promise(progress.room(proof.least)) * wanted.any(axis=0)
        order = np.argsort(-promise / [(1 + visits[key]) ** 2 for key in keys], kind="stable")
        for key in keys:
            visits[key] *= 0.8
        whole = Whole(slack.model, slack.x, proof.multipliers, progress.ceiling)
        enough = progress.work + _SOLVES_A_ROUND * proof.work
        for first in range(0, len(order), 4):
            batch = order[first : first + 4]
            self.ranges, work = by_probes(whole, self.ranges, batch, wanted, reach, progress.run)
            for place in batch.tolist():
                visits[keys[place]] += 1
            progress.work += work
            if progress.work > enough or progress.run.expired:
                break


def _growing(start: int, end: int) -> Iterator[int]:
    while start < end:
        start = min(max(8, int(1.3 * start)), end)
        yield start
