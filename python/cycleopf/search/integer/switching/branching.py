"""Branch and bound over the topologies, the set with the lowest bound first.

A split opens or closes one branch, and the rules decide what follows: the last path to a bus stays
closed, and in a radial network the last branch of a cycle opens. A set of just one topology is
solved as a candidate, and then proved like any other study.
"""

import heapq
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.search.integer.switching.relaxation import Relaxed, relax
from cycleopf.search.integer.switching.trials import Trials
from cycleopf.study.switching import Topologies


class _Node(NamedTuple):
    bound: float
    number: int  # among equal bounds the newest comes first
    topologies: Topologies
    relaxed: Relaxed | None  # None while it has only its parent's bound
    proof_work: float = tuning.PROOF_SHARE * tuning.BUDGET


class BranchAndBound:
    def __init__(self, trials: Trials) -> None:
        self.trials, self.switching, self.candidates = trials, trials.switching, trials.candidates
        self._nodes: list[_Node] = []
        self._numbers, self._splits = count(0, -1), 0
        self._floor = inf  # the least bound of the sets that are done with
        self._step = "dc" if trials.is_dc else "soc"
        self._add(self.switching.every, -inf)

    @property
    def has_few_left(self) -> bool:
        """Whether the topologies that are not ruled out could all be tried."""
        total, switching = 0.0, self.switching
        for node in self._nodes:
            if node.bound < self.candidates.cutoff:
                total += switching.count(node.topologies)
            if total > tuning.FEW_TOPOLOGIES:
                return False
        return True

    def step(self) -> None:
        """Relax, split or prove the first set. The bound is then the least of all."""
        node, candidates = heapq.heappop(self._nodes), self.candidates
        candidates.run.show(f"{candidates.title} {len(self._nodes) + 1:,} sets of topologies left")
        if node.relaxed is None:
            relaxed = relax(self.switching, node.topologies, candidates)
            if (bound := max(node.bound, relaxed.bound)) < inf:
                heapq.heappush(self._nodes, node._replace(bound=bound, relaxed=relaxed))
        elif node.topologies.undecided.any():
            self._round(node.relaxed)
            at = _most_in_doubt(node.topologies, node.relaxed)
            for is_closed in (False, True):
                self._add(node.topologies.decided(at, is_closed), node.bound)
            self._splits, self._step = self._splits + 1, "branching"
        else:
            self._prove(node)
        bound = min(self._floor, self.least)
        # A dispatch may pass the check, within its tolerance, where a proof rules out any.
        candidates.raise_bound(candidates.cost if bound == inf else bound, self._step)

    @property
    def least(self) -> float:
        """The bound of the sets that are left."""
        return self._nodes[0].bound if self._nodes else inf

    def _add(self, topologies: Topologies, bound: float) -> None:
        if narrowed := self.switching.narrowed(topologies):
            heapq.heappush(self._nodes, _Node(bound, next(self._numbers), narrowed, None))

    def _round(self, relaxed: Relaxed) -> None:
        if self._splits % tuning.ROUNDING_SPLITS == 0 or self.trials.best.excess:
            closed = self.switching.nearest(relaxed.closed)
            if self.switching.allows(closed):
                self.trials.of(closed, self.trials.best, self.trials.best)
                self.trials.offer_best()
                if self.trials.best.excess and self.switching.whole.options.commit:
                    self.trials.offer(closed, None)  # the trial had every generator on

    def _prove(self, node: _Node) -> None:
        """A proof that runs out of work while it is still rising gets another, longer turn."""
        candidates, closed, bound = self.candidates, node.topologies.closed, node.bound
        found = self.trials.offer(closed, self.trials.best.dispatch)
        if bound < min(self._floor, candidates.cutoff):  # or no proof could lift the whole bound
            budget = node.proof_work if self.least < candidates.cutoff else inf
            proved = candidates.prove(self.switching.study_of(closed), found, budget)
            bound, self._step = max(bound, proved.value), "branching"
            if budget < inf and (proved.rising or 0.0) >= tuning.LEAST_GAIN:
                heapq.heappush(self._nodes, node._replace(bound=bound, proof_work=4 * budget))
                return
        self._floor = min(self._floor, bound)


def _most_in_doubt(topologies: Topologies, relaxed: Relaxed) -> int:
    """The branch that carries most while it is neither open nor closed."""
    doubt = np.minimum(relaxed.closed, 1 - relaxed.closed) + tuning.LEAST_DOUBT
    return int(np.where(topologies.undecided, doubt * relaxed.flow, -1.0).argmax())
