"""The relaxation on one set of ranges: a node of the search."""

from dataclasses import dataclass
from math import inf

import numpy as np

from cycleopf.methods.proof.progress import Progress
from cycleopf.methods.proof.relaxation import Proof, prove
from cycleopf.methods.proof.slack import Slack
from cycleopf.methods.proof.tightening import by_prices
from cycleopf.model.cone.blocks import Blocks
from cycleopf.model.cone.narrowed import Narrowed
from cycleopf.model.cone.problem import ConeProblem
from cycleopf.model.cone.ranges import Ranges

_NO_POINT = Proof(inf, None, False, np.zeros(0), 0.005)  # as interval arithmetic may show


@dataclass(frozen=True)
class Node:
    least: float  # also by what was known before `proof`
    blocks: Blocks
    proof: Proof
    ranges: Ranges | None = None  # None if they hold nothing under the ceiling
    slack: Slack | None = None  # None if the solver gave no point


@dataclass(frozen=True)
class Nodes:
    problem: ConeProblem
    centre: np.ndarray
    progress: Progress

    def solve(self, blocks: Blocks, ranges: Ranges | None, least: float) -> Node:
        """`least` is known to hold in these ranges. Threads share this, so it changes nothing."""
        progress, run = self.progress, self.progress.run
        with run.stage("assemble"):
            if (ranges := ranges and ranges.propagated()) is None:
                return Node(inf, blocks, _NO_POINT)
            model = Narrowed(self.problem, blocks, self.centre, ranges)
        size = max(abs(least), 1.0) if least > -inf else 1.0
        tolerance = float(np.clip(2e-4 * progress.room(least) / size, 1e-8, 1e-5))
        proof = prove(model, run, tolerance, f"{progress.title} narrowed ranges,")
        if (least := max(least, proof.least)) >= progress.ceiling:
            return Node(least, blocks, proof)
        if proof.x is None:
            return Node(least, blocks, proof, ranges)
        ranges = by_prices(model, proof.multipliers, progress.ceiling)
        price = progress.best.price if progress.best else None
        return Node(least, blocks, proof, ranges, Slack(model, proof.x, proof.multipliers, price))

    def search_from(self, node: Node) -> None:
        progress = self.progress
        if node.slack and not (progress.is_reached or progress.run.expired):
            progress.search_from(node.slack.model, node.slack.x, node.proof.multipliers)
