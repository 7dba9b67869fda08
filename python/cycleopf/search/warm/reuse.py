"""What the AC problem and its relaxation both take over from a base case."""

from collections.abc import Iterable, Iterator
from copy import copy
from typing import TypeVar

import numpy as np
import qdldl

from cycleopf import tuning
from cycleopf.algebra.nonlinear import NonlinearProgram
from cycleopf.engines.interior_point import Iterate
from cycleopf.engines.kkt import KktSystem
from cycleopf.network.loads import differ_in_loads_alone
from cycleopf.search.starts import Problem

Program = TypeVar("Program", bound=NonlinearProgram)


class TrustingSystem(KktSystem):
    """Takes the first steps of a solve without counting the inertia or refining them.

    From so near an optimum neither is often needed, and convergence is judged without either.
    The first matrix of a solve does not depend on the loads, so its factors are kept apart.
    """

    def __init__(self, program: NonlinearProgram, fixed: np.ndarray) -> None:
        super().__init__(program, fixed)
        self._trusted, self._is_counted, self._first_values = 0, True, np.zeros(0)
        self._of_first, self._of_others = qdldl.Solver(self.upper, upper=True), self.solver

    def trusting(self, steps: int) -> "TrustingSystem":
        """Ready for another solve."""
        self._trusted, self._is_counted = steps, True
        return self

    def factorise(self, hessian: np.ndarray, jacobian: np.ndarray, diagonal: np.ndarray) -> bool:
        is_first = self._trusted == tuning.TRUSTED_STEPS
        self._trusted, self._is_counted = self._trusted - 1, self._trusted <= 0
        self.solver = self._of_first if is_first else self._of_others
        if is_first:
            values = np.concatenate([hessian, jacobian, diagonal])
            if np.array_equal(values, self._first_values) and not self._is_counted:
                return True
            self._first_values = values
        return super().factorise(hessian, jacobian, diagonal)

    def has_inertia_of_a_minimum(self) -> bool:
        return not self._is_counted or super().has_inertia_of_a_minimum()

    def solve(self, wanted: np.ndarray, accuracy: float | None) -> np.ndarray:
        return super().solve(wanted, accuracy if self._is_counted else None)

    def ended_at_a_minimum(self) -> bool:
        """And not at a saddle point, to which a trusted step may lead."""
        return self._is_counted or super().has_inertia_of_a_minimum()


class KeptSystem:
    """Gives each program a Newton system. The last is used again if the pattern is the same."""

    def __init__(self) -> None:
        self.last: TrustingSystem | None = None
        self._pattern: list[np.ndarray] = []

    def __call__(
        self, program: NonlinearProgram, fixed: np.ndarray, is_trusting: bool = True
    ) -> KktSystem:
        pattern = [
            *program.jacobian_pattern,
            *program.hessian_pattern,
            *program.pivot_groups,
            program.row_lower == program.row_upper,
            fixed,
        ]
        pairs = zip(pattern, self._pattern, strict=True)
        if not (self.last and all(a is b or np.array_equal(a, b) for a, b in pairs)):
            self.last, self._pattern = TrustingSystem(program, fixed), pattern
        return self.last.trusting(tuning.TRUSTED_STEPS * is_trusting)


def while_promising(steps: Iterable[Iterate]) -> Iterator[Iterate]:
    """They end early where the first ones show a start so far off that none at all is quicker."""
    violations = []
    for step in steps:
        yield step
        violations.append(step.violation)
        enough = max(tuning.PROMISING_SHARE * violations[0], tuning.WORTH_CERTIFYING)
        if len(violations) > tuning.PROMISING_STEPS and min(violations) > enough:
            return


def added_load(base: Problem, problem: Problem) -> np.ndarray | None:
    """The change of the active and then of the reactive loads, if nothing else has changed."""
    old, new = base.network, problem.network
    if problem.objective is not base.objective or not differ_in_loads_alone(old, new):
        return None
    change = new.bus.load - old.bus.load
    return np.concatenate([change.real, change.imag])


def with_rows_at(program: Program, rows: slice | np.ndarray, values: np.ndarray) -> Program:
    """The program with other right-hand sides for these equations."""
    other = copy(program)
    other.row_lower, other.row_upper = program.row_lower.copy(), program.row_upper.copy()
    other.row_lower[rows] = other.row_upper[rows] = values
    return other
