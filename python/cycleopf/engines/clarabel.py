"""Clarabel's Python wheel."""

from dataclasses import dataclass
from math import isqrt
from typing import Any

import clarabel
import numpy as np
from scipy.sparse import csc_matrix, diags

from cycleopf.algebra.conic import ConicProgram
from cycleopf.algebra.sparse import compressed
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.problem import ConeSolution, ConeStatus
from cycleopf.run import Run

_STATUS: dict[str, ConeStatus] = {
    "Solved": "optimal",
    "AlmostSolved": "almost_optimal",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}
_LARGEST_FOR_QDLDL = 55  # rows of a block of five buses; beyond, a supernodal solver is faster


@dataclass(frozen=True)
class ProgramSolution:
    status: ConeStatus
    x: np.ndarray
    multipliers: np.ndarray  # the Lagrangian is objective − multipliers · rows


def solve_cone(model: BranchFlow, run: Run, tolerance: float) -> ConeSolution:
    solved = solve_program(model.program, run, tolerance)
    usable = solved.status not in ("infeasible", "unbounded") and np.isfinite(solved.x).all()
    point = model.point(solved.x, solved.multipliers) if usable else None
    return ConeSolution(solved.status, point, solved.multipliers)


def solve_program(
    program: ConicProgram, run: Run, tolerance: float, title: str = "cone"
) -> ProgramSolution:
    """Solve until done or until the run expires; `title` names the solve in the progress line."""
    with run.stage("assemble"):
        rows, constant = program.rows, program.rows.constant
        matrix = compressed(rows.row, rows.column, rows.weight, (len(rows), program.n_variables))
        matrix.eliminate_zeros()
        matrix = _with_dense_blocks(program, matrix)
        data = (diags(program.curvature).tocsc(), program.slope, -matrix, constant, _cones(program))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    # Refinement doubles the time of an iteration, and only the last digits need it.
    settings.iterative_refinement_enable = tolerance < 1e-7
    dense = any(
        block.size > _LARGEST_FOR_QDLDL for block in program.blocks if block.cone == "semidefinite"
    )
    settings.direct_solve_method = "faer" if dense else "qdldl"
    settings.chordal_decomposition_enable = False
    settings.max_threads = 1

    before = run.elapsed

    def stop(info: Any) -> bool:
        nonlocal before
        run.show(f"{title} iteration {info.iterations}, duality gap {info.gap_rel:.0e}")
        if info.iterations and run.remaining < run.elapsed - before:
            run.cancel()  # the next iteration would end after the deadline
        before = run.elapsed
        return run.expired

    def work() -> Any:
        solver = clarabel.DefaultSolver(*data, settings)
        solver.set_termination_callback(stop)
        try:
            return solver.solve()
        except BaseException as error:  # a Rust panic is no Exception, and has no importable class
            if type(error).__name__ != "PanicException":
                raise
            return None

    # Clarabel swallows an exception in its callback, so Ctrl-C must reach another thread.
    with run.stage("cone"):
        [solution] = run.in_threads([work])
    if solution is None:
        return ProgramSolution("stopped", program.slope * np.nan, constant * np.nan)
    status = _STATUS.get(str(solution.status), "stopped")
    return ProgramSolution(status, np.array(solution.x), np.array(solution.z))


def _cones(program: ConicProgram) -> list[Any]:
    cones = []
    for block in program.blocks:
        rows = len(block.expression)
        if block.cone == "zero":
            cones.append(clarabel.ZeroConeT(rows))
        elif block.cone == "nonnegative":
            cones.append(clarabel.NonnegativeConeT(rows))
        elif block.cone == "second_order":
            cones += [clarabel.SecondOrderConeT(block.size)] * (rows // block.size)
        else:
            cones += [clarabel.PSDTriangleConeT(isqrt(2 * block.size))] * (rows // block.size)
    return cones


def _with_dense_blocks(program: ConicProgram, matrix: csc_matrix) -> csc_matrix:
    """The same matrix, with zeros stored so that all rows of a semidefinite cone look alike.

    The solver's ordering then eliminates each cone as a whole. Otherwise it starts with the
    variables that cones share, which fuses the cones into one huge dense front.
    """
    blocks = [block for block in program.blocks if block.cone == "semidefinite"]
    if not blocks:
        return matrix
    entries = matrix.tocoo()
    rows, columns = [entries.row], [entries.col]
    for block in blocks:
        terms, width = block.expression, program.n_variables
        used = np.unique(terms.row // block.size * width + terms.column)
        cone, column = np.divmod(used, width)
        first = block.start + cone * block.size
        rows.append(np.add.outer(first, np.arange(block.size)).ravel())
        columns.append(np.repeat(column, block.size))
    row, column = np.concatenate(rows), np.concatenate(columns)
    values = np.pad(entries.data, (0, len(row) - entries.nnz))
    return csc_matrix((values, (row, column)), shape=matrix.shape)
