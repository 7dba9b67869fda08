"""What the AC problem and its relaxation both take over from a base case."""

from copy import copy
from typing import TypeVar

import numpy as np

from cycleopf.algebra.nonlinear import NonlinearProgram
from cycleopf.engines.kkt import KktSystem
from cycleopf.network.loads import differ_in_loads_alone
from cycleopf.search.starts import Problem

Program = TypeVar("Program", bound=NonlinearProgram)


class KeptSystem:
    """Gives each program a Newton system. The last is used again if the pattern is the same."""

    def __init__(self) -> None:
        self._system: KktSystem | None = None
        self._pattern: list[np.ndarray] = []

    def __call__(self, program: NonlinearProgram, fixed: np.ndarray) -> KktSystem:
        pattern = [
            *program.jacobian_pattern,
            *program.hessian_pattern,
            *program.pivot_groups,
            program.row_lower == program.row_upper,
            fixed,
        ]
        pairs = zip(pattern, self._pattern, strict=True)
        if not (self._system and all(a is b or np.array_equal(a, b) for a, b in pairs)):
            self._system, self._pattern = KktSystem(program, fixed), pattern
        return self._system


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
