"""One look at the outages, at one intact dispatch: which of them must change it?"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from math import inf

import numpy as np

from cycleopf.methods.secure.finding import Finding, Trouble
from cycleopf.methods.secure.flows import Operation
from cycleopf.methods.secure.master import Tangent
from cycleopf.methods.secure.tasks import Tasks

_WAVE_BUSES = 40_000  # over the states that are optimised before it is asked whether to go on
_FEW_BUSES = 2_000  # likewise; so few cost less than another round
_MORE_EVIDENCE = 6  # times as many outages must show a trouble each time that it is to wait again


class Survey:
    """A power flow settles most outages. The rest are optimised, the worst of each trouble first.

    Once an outage is known to change the dispatch, those with the same trouble can wait for that.

    Args:
        earlier: What was last found of the outages that a plain power flow did not settle.
        tangents: What the dispatch was told about the charges of outages that have not joined.
        postponed: How often each trouble has had to wait. It is updated.
        tolerance: An error in the objective that does not matter.
        quota: So many outages that must join are enough for one round.
    """

    def __init__(
        self,
        tasks: Tasks,
        operation: Operation,
        earlier: Mapping[int, Finding],
        tangents: Mapping[int, Sequence[Tangent]],
        postponed: Counter[Trouble],
        tolerance: float,
        quota: int,
        title: str,
    ) -> None:
        self.tasks, self.operation, self.earlier, self.title = tasks, operation, earlier, title
        self.tangents, self.tolerance, self.quota = tangents, tolerance, quota
        self.spans, self.postponed = tasks.problem.spans, postponed
        self.found: dict[int, Finding] = {}
        self.errors: dict[int, float] = {}  # what the dispatch may gain or lose by each outage
        self.urgent: list[int] = []  # those for which no tangent will do

    @property
    def is_settled(self) -> bool:
        """Whether the dispatch can stay, as far as the outages have been looked at."""
        return sum(self.errors.values()) <= self.tolerance

    def look_at(self, outages: Iterable[int]) -> None:
        earlier = {k: self.earlier.get(k) for k in outages}
        charged = [k for k, old in earlier.items() if old and old.charges and self._is_dear(k)]
        light = {k: old and Finding(voltage=old.voltage) for k, old in earlier.items()}
        for k in charged:
            del light[k]
        flows: dict[int, Finding] = self.tasks("flow", self.operation, light, self.title)
        self.found |= flows
        for k in flows:
            if k in self.tangents and flows[k].is_secure:
                self.errors[k] = self._error(k, flows[k])
        self._optimise({k: self.earlier[k].busy for k in charged})
        waiting = {k: own.troubles for k, own in flows.items() if not own.is_secure}
        buses, shown = len(self.operation.point.vm), Counter[Trouble]()
        size, depth = max(_WAVE_BUSES // buses, self.quota), 1
        if len(waiting) * buses <= _FEW_BUSES:
            depth = len(waiting)
        while waiting and len(self.urgent) < self.quota and not self.tasks.run.expired:
            wave = _worst_of_each(waiting, depth)[:size]
            self._optimise({k: flows[k].busy for k in wave})
            for k in wave:
                troubles = waiting.pop(k)
                if self.errors.get(k, 0.0) > self.tolerance:
                    shown.update(_cured_with(troubles, k in self.urgent))
            known = {own for own in shown if shown[own] >= _MORE_EVIDENCE ** self.postponed[own]}
            self.postponed.update(known & {trouble for own in waiting.values() for trouble in own})
            waiting = {k: own for k, own in waiting.items() if known.isdisjoint(own)}
            depth *= 3

    def _is_dear(self, k: int) -> bool:
        """Whether charges are to be expected, so that a power flow is not worth trying."""
        return k not in self.tangents or self._expected(k) > self.tolerance

    def _expected(self, k: int) -> float:
        assert self.operation.settings is not None
        return max(0.0, *(own.at(self.operation.settings) for own in self.tangents[k]))

    def _optimise(self, busy: Mapping[int, np.ndarray | None]) -> None:
        states = {k: self.earlier[k].state for k in busy if k in self.earlier}
        earlier = {k: Finding(state=states.get(k), busy=own) for k, own in busy.items()}
        for k, finding in self.tasks("optimise", self.operation, earlier, self.title).items():
            self.found[k], self.errors[k] = finding, self._error(k, finding)
            if finding.is_abrupt and self.errors[k] > self.tolerance:
                self.urgent.append(k)

    def _error(self, k: int, finding: Finding) -> float:
        if not finding.is_secure:
            return inf
        if k in self.tangents:
            return abs(finding.charges - self._expected(k))
        reach = 0.0 if finding.slope is None else float(np.abs(finding.slope) @ self.spans)
        return min(finding.charges, reach)


def _worst_of_each(waiting: Mapping[int, Mapping[Trouble, float]], depth: int) -> list[int]:
    """The worst few outages of each trouble. The first of every kind of limit lead."""
    sharing = defaultdict(list)
    for k, troubles in waiting.items():
        for trouble, size in troubles.items():
            sharing[trouble].append((-size, k))
    kinds = defaultdict[str, list[tuple[int, float, int]]](list)
    for (kind, _), own in sharing.items():
        kinds[kind] += [(rank, *pair) for rank, pair in enumerate(sorted(own)[:depth])]
    ranked = [(place, k) for own in kinds.values() for place, (*_, k) in enumerate(sorted(own))]
    return list(dict.fromkeys(k for _, k in sorted(ranked)))


def _cured_with(troubles: Iterable[Trouble], is_urgent: bool) -> list[Trouble]:
    """A mere overload says nothing of the outage's other troubles."""
    return [trouble for trouble in troubles if is_urgent or trouble[0] == "rating"]
