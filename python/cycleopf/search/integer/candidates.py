"""What the searches over integer choices share: the best checked dispatch, the bound, and the work.

A **candidate** is the study with its choices fixed: units off, or branches open. It is solved and
checked like any other study, so every feature combines with every choice.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import Any, Protocol

from cycleopf import tuning
from cycleopf.network.network import Network
from cycleopf.run import Run
from cycleopf.search.bound.loop import work_budget
from cycleopf.search.diagnosis import Diagnosis
from cycleopf.search.outcome import Bound, Dispatch, Outcome, Solution
from cycleopf.study.study import Study

_SAME_COST = 1e-7  # a candidate must be cheaper by this share to replace the best

# Solves a study from an earlier solution, within a budget of work for its bound.
Solve = Callable[[Study, Run, Solution, float], Outcome]


def newton_work(network: Network, iterations: int) -> float:
    size = len(network.branch) + tuning.CANDIDATE_BRANCHES
    return tuning.NEWTON_WORK * (iterations + tuning.CANDIDATE_SETUP) * size


class Candidates:
    """Costs are in the user's units, and work in those of `work_of`."""

    def __init__(self, study: Study, run: Run, solve: Solve, budget: float = inf) -> None:
        self.study, self.run, self._solve = study, run, solve
        self.best: Outcome | None = None  # its `study` is the candidate
        self.bound = Bound(is_dc=study.options.method == "dc")
        self.notes: list[str] = []
        self.saving: float | None = None
        self.work, self.budget = 0.0, min(budget, work_budget(len(study.network.branch), run))
        self._trail = [(0.0, -inf)]  # the bound after so much work

    @property
    def dispatch(self) -> Dispatch | None:
        return self.best.dispatch if self.best else None

    @property
    def cost(self) -> float:
        return self.dispatch.objective if self.dispatch else inf

    @property
    def cutoff(self) -> float:
        """The bound that is wanted: +inf without a dispatch, and -inf if none is asked for."""
        if (best := self.dispatch) is None:
            return inf
        # A hair inside the gap, so that rounding cannot leave a proved goal just outside it.
        return best.objective - (1 - 1e-6) * self.study.options.gap_goal * best.gap_unit

    @property
    def is_reached(self) -> bool:
        return self.bound.value >= self.cutoff

    @property
    def is_spent(self) -> bool:
        return self.run.expired or self.work > self.budget

    @property
    def goes_on(self) -> bool:
        return not (self.is_reached or self.is_spent)

    def solve(self, candidate: Study, start: Dispatch | None = None) -> Outcome:
        """Its dispatch alone, which becomes the best if it is."""
        return self._offered(candidate, start, bound=None, gap=None, diagnose=False)

    def prove(self, candidate: Study, found: Dispatch | None, budget: float = inf) -> Bound:
        """A bound on the candidate, as far as the cutoff if that takes no more work than `budget`.

        `found` is its dispatch, if it has one.
        """
        gap = found.gap(self.cutoff) if found and found.converged else 0.0
        budget = min(budget, self.budget - self.work)
        options = {"bound": "soc", "gap": min(max(gap, 0.0), 0.99), "diagnose": False}
        outcome = self._offered(candidate, found, budget, **options)
        if outcome.status == "infeasible":
            return replace(self.bound, value=inf, step=self.bound.step or "soc")
        return outcome.bound

    def cost_of(self, other: Study) -> float:
        """Of a study whose choices are not allowed, to compare with; inf if it has no dispatch."""
        outcome = self._solved(other, None, bound=None, gap=None, diagnose=False)
        found = outcome.dispatch if outcome.status == "solved" else None
        return found.objective if found else inf

    def count_work(self, network: Network, iterations: int) -> None:
        """For so many Newton iterations on a network."""
        self.work += newton_work(network, iterations)

    def raise_bound(self, value: float, step: str) -> None:
        """`value` holds for every choice that is allowed."""
        if value > self.bound.value:
            self.bound = replace(self.bound, value=float(value), step=step)
            self._trail.append((self.work, value))
            self._record(step)

    @property
    def final_bound(self) -> Bound:
        """With the work, and with how fast it was rising if the search was cut short."""
        rising = None
        if self.is_spent and not self.is_reached:
            earlier = max(value for work, value in self._trail if work <= self.work / 3)
            way = (self.bound.value - earlier) / (self.cutoff - earlier) if earlier > -inf else 1.0
            rising = way if way >= 0 else 1.0
        return replace(self.bound, work=self.work, rising=rising)

    def _offered(
        self, candidate: Study, start: Dispatch | None, budget: float = inf, **options: Any
    ) -> Outcome:
        outcome = self._solved(candidate, start, budget, **options)
        found = outcome.dispatch if outcome.status == "solved" else None
        if found and found.objective < self.cost - _SAME_COST * found.size:
            self.best = outcome
            self._record("candidate")
        return outcome

    def _solved(
        self, candidate: Study, start: Dispatch | None, budget: float = inf, **options: Any
    ) -> Outcome:
        candidate = replace(candidate, options=replace(candidate.options, **options))
        may_start = (candidate.options.method, candidate.options.engine) == ("ac", "clarabel")
        run, earlier = self.run.child(), Solution(dispatch=start if may_start else None)
        run.history = []  # the steps of one candidate say nothing of the whole
        outcome = self._solve(candidate, run, earlier, budget)
        self.work += outcome.bound.work
        self.count_work(candidate.network, len(run.history))
        return replace(outcome, study=outcome.study or candidate)

    def _record(self, step: str) -> None:
        best, bound, nan = self.dispatch, self.bound.value, float("nan")
        point = (best.objective, best.check.worst) if best else (nan, nan)
        self.run.record(step, *point, bound if abs(bound) < inf else nan)

    @property
    def title(self) -> str:
        """For the progress line."""
        best = f"best {self.cost:,.7g}" if self.best else "no dispatch yet"
        return f"{best}, bound {self.bound.value:,.7g};" if self.bound.step else f"{best};"


class IntegerSearch(Protocol):
    """A plug-in that proposes candidates, and bounds all those that it does not propose."""

    def search(self, earlier: Dispatch | None) -> None:
        """Until its `Candidates` are good enough, or their work or time is spent."""

    def diagnosis(self) -> Diagnosis:
        """What is in the way, if no candidate has a dispatch."""
