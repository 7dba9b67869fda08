"""The outages that no dispatch was found to survive, and the limits in the way."""

from collections.abc import Iterable, Sequence

import numpy as np

from cycleopf.errors import buses_named
from cycleopf.powerflow.summary import OutageRow
from cycleopf.search.contingencies.results import ContingencyResult, Operation
from cycleopf.search.contingencies.tasks import Tasks
from cycleopf.search.outcome import Cause

_BUSES_NAMED = 3


class Failures:
    """Such outages are set aside, so that the search can go on to find any others.

    No dispatch was found for the `suspects` together, so a proof is most likely to hold for them.
    """

    def __init__(self, tasks: Tasks, quota: int) -> None:
        self.tasks, self.contingencies, self.quota = tasks, tasks.contingencies, quota
        self.causes: dict[int, list[Cause]] = {}
        self.suspects: list[int] = []
        self.lost_load: dict[int, float] = {}  # which is proof enough
        self.are_all_known = False  # a dispatch survives the other outages
        self._examined: set[int] = set()

    @property
    def all_causes(self) -> list[Cause]:
        return [cause for k in sorted(self.causes) for cause in self.causes[k]]

    @property
    def results(self) -> dict[int, ContingencyResult]:
        found = {}
        for k, causes in self.causes.items():
            broken = ", ".join(dict.fromkeys(cause.limit for cause in causes))
            status, lost = "load_lost" if k in self.lost_load else "violated", self.lost_load.get(k)
            found[k] = ContingencyResult(OutageRow(status, shed=lost or np.nan, broken=broken))
        return found

    def add_lost_load(self, results: dict[int, ContingencyResult]) -> None:
        """Load that is cut off from all supply needs `shed`."""
        contingencies = self.contingencies
        for k, result in results.items() if contingencies.study.options.shed is None else ():
            if load := contingencies.lost_load(k, result.de_energised):
                numbers = contingencies.study.case.bus.index[result.de_energised]
                name = buses_named(numbers, _BUSES_NAMED)
                text = (
                    f"no generator can supply the {load:,.6g} MW of {name} {contingencies.place(k)}"
                )
                cause = Cause(
                    name, "supply", load, "MW", text, period=contingencies.listed[k].period
                )
                self.causes[k], self.lost_load[k] = [cause], load

    def add_hopeless(self, outages: Iterable[int], free: Sequence[Operation]) -> bool:
        """Those that fail even with a dispatch of their own; and whether there are any."""
        left = [k for k in outages if k not in self._examined and k not in self.causes]
        self._examined.update(left)
        for kind in ("flow", "optimise"):
            self.add_lost_load(found := self.tasks(kind, free, dict.fromkeys(left), "diagnosis"))
            left = [k for k, own in found.items() if not (own.is_secure or k in self.causes)]
        named = self.tasks("diagnose", free, dict.fromkeys(left), "diagnosis")
        named = {k: causes for k, causes in named.items() if causes}
        self.causes |= named
        worst = sorted(named, key=lambda k: -np.nan_to_num(_weight(named[k]), nan=np.inf))
        self.suspects = [*self.suspects, *worst][: max(self.quota, len(self.suspects))]
        return bool(named)

    def add_conflict(
        self, active: Sequence[int], newest: Sequence[int], causes: Sequence[Cause]
    ) -> None:
        """The active outages have no dispatch for these causes, and had one before `newest`."""
        self.suspects = self.suspects or list(active)
        named = [cause.outage for cause in causes if cause.outage >= 0] or newest
        self.causes |= {k: [] for k in named}
        for cause in causes:
            self.causes[cause.outage if cause.outage >= 0 else named[0]].append(cause)


def _weight(causes: Iterable[Cause]) -> float:
    """In MVA, with 0.01 p.u. of voltage for 10."""
    return sum(cause.amount * (1e3 if cause.unit == "p.u." else 1.0) for cause in causes)
