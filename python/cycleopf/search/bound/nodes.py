"""The relaxation on one set of ranges: a node of the search."""

from dataclasses import dataclass
from math import inf

import numpy as np

from cycleopf.model.cone.blocks import Blocks
from cycleopf.model.cone.narrowed import Narrowed
from cycleopf.model.cone.ranges import Ranges
from cycleopf.search.bound.progress import ConeProgress
from cycleopf.search.bound.relaxation import Proof, prove
from cycleopf.search.bound.scores import Scores
from cycleopf.search.bound.tightening import by_prices

_NO_POINT = Proof(inf, inf, None, False, np.zeros(0), 0.005)  # as interval arithmetic may show


@dataclass(frozen=True)
class Node:
    lower_bound: float  # also by what was known before `proof`
    blocks: Blocks
    proof: Proof
    ranges: Ranges | None = None  # None if they hold nothing under the cutoff
    scores: Scores | None = None  # None if the solver gave no point


@dataclass(frozen=True)
class Nodes:
    progress: ConeProgress

    def solve(self, blocks: Blocks, ranges: Ranges | None, bound: float) -> Node:
        """`bound` is known to hold in these ranges. Threads share this, so it changes nothing."""
        progress, run = self.progress, self.progress.run
        with run.stage("assemble"):
            if (ranges := ranges and ranges.propagated()) is None:
                return Node(inf, blocks, _NO_POINT)
            model = Narrowed(progress.problem, blocks, progress.centre, ranges)
        size = (
            max(abs(bound - progress.problem.objective.constant / progress.scale), 1.0)
            if bound > -inf
            else 1.0
        )
        tolerance = float(np.clip(2e-4 * progress.gap(bound) / size, 1e-8, 1e-5))
        proof = prove(model, run, tolerance, f"{progress.title} narrowed ranges,")
        if (bound := max(bound, proof.lower_bound)) >= progress.cutoff:
            return Node(bound, blocks, proof)
        if proof.x is None:
            return Node(bound, blocks, proof, ranges)
        ranges = by_prices(model, proof.multipliers, progress.cutoff)
        return Node(
            bound, blocks, proof, ranges, Scores(model, proof.x, proof.multipliers, progress.price)
        )

    def search_from(self, node: Node) -> None:
        progress = self.progress
        if node.scores and not (progress.is_reached or progress.run.expired):
            progress.search_from(node.scores.model, node.scores.x, node.proof.multipliers)
