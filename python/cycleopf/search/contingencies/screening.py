"""Contingency screening: at one dispatch, which of the inactive outages must change it?"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from math import inf

import numpy as np

from cycleopf import tuning
from cycleopf.search.contingencies.cuts import BendersCuts
from cycleopf.search.contingencies.results import ContingencyResult, Operation, Violation
from cycleopf.search.contingencies.tasks import Tasks

Results = dict[int, ContingencyResult]


class ContingencyScreening:
    """A power flow settles most outages. The rest are optimised, the worst of each violation first.

    Once an outage is known to change the dispatch, those with the same violation can wait for that.
    `quota` outages that must become active are enough for one round.
    """

    def __init__(self, tasks: Tasks, cuts: BendersCuts, quota: int) -> None:
        self.tasks, self.cuts, self.quota = tasks, cuts, quota
        self.spans = tasks.contingencies.response.spans(tasks.contingencies.study.network)
        self._earlier: Results = {}  # of those that needed an optimiser
        self._watched: set[int] = set()  # they were not easy, and are looked at first
        self._postponed = Counter[Violation]()  # how often each has had to wait
        self._rounds = 0

    def screen(
        self, operations: Sequence[Operation], known: Results, skip: Iterable[int], tolerance: float
    ) -> Results:
        """`known` and what is found of the others. An error of `tolerance` does not matter."""
        self.operations, self.tolerance, self.found = operations, tolerance, dict(known)
        self.errors: dict[int, float] = {}  # what the dispatch may gain or lose by each outage
        self.urgent: list[int] = []  # those for which no cut will do
        self._rounds += 1
        done = {k for k, own in known.items() if own.is_secure} | set(skip)
        others = [k for k in range(len(self.tasks.contingencies.listed)) if k not in done]
        self._look_at([k for k in others if k in self._watched])
        if self.is_settled:
            self._look_at([k for k in others if k not in self._watched])
        for k, result in self.found.items():
            if result.is_secure and result.state:
                self._earlier[k] = result
            elif result.is_secure and k in self._earlier:
                self._earlier[k] = ContingencyResult(voltage=self._earlier[k].voltage)
            is_easy = result.is_secure and k not in self._earlier
            (self._watched.discard if is_easy else self._watched.add)(k)
        return self.found

    @property
    def is_settled(self) -> bool:
        """Whether the dispatch can stay, as far as the outages have been looked at."""
        return sum(self.errors.values()) <= self.tolerance

    @property
    def wanted(self) -> list[int]:
        """The outages whose errors matter, the most pressing first."""
        errors, least = self.errors, self.tolerance / max(len(self.errors), 1)
        order = {k: (k not in self.urgent, k not in self.cuts, -errors[k]) for k in errors}
        return sorted((k for k in errors if errors[k] > least), key=order.__getitem__)

    def influence(self, k: int, sensitivity: np.ndarray) -> float:
        """The most that its charges could change by, to first order."""
        return float(np.abs(sensitivity) @ self.spans[self.tasks.contingencies.listed[k].period])

    def _look_at(self, outages: list[int]) -> None:
        earlier = {k: self._earlier.get(k, ContingencyResult()) for k in outages}
        # Where charges are to be expected, a power flow is not worth trying.
        charged = [k for k in outages if earlier[k].charges and self._expected(k) > self.tolerance]
        loaded = {k: earlier.pop(k).loaded for k in charged}
        flows = self._do(
            "flow", {k: ContingencyResult(voltage=earlier[k].voltage) for k in earlier}
        )
        self.errors |= {k: self._error(k) for k in flows if k in self.cuts and flows[k].is_secure}
        self._optimise(loaded)
        waiting = {k: own.violations for k, own in flows.items() if not own.is_secure}
        buses, shown = len(self.operations[0].point.vm), Counter[Violation]()
        size, depth = max(tuning.SCREENED_BUSES // buses, self.quota), 1
        while waiting and len(self.urgent) < self.quota and not self.tasks.run.expired:
            worst = {k: waiting.pop(k) for k in _worst_of_each(waiting, depth)[:size]}
            self._optimise({k: flows[k].loaded for k in worst})
            for k in (k for k in worst if self.errors.get(k, 0.0) > self.tolerance):
                # A mere overload says nothing of the outage's other violations.
                shown.update(own for own in worst[k] if k in self.urgent or own[0] == "rating")
            needed = {own: tuning.EVIDENCE_GROWTH ** self._postponed[own] for own in shown}
            known = {own for own in shown if shown[own] >= needed[own]}
            self._postponed.update(known & {each for own in waiting.values() for each in own})
            waiting = {k: own for k, own in waiting.items() if known.isdisjoint(own)}
            depth *= 3

    def _do(self, kind: str, earlier: Results) -> Results:
        found = self.tasks(kind, self.operations, earlier, f"round {self._rounds}")
        self.found |= found
        return found

    def _expected(self, k: int) -> float:
        return self.cuts.estimate(k, self.operations) if k in self.cuts else inf

    def _optimise(self, loaded: Mapping[int, np.ndarray | None]) -> None:
        states = {k: self._earlier[k].state for k in loaded if k in self._earlier}
        earlier = {k: ContingencyResult(state=states.get(k), loaded=loaded[k]) for k in loaded}
        for k, result in self._do("optimise", earlier).items():
            self.errors[k] = self._error(k)
            if not result.is_smooth and self.errors[k] > self.tolerance:
                self.urgent.append(k)

    def _error(self, k: int) -> float:
        result = self.found[k]
        if not result.is_secure:
            return inf
        if k in self.cuts:
            return abs(result.charges - self._expected(k))
        slope = result.sensitivity
        return 0.0 if slope is None else min(result.charges, self.influence(k, slope))


def _worst_of_each(waiting: Mapping[int, Mapping[Violation, float]], depth: int) -> list[int]:
    """The worst few outages of each violation. The first of every kind of limit lead."""
    sharing = defaultdict(list)
    for k, violations in waiting.items():
        for violation, size in violations.items():
            sharing[violation].append((-size, k))
    kinds = defaultdict[str, list[tuple[int, float, int]]](list)
    for (kind, *_), own in sharing.items():
        kinds[kind] += [(rank, *pair) for rank, pair in enumerate(sorted(own)[:depth])]
    ranked = [(place, k) for own in kinds.values() for place, (*_, k) in enumerate(sorted(own))]
    return list(dict.fromkeys(k for _, k in sorted(ranked)))
