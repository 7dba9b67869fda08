"""The outages that no dispatch was found to survive, and the limits at fault."""

from collections.abc import Iterable, Sequence

import numpy as np

from cycleopf.methods.outcome import Cause, Outcome
from cycleopf.methods.secure.flows import Operation
from cycleopf.methods.secure.proofs import proof_against
from cycleopf.methods.secure.tasks import Tasks

_BUSES_NAMED = 3


class Faults:
    """Such outages are set aside, so that the search can go on to find any others."""

    def __init__(self, tasks: Tasks, quota: int) -> None:
        self.tasks, self.problem, self.quota = tasks, tasks.problem, quota
        self.causes: dict[int, list[Cause]] = {}
        self.proof: str | None = None
        self._hopeful: set[int] = set()

    def add_dark(self, k: int, dark: np.ndarray) -> None:
        """Load that is cut off from all supply needs `shed`."""
        if self.problem.options.shed is None and (load := self.problem.lost_load(dark)):
            numbers = self.problem.case.bus.index[dark]
            name = f"bus{'es' * (len(dark) > 1)} {', '.join(map(str, numbers[:_BUSES_NAMED]))}"
            name += f" and {len(dark) - _BUSES_NAMED:,} more" * (len(dark) > _BUSES_NAMED)
            text = f"no generator can supply the {load:,.6g} MW of {name} {self.problem.place(k)}"
            self.causes[k], self.proof = [Cause(name, "supply", load, "MW", text)], "supply"

    def add_hopeless(self, suspects: Sequence[int], free: Operation) -> None:
        """Those that fail even with a dispatch of their own. One calls for a full search."""
        if self._search(suspects, free):
            self._search(range(len(self.problem.outages)), free)

    def _search(self, outages: Iterable[int], free: Operation) -> bool:
        left = [k for k in outages if k not in self._hopeful and k not in self.causes]
        self._hopeful.update(left)
        for kind in ("flow", "optimise"):
            found = self.tasks(kind, free, dict.fromkeys(left), "diagnosis")
            for k, finding in found.items():
                self.add_dark(k, finding.dark)
            left = [k for k, own in found.items() if not (own.is_secure or k in self.causes)]
        named = self.tasks("diagnose", free, dict.fromkeys(left), "diagnosis")
        named = {k: causes for k, causes in named.items() if causes}
        self.causes |= named
        worst = sorted(named, key=lambda k: -np.nan_to_num(_weight(named[k]), nan=np.inf))
        self.prove(worst[: self.quota])
        return bool(named)

    def add_conflict(self, members: Sequence[int], newest: Sequence[int], outcome: Outcome) -> None:
        """`outcome` is that of the intact state with `members`; it was solved before `newest`."""
        self.prove(members)
        blamed = [members[cause.state - 1] for cause in outcome.causes if cause.state > 0]
        for k in blamed or newest:
            self.causes.setdefault(k, [])
        for cause in outcome.causes:
            k = members[cause.state - 1] if cause.state > 0 else (blamed or newest)[0]
            self.causes[k].append(cause)

    def prove(self, outages: Sequence[int]) -> None:
        """Try to show that no dispatch survives all of these, unless there is a proof."""
        if outages and not (self.proof or self.tasks.run.expired):
            self.proof = proof_against(self.problem, outages, self.tasks.run, self.tasks.notes)


def _weight(causes: Iterable[Cause]) -> float:
    """In MVA, with 0.01 p.u. of voltage for 10."""
    return sum(cause.amount * (1e3 if cause.unit == "p.u." else 1.0) for cause in causes)
