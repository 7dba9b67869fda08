"""The dispatch loop: solve the active part of a problem, screen the rest, and solve again.

A formulation does the solving. Each feature that keeps some of its constraints out of the active
part, as ramps and outages do, is a `Screening` plug-in.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from math import inf

import numpy as np

from cycleopf.network.check import FEASIBILITY_TOLERANCE
from cycleopf.run import Run
from cycleopf.search.outcome import Dispatch, Solution
from cycleopf.search.starts import Attempt, Problem

_SAME_COST = 1e-7  # an optimum must be cheaper by this share to replace an earlier one

# It is shown the outputs of each iterate that is near the optimum, and may end the solve there.
Interrupt = Callable[[np.ndarray], bool]
Formulation = Callable[[Problem, Attempt, Run, Interrupt], Solution]


def never(_: object) -> bool:
    return False


class Screening:
    """Lazy constraints of one kind. They remember which of them are active from loop to loop."""

    def pose(self, problem: Problem, attempt: Attempt) -> Problem:
        """The problem with the active constraints, and without the others."""
        raise NotImplementedError

    def interrupts(self, output: np.ndarray) -> bool:
        """Whether an unfinished solve already shows that more constraints must be active."""
        return False

    def screen(self, attempt: Attempt, found: Dispatch | None) -> Iterable[Attempt] | None:
        """Add, cut or drop by what the solve found, and say how to solve again.

        None accepts the point as it is. An empty list ends the search without accepting it.
        """
        raise NotImplementedError

    def complete(self, found: Dispatch, problem: Problem) -> Dispatch:
        """A dispatch of the posed problem as a checked one of `problem`."""
        return found if found.network is problem.network else found.checked_on(problem.network)


class DispatchLoop:
    """`best` is the best dispatch of all its searches. The quickest screening comes first.

    A point that costs no less than `cutoff` is not worth the later screenings, and is dropped.
    """

    def __init__(
        self,
        problem: Problem,
        formulation: Formulation,
        screenings: Sequence[Screening],
        run: Run,
        cutoff: float = inf,
    ) -> None:
        self.problem, self.formulation, self.screenings = problem, formulation, screenings
        self.run, self.cutoff = run, cutoff
        self.best: Dispatch | None = None
        self.last = Solution()

    @property
    def optimum(self) -> Dispatch | None:
        return self.best if self.best and self.best.converged else None

    def search(self, attempts: Iterable[Attempt] = (Attempt(),)) -> Solution:
        """Try the attempts in turn until one leads to an optimum. Returns the last solution."""
        list(self.rounds(attempts))
        return self.last

    def resume(self, found: Dispatch) -> None:
        """Go on from an optimum of the active part."""
        self._pose(Attempt())
        if again := self._screen(Attempt(), Solution("optimal", found)):
            self.search(again)

    def rounds(self, attempts: Iterable[Attempt]) -> Iterator[None]:
        """The search, which pauses before each round but the first."""
        untried, self.last = iter(attempts), Solution()
        while (solved := self._solve(untried)) is not None:
            if (again := self._screen(*solved)) is None:
                return
            untried = iter(again) if solved[1].is_optimum else chain(again, untried)
            yield

    def offer(self, found: Dispatch) -> None:
        best = self.best
        if best and best.converged and found.objective > best.objective - _SAME_COST * best.size:
            return
        self.best = min(found, best or found, key=_rank)

    def _pose(self, attempt: Attempt) -> Problem:
        """The active part. Each screening is later shown again the problem that it was given."""
        problem, self._given = self.problem, dict[Screening, Problem]()
        for screening in reversed(self.screenings):
            self._given[screening], problem = problem, screening.pose(problem, attempt)
        return problem

    def _solve(self, untried: Iterator[Attempt]) -> tuple[Attempt, Solution] | None:
        """The first solve that converges or is interrupted, or else the best of those that fail."""
        solved: list[tuple[Attempt, Solution]] = []
        is_interrupted = False

        def interrupt(output: np.ndarray) -> bool:
            nonlocal is_interrupted
            return (is_interrupted := any(own.interrupts(output) for own in self.screenings))

        while not self.run.expired and (attempt := next(untried, None)) is not None:
            solution = self.formulation(self._pose(attempt), attempt, self.run, interrupt)
            if is_interrupted or solution.is_optimum:
                return attempt, solution
            solved.append((attempt, solution))
        return min(solved, key=lambda pair: _rank(pair[1].dispatch), default=None)

    def _screen(self, attempt: Attempt, solution: Solution) -> Iterable[Attempt] | None:
        """What the first screening that is not content asks for. The point is checked and kept."""
        found, again = solution.dispatch, None
        for screening in self.screenings:
            if (again := screening.screen(attempt, found)) is not None:
                break
            if found and found.converged and found.objective >= self.cutoff:
                return None
        if found and (again is None or found.converged or self.run.expired):
            for screening in self.screenings:
                found = screening.complete(found, self._given[screening])
            self.offer(found := found if again is None else replace(found, converged=False))
            self.last = solution._replace(dispatch=found)
        elif again is None:
            self.last = solution
        return again


def _rank(found: Dispatch | None) -> tuple[int, float]:
    """An optimum, or else the cheapest feasible point, or else the least infeasible."""
    if found is None:
        return 3, 0.0
    if found.converged or found.is_feasible:
        return int(not found.converged), found.objective
    return 2, max(found.check.worst, FEASIBILITY_TOLERANCE)
