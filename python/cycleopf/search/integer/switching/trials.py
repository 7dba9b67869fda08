"""A quick look at one topology: a single solve from a neighbour's dispatch.

Steps and storage modes are continuous in it, and the generators are on as in the best dispatch.
Only a topology that does well here becomes a candidate, which is solved in full.
"""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.network.check import check_in_model
from cycleopf.network.objective import no_objective
from cycleopf.search import restarts
from cycleopf.search.dispatch import DispatchLoop, Formulation
from cycleopf.search.formulations.ac import solve_ac, solve_elastic_ac
from cycleopf.search.formulations.dc import solve_dc, solve_elastic_dc
from cycleopf.search.integer.candidates import Candidates
from cycleopf.search.integer.switching.first import first_topology
from cycleopf.search.outcome import Dispatch
from cycleopf.search.ramps import LazyRamps
from cycleopf.search.starts import Attempt, Problem
from cycleopf.study.study import Study
from cycleopf.study.switching import Switching


class Trial(NamedTuple):
    closed: np.ndarray
    excess: float = inf  # over the limits, in p.u.: 0 with an optimum, inf if nothing is known
    cost: float = inf
    dispatch: Dispatch | None = None  # the optimum, or else the point of least excess

    def beats(self, other: "Trial") -> bool:
        if self.excess or other.excess:
            return self.excess < (1 - tuning.LEAST_RELIEF) * other.excess
        size = other.dispatch.size if other.dispatch else abs(other.cost)
        return self.cost < other.cost - tuning.LEAST_SAVING * size


class Trials:
    """`best` is the best so far. No topology is solved twice only to be turned down again."""

    def __init__(self, switching: Switching, candidates: Candidates) -> None:
        self.switching, self.candidates = switching, candidates
        self.first = first_topology(switching)
        self.best = Trial(self.first)
        self.is_dc = switching.whole.options.method == "dc"
        self._known: dict[bytes, Trial] = {}
        self._outcomes: dict[bytes, Dispatch | None] = {}  # of the candidates
        self._like: Study | None = None  # the best candidate, if it has a commitment
        self._offered = self.best
        self._next_offer = 0.0  # the work from which on another candidate is worth its time

    def of(self, closed: np.ndarray, near: Trial, to_beat: Trial | None = None) -> Trial:
        """The trial of an allowed topology. It may lack its dispatch unless it beats `to_beat`."""
        key, needs_excess = np.packbits(closed).tobytes(), self.best.excess > 0
        known = self._known.get(key)
        is_beaten = known and to_beat and not known.beats(to_beat)
        if known and (known.dispatch or known.excess == inf or is_beaten):
            return known
        study = self.switching.study_of(closed, self._like)
        problem = Problem(study.network.continuous(), study.objective)
        found, trial = self._solved(problem, near), Trial(closed)
        if found and found.converged:
            trial = Trial(closed, 0.0, found.objective, replace(found, linearised=None))
        elif needs_excess and (found := self._least_excess(problem)):
            broken = check_in_model(found.network, found.point).violations.values()
            excess = sum(own.clip(min=0.0).sum() for own in broken)
            trial = Trial(closed, max(excess, 1e-12), inf, found)
        has_room = len(self._known) * len(problem.network.branch) < tuning.KEPT_BRANCHES
        self._known[key] = trial if has_room else trial._replace(dispatch=None)
        if trial.beats(self.best):
            self.best = trial
            if not trial.excess and self.candidates.work >= self._next_offer:
                self._offer_as_tried()
        return trial

    def offer_best(self) -> None:
        if not self.best.excess:
            self._offer_as_tried()
            self.offer(self.best.closed, self.best.dispatch)

    def offer(self, closed: np.ndarray, start: Dispatch | None) -> Dispatch | None:
        """Solve a topology as a candidate, unless that has been done."""
        if (key := np.packbits(closed).tobytes()) not in self._outcomes:
            self._outcomes[key] = self._candidate(closed, None, start)
        return self._outcomes[key]

    def _offer_as_tried(self) -> None:
        """With the trial's own commitment, which is much quicker than a search for another."""
        best, before = self.best, self.candidates.work
        if self._like is None:
            self.offer(best.closed, best.dispatch)
        elif best is not self._offered:
            self._candidate(best.closed, self._like, best.dispatch)
        self._offered, self._next_offer = self.best, 2 * self.candidates.work - before

    def _candidate(
        self, closed: np.ndarray, like: Study | None, start: Dispatch | None
    ) -> Dispatch | None:
        study = self.switching.study_of(closed, like)
        outcome = self.candidates.solve(study, start)
        if (found := outcome.dispatch) and outcome is self.candidates.best:
            trial = Trial(closed, 0.0, found.objective, outcome.plain.dispatch or found)
            if study.options.commit:  # earlier trials had other generators on
                self._like, self._known, self.best = outcome.study, {}, trial
                self._offered = trial
            elif trial.beats(self.best):
                self.best = trial
        return found if outcome.status == "solved" else None

    def _solved(self, problem: Problem, near: Trial) -> Dispatch | None:
        if self.is_dc:
            return self._search(problem, solve_dc, Attempt())
        if near.dispatch and not near.excess:
            start = near.dispatch.start.on(problem.network)
            return self._search(problem, solve_ac, Attempt(start, tuning.TRIAL_START))
        return self._search(problem, solve_ac, next(restarts.from_nothing(problem)))

    def _least_excess(self, problem: Problem) -> Dispatch | None:
        problem = problem._replace(objective=no_objective(problem.network))
        formulation = solve_elastic_dc if self.is_dc else solve_elastic_ac
        return self._search(problem, formulation, Attempt(), tuning.ELASTIC_ITERATIONS)

    def _search(
        self, problem: Problem, formulation: Formulation, attempt: Attempt, unrecorded: int = 0
    ) -> Dispatch | None:
        candidates, ramps = self.candidates, LazyRamps(problem.network)
        candidates.run.show(f"{candidates.title} topology {len(self._known) + 1:,}")
        run = candidates.run.child(is_silent=True)
        run.times = candidates.run.times
        if attempt.start:
            ramps.activate_near(attempt.start.point.output)
        loop = DispatchLoop(problem, formulation, [ramps], run)
        loop.search([attempt])
        candidates.count_work(problem.network, len(run.history) + unrecorded)
        return loop.best
