"""Spatial branch and bound.

Every AC-feasible point under the cutoff lies in the ranges of some open node, and the cutoff
never rises. So the least of the cutoff and of the open nodes' bounds is a bound on the case.
"""

import heapq
from functools import partial
from itertools import count
from math import inf

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.model.cone.ranges import Ranges
from cycleopf.search.bound.nodes import Node, Nodes
from cycleopf.search.bound.scores import Split


def branch_and_bound(nodes: Nodes, root: Node) -> None:
    """Split the node of least bound and solve its halves side by side, while `progress` goes on."""
    progress, serial = nodes.progress, count()
    queue: list[tuple[float, int, Ranges, Split | None]] = []

    def add(node: Node) -> None:
        if node.ranges is None:
            return
        split = (
            node.scores.split(progress.gap(node.lower_bound))
            if node.scores
            else _halved(node.ranges)
        )
        if split is None:
            nodes.search_from(node)
        heapq.heappush(queue, (node.lower_bound, next(serial), node.ranges, split))

    add(root)
    for splits in count():
        bound = min(queue[0][0] if queue else inf, progress.cutoff)
        if bound > root.lower_bound or not queue:
            progress.offer("branching", bound)
        if not (progress.goes_on and queue):
            return
        bound, _, ranges, split = heapq.heappop(queue)
        if split is None:  # its bound is as high as these relaxations go
            return
        halves = progress.run.in_threads(
            partial(nodes.solve, root.blocks, ranges.within(np.array([split.column]), side), bound)
            for side in np.array([[[-inf], [split.at]], [[split.at], [inf]]])
        )
        for half in halves:
            progress.work += half.proof.work
            add(half)
        if splits % tuning.LOCAL_SEARCH_SPLITS == 0:
            nodes.search_from(min(halves, key=lambda half: half.lower_bound))


def _halved(ranges: Ranges) -> Split | None:
    """With no point to go by, the widest range of a bus's voltage or injection."""
    buses = Affine.stack([ranges.equations.u, *ranges.equations.injection])
    width = np.nan_to_num(ranges.width(buses), posinf=0.0)
    k = width.argmax()
    return Split(int(buses.column[k]), ranges[buses][:, k].mean()) if width[k] > 1e-3 else None
