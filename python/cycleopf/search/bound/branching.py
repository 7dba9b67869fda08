"""Best-first search, and spatial branch and bound.

Every AC-feasible point under the cutoff lies in the ranges of some open node, and the cutoff
never rises. So the least of the cutoff and of the open nodes' bounds is a bound on the case.
"""

import heapq
from collections.abc import Callable, Iterable
from functools import partial
from itertools import count
from math import inf
from typing import NamedTuple, TypeVar

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.model.cone.ranges import Ranges
from cycleopf.search.bound.nodes import Node, Nodes
from cycleopf.search.bound.scores import Split

T = TypeVar("T")


def best_first(
    first: Iterable[tuple[float, T]],
    expand: Callable[[T], Iterable[tuple[float, T]] | None],
    goes_on: Callable[[float], bool],
) -> None:
    """Replace the node of least value by those that `expand` makes of it, until it makes None.

    Before each step, `goes_on` is shown the least value: +inf if no node is left.
    """
    queue: list[tuple[float, int, T]] = []
    serial = count()
    nodes: Iterable[tuple[float, T]] | None = first
    while nodes is not None:
        for value, node in nodes:
            heapq.heappush(queue, (value, next(serial), node))
        if not (goes_on(queue[0][0] if queue else inf) and queue):
            return
        nodes = expand(heapq.heappop(queue)[-1])


class _Open(NamedTuple):
    bound: float
    ranges: Ranges
    split: Split | None


def branch_and_bound(nodes: Nodes, root: Node) -> None:
    """Split the node of least bound and solve its halves side by side, while `progress` goes on."""
    progress, splits = nodes.progress, count()

    def opened(node: Node) -> list[tuple[float, _Open]]:
        if node.ranges is None:
            return []
        gap = progress.gap(node.lower_bound)
        split = node.scores.split(gap) if node.scores else _halved(node.ranges)
        if split is None:
            nodes.search_from(node)
        return [(node.lower_bound, _Open(node.lower_bound, node.ranges, split))]

    def expand(node: _Open) -> list[tuple[float, _Open]] | None:
        bound, ranges, split = node
        if split is None:  # its bound is as high as these relaxations go
            return None
        halves = progress.run.in_threads(
            partial(nodes.solve, root.blocks, ranges.within(np.array([split.column]), side), bound)
            for side in np.array([[[-inf], [split.at]], [[split.at], [inf]]])
        )
        found = []
        for half in halves:
            progress.work += half.proof.work
            found += opened(half)
        if next(splits) % tuning.LOCAL_SEARCH_SPLITS == 0:
            nodes.search_from(min(halves, key=lambda half: half.lower_bound))
        return found

    def goes_on(least: float) -> bool:
        if (bound := min(least, progress.cutoff)) > root.lower_bound or least == inf:
            progress.offer("branching", bound)
        return progress.goes_on

    best_first(opened(root), expand, goes_on)


def _halved(ranges: Ranges) -> Split | None:
    """With no point to go by, the widest range of a bus's voltage or injection."""
    buses = Affine.stack([ranges.equations.u, *ranges.equations.injection])
    width = np.nan_to_num(ranges.width(buses), posinf=0.0)
    k = width.argmax()
    return Split(int(buses.column[k]), ranges[buses][:, k].mean()) if width[k] > 1e-3 else None
