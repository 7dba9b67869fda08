"""The AC formulation from a base case's optimum, without the branch limits far from binding."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.nonlinear import SmoothProgram
from cycleopf.engines.interior_point import Iterate, iterates
from cycleopf.model.ac.polar import PolarProblem
from cycleopf.network.network import Network
from cycleopf.run import Run
from cycleopf.search.dispatch import Interrupt
from cycleopf.search.formulations.ac import best_iterate, solution_at
from cycleopf.search.outcome import Dispatch, Solution
from cycleopf.search.starts import Attempt, Problem, Start
from cycleopf.search.warm.reuse import KeptSystem, added_load, while_promising, with_rows_at


class _Posed(NamedTuple):
    """A program, and a start in its own terms."""

    polar: PolarProblem
    program: SmoothProgram  # that of `polar`, maybe with other loads
    x: np.ndarray
    of_rows: np.ndarray
    of_variables: np.ndarray


class WarmAc:
    """A `Formulation` for problems that have the branches of `base`."""

    def __init__(self, base: Problem, optimum: Dispatch) -> None:
        self._base, self._start, self._system = base, optimum.start, KeptSystem()
        self.active = nearly_binding(optimum)
        self._posed = _pose(base, self._start, self.active)
        self._greatest_multiplier = tuning.MULTIPLIER_GROWTH * (1 + abs(self._posed.of_rows).max())

    def __call__(self, problem: Problem, attempt: Attempt, run: Run, _: Interrupt) -> Solution:
        """The point is checked against all limits. Any that it breaks join a further solve."""
        change, active, system = added_load(self._base, problem), self.active, self._system
        if change is None:
            posed = _pose(problem, self._start, active)
        else:
            posed = self._posed
            posed = posed._replace(
                program=with_rows_at(posed.program, posed.polar.balance, -change)
            )
        while last := self._minimum(posed, system, attempt, run):
            found = solution_at(Problem(problem.network, posed.polar.objective), posed.polar, last)
            assert found.dispatch
            if found.is_optimum or not (more := nearly_binding(found.dispatch) & ~active).any():
                return found
            active, system = active | more, KeptSystem()
            posed = _pose(problem, found.dispatch.start, active)
        return Solution()

    def _minimum(
        self, posed: _Posed, system: KeptSystem, attempt: Attempt, run: Run
    ) -> Iterate | None:
        _, program, x, of_rows, of_variables = posed
        for is_trusting in (True, False):
            system_of = partial(system, is_trusting=is_trusting)
            with run.stage("newton"), np.errstate(all="ignore"):
                steps = iterates(program, x, of_rows, attempt.options, of_variables, system_of)
                last = best_iterate(while_promising(steps), run, "newton", self._is_last)
            if not (last and last.converged):
                break
            if system.last and system.last.ended_at_a_minimum():
                return last
        return None

    def _is_last(self, step: Iterate) -> bool:
        return step.converged or bool(np.abs(step.of_rows).max() > self._greatest_multiplier)


def nearly_binding(dispatch: Dispatch) -> np.ndarray:
    """Masks of the ratings and of the angle limits that a point comes near, or breaks."""
    network, excess = dispatch.network, dispatch.check.violations
    branch, margin = network.branch, 1 - tuning.ACTIVE_LOADING
    half_range = np.minimum((branch.angmax - branch.angmin) / 2, np.pi / 2)
    ratings = excess["flow limit"] > -margin * branch.rating
    return np.array([ratings, excess["angle limit"] >= -margin * half_range])


def _pose(problem: Problem, start: Start, active: np.ndarray) -> _Posed:
    start = start.on(problem.network)
    objective, known = problem.objective.at_prices(start.price), start.multipliers
    assert known
    polar = PolarProblem(_with_limits(problem.network, *active), objective)
    x, scale = polar.vector(start.point), objective.scale
    of_rows = polar.row_multipliers(x, start.price, known) / scale
    return _Posed(polar, polar.program, x, of_rows, polar.variable_multipliers(known) / scale)


def _with_limits(network: Network, ratings: np.ndarray, angles: np.ndarray) -> Network:
    branch = network.branch
    fewer = replace(
        branch,
        rating=np.where(ratings | (network.overload >= 0), branch.rating, np.inf),
        angmin=np.where(angles, branch.angmin, -np.inf),
        angmax=np.where(angles, branch.angmax, np.inf),
    )
    return replace(network, branch=fewer)
