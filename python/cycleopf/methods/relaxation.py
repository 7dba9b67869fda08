"""One semidefinite relaxation, solved and certified."""

from dataclasses import dataclass

import numpy as np

from cycleopf.engines.clarabel import solve_program
from cycleopf.model.cone.certificate import certify
from cycleopf.model.cone.problem import OPTIMAL
from cycleopf.model.cone.semidefinite import Semidefinite
from cycleopf.run import Run


@dataclass(frozen=True)
class Proof:
    least: float  # of the program's objective: +inf if nothing is feasible, -inf if unknown
    x: np.ndarray | None  # the solver's optimum, if it got near one


def prove(model: Semidefinite, run: Run, tolerance: float, title: str) -> Proof:
    solved = solve_program(model.program, run, tolerance, title)
    optimal = solved.status in OPTIMAL
    with run.stage("certify"):
        return Proof(
            certify(model, solved.multipliers, optimal),
            solved.x if optimal else None,
        )
