"""One semidefinite relaxation, solved and certified, and the work that this takes."""

from copy import copy
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.conic import OPTIMAL, ConicProgram
from cycleopf.engines.clarabel import Solver
from cycleopf.model.cone.certificate import certify
from cycleopf.model.cone.narrowed import Narrowed
from cycleopf.model.cone.semidefinite import Semidefinite
from cycleopf.run import Run


@dataclass(frozen=True)
class Proof:
    lower_bound: float  # of the program's objective: +inf if nothing is feasible, -inf if unknown
    sensitivity: float  # as in `Bound`
    x: np.ndarray | None  # where the solver ended, if that is a point
    is_optimal: bool
    multipliers: np.ndarray
    work: float


def prove(model: Semidefinite, run: Run, tolerance: float, title: str) -> Proof:
    if not isinstance(model, Narrowed):
        return _proof(model, Solver(model.program, run, tolerance, title))
    # A small reward for current leaves the multipliers on the safe side of their tolerance.
    program = copy(model.program)
    program.slope = program.slope.copy()
    for cones in model.flow_cones():
        program.slope[cones.current.column] -= tolerance
    proofs = []
    for regularisation in tuning.REGULARISATIONS:
        proofs.append(_proof(model, Solver(program, run, tolerance, title, regularisation)))
        if proofs[-1].is_optimal or proofs[-1].lower_bound == inf or run.expired:
            break
    return replace(
        max(proofs, key=lambda proof: proof.lower_bound), work=sum(proof.work for proof in proofs)
    )


def _proof(model: Semidefinite, solver: Solver) -> Proof:
    solved = solver.solve()
    optimal = solved.status in OPTIMAL
    with solver.run.stage("certify"):
        bound, sensitivity = certify(model, solved.multipliers, optimal)
    is_point = (optimal or solved.status == "stopped") and bound < inf
    is_point = is_point and np.isfinite(solved.x).all() and np.isfinite(solved.multipliers).all()
    work = 0.01 + work_of(model.program, solved.iterations + 5)
    return Proof(
        bound, sensitivity, solved.x if is_point else None, optimal, solved.multipliers, work
    )


def work_of(program: ConicProgram, iterations: int) -> float:
    """Roughly the seconds of one core. Decisions rest on this, since a clock would not repeat."""
    dense = sum(len(b.expression) * b.size for b in program.blocks if b.cone == "semidefinite")
    return 1e-3 + 1e-6 * iterations * (0.35 * program.n_rows + 0.075 * dense)
