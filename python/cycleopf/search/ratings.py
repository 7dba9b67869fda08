"""Lazy ratings: a plug-in of the dispatch loop, for the first AC search of a long schedule.

Ratings are most of the rows of a Newton system, yet few come near binding in any period. The
optima of the periods with the highest and the lowest load tell which.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from cycleopf import tuning
from cycleopf.network.network import Network
from cycleopf.network.objective import build_objective
from cycleopf.run import Run
from cycleopf.search import restarts
from cycleopf.search.dispatch import Screening, never
from cycleopf.search.formulations.ac import solve_ac
from cycleopf.search.outcome import Dispatch
from cycleopf.search.starts import Attempt, Problem
from cycleopf.study.study import Study


class LazyRatings(Screening):
    """It leaves out the limits of idle branches, until a point breaks one or a solve fails."""

    def __init__(self, study: Study, run: Run) -> None:
        self._study, self._run = study, run
        self._whole: Network | None = None  # set while the solve under way lacks some limits
        self._has_missed = False

    def pose(self, problem: Problem, attempt: Attempt) -> Problem:
        self._whole = None
        if self._has_missed or not (idle := self._idle).any():
            return problem
        self._whole, branch = problem.network, problem.network.branch
        fewer = replace(
            branch,
            rating=np.where(idle, np.inf, branch.rating),
            angmin=np.where(idle, -np.inf, branch.angmin),
            angmax=np.where(idle, np.inf, branch.angmax),
        )
        return problem._replace(network=replace(problem.network, branch=fewer))

    def screen(self, attempt: Attempt, found: Dispatch | None) -> Iterable[Attempt] | None:
        if self._whole is None or (found and found.checked_on(self._whole).converged):
            return None
        self._has_missed = True
        if found and found.converged:
            return [Attempt(found.start, tuning.AFTER_MORE_RAMPS), attempt]
        return [attempt]

    @cached_property
    def _idle(self) -> np.ndarray:
        """Mask of the branches that are far from their rating and their angle limits."""
        study, network, branch = self._study, self._study.network, self._study.network.branch
        none = np.zeros(len(branch), dtype=bool)
        is_large = len(study.cases) >= tuning.TRIAL_PERIODS and len(branch) > tuning.LAZY_BRANCHES
        # Periods that are solved alone tell nothing of storage, nor of the outages among them.
        if not (is_large and network.is_period.all()) or len(network.extra):
            return none
        if study.objective.target:  # its many local optima change with the rows that are kept
            return none
        load = np.bincount(network.bus.state, network.bus.load.real)
        flow, angle = np.full((2, len(study.case.branch)), np.nan)  # the most, by a branch's row
        for period in {int(load.argmax()), int(load.argmin())}:
            if (found := self._solved_alone(period)) is None:
                return none
            own, va = found.network.branch, found.point.va
            np.fmax.at(flow, own.row, np.abs(found.flows).max(axis=0))
            np.fmax.at(angle, own.row, np.abs(va[own.from_bus] - va[own.to_bus]))
        share, span = tuning.IDLE_IN_AC, np.minimum(branch.angmax, -branch.angmin)
        return (flow[branch.row] < share * branch.rating) & (angle[branch.row] < share * span)

    def _solved_alone(self, period: int) -> Dispatch | None:
        study, network = self._study, self._study.bare[period].continuous()
        objective = build_objective(study.cases[period], network, study.options.weights)
        problem = Problem(network, objective)
        attempt = next(restarts.from_nothing(problem))
        solution = solve_ac(problem, attempt, self._run.child(is_silent=True), never)
        return solution.dispatch if solution.is_optimum else None
