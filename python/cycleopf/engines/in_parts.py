"""Clarabel on each independent part of a program, two at a time.

A part needs fewer iterations than the whole, in which the hardest part shortens every step.
"""

from collections import deque
from contextlib import suppress

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.conic import ConeStatus, ConicProgram, Scaling
from cycleopf.algebra.parts import Part, independent_parts
from cycleopf.engines.clarabel import ProgramSolution, Solver
from cycleopf.run import Run

_WORST_FIRST: list[ConeStatus] = ["infeasible", "stopped", "unbounded", "almost_optimal", "optimal"]


def solve_in_parts(
    program: ConicProgram, run: Run, tolerance: float, scaling: Scaling | None = None
) -> ProgramSolution:
    with run.stage("assemble"):
        waiting = deque(parts := independent_parts(program, tuning.MOST_PARTS))
    if len(parts) == 1:
        return Solver(program, run, tolerance, scaling=scaling).solve()
    solved: list[tuple[Part, ProgramSolution]] = []

    def work() -> None:
        while part := _take(waiting):
            own = scaling and scaling._replace(rows=scaling.rows[part.rows])
            solution = Solver(part.of(program), run, tolerance, scaling=own).solve()
            solved.append((part, solution))
            if solution.status == "infeasible":
                waiting.clear()

    run.side_by_side(work, work)
    status = min((solution.status for _, solution in solved), key=_WORST_FIRST.index)
    if status == "infeasible":  # one part's ray is the proof; the first, whichever ended first
        rays = [pair for pair in solved if pair[1].status == status]
        solved = [next(pair for part in parts for pair in rays if pair[0] is part)]
    x, multipliers = np.zeros(program.n_variables), np.zeros(program.n_rows)
    for part, solution in solved:
        x[part.variables], multipliers[part.rows] = solution.x, solution.multipliers
    return ProgramSolution(status, x, multipliers, max(own.iterations for _, own in solved))


def _take(waiting: deque[Part]) -> Part | None:
    with suppress(IndexError):  # the other thread may take the last one at any moment
        return waiting.popleft()
    return None
