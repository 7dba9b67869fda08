"""Clarabel's Python wheel."""

from dataclasses import dataclass
from math import isqrt
from typing import Any

import clarabel
import numpy as np

from cycleopf import tuning
from cycleopf.algebra.conic import ConeStatus, ConicProgram, Scaling
from cycleopf.algebra.sparse import slots
from cycleopf.run import Run

_STATUS: dict[str, ConeStatus] = {
    "Solved": "optimal",
    "AlmostSolved": "almost_optimal",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}


@dataclass(frozen=True)
class ProgramSolution:
    status: ConeStatus
    x: np.ndarray
    multipliers: np.ndarray  # the Lagrangian is objective − multipliers · rows
    iterations: int = 0


class Solver:
    """A program, set up once for any number of slopes. `title` names it in the progress line.

    One with hardly any interior needs a fixed `regularisation`: Clarabel's own would end it early.
    Any `scaling` takes the place of Clarabel's own.
    """

    def __init__(
        self,
        program: ConicProgram,
        run: Run,
        tolerance: float,
        title: str = "cone",
        regularisation: float = 0.0,
        scaling: Scaling | None = None,
    ) -> None:
        self.program, self.run, self.title = program, run, title
        self._scaling = sizes, unit = scaling or Scaling(np.ones(program.n_rows), 1.0)
        with run.stage("assemble"):
            n, rows = program.n_variables, program.rows
            row, column, weight = _with_dense_blocks(program)
            curved = program.curvature.nonzero()[0]
            first, second = np.hstack([[curved, curved], program.stored_zeros])
            curvature = np.where(first == second, program.curvature[first] * unit**2, 0.0)
            data = (
                _Matrix(first, second, curvature, (n, n)),
                (program.slope * unit).tolist(),
                _Matrix(row, column, weight * (-unit * sizes)[row], (len(rows), n)),
                (rows.constant * sizes).tolist(),
                _cones(program),
            )
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        if tolerance >= tuning.FEASIBILITY_TEST:  # a rough ray will do, as it is certified
            settings.tol_infeas_rel, settings.tol_ktratio = 1e-2, 1e3
        # Refinement doubles the time of an iteration, and only the last digits need it.
        settings.iterative_refinement_enable = tolerance < 1e-7
        blocks = [block.size for block in program.blocks if block.cone == "semidefinite"]
        settings.direct_solve_method = (
            "faer" if max(blocks, default=0) > tuning.QDLDL_BLOCK_ROWS else "qdldl"
        )
        if regularisation:
            settings.dynamic_regularization_enable = False
            settings.static_regularization_constant = regularisation
        settings.equilibrate_enable = scaling is None
        settings.presolve_enable = False
        settings.chordal_decomposition_enable = False
        settings.max_threads = 1
        with run.stage("cone"):
            self._solver = clarabel.DefaultSolver(*data, settings)
        # A callback waits for Python's lock, which is much of a quick solve's time.
        self._is_watched = run.is_timed or len(rows) > tuning.UNWATCHED_ROWS or bool(blocks)

    def solve(self, slope: np.ndarray | None = None) -> ProgramSolution:
        """Until done or until the run expires. Any `slope` takes the place of the program's."""
        program, run, solver, before = self.program, self.run, self._solver, self.run.elapsed
        sizes, unit = self._scaling
        title = self.title  # `stop` must not hold `self`: a circle through Rust is never freed

        def stop(info: Any) -> bool:
            nonlocal before
            run.show(f"{title} iteration {info.iterations}, duality gap {info.gap_rel:.0e}")
            if info.iterations and run.remaining < run.elapsed - before:
                run.cancel()  # the next iteration would end after the deadline
            before = run.elapsed
            return run.expired

        def work() -> Any:
            try:
                with run.stage("cone"):
                    return solver.solve()
            except BaseException as error:  # a Rust panic is no Exception, and cannot be imported
                if type(error).__name__ != "PanicException":
                    raise
                return None

        if slope is not None:
            solver.update(q=(slope * unit).tolist())
        if self._is_watched:
            solver.set_termination_callback(stop)
        solution = run.natively(work)
        if solution is None:
            return ProgramSolution(
                "stopped", program.slope * np.nan, program.rows.constant * np.nan
            )
        status = _STATUS.get(str(solution.status), "stopped")
        x, z = (np.fromiter(part, float, len(part)) for part in (solution.x, solution.z))
        return ProgramSolution(status, x * unit, z * sizes, solution.iterations)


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


class _Matrix:
    """What Clarabel reads of a scipy matrix. It reads views many times faster than arrays."""

    has_canonical_format = True

    def __init__(
        self, row: np.ndarray, column: np.ndarray, values: np.ndarray, shape: tuple[int, int]
    ) -> None:
        slot, rows, starts = slots(row, column, shape)
        self.data = np.bincount(slot, values, len(rows)).data
        self.indices, self.indptr, self.shape = rows.data, starts.data, shape


def _with_dense_blocks(program: ConicProgram) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix's entries, with zeros such that all rows of a semidefinite cone look alike.

    The solver's ordering then eliminates each cone as a whole. Otherwise it starts with the
    variables that cones share, which fuses the cones into one huge dense front.
    """
    entries = program.rows.real  # which drops the terms of no weight
    rows, columns = [entries.row], [entries.column]
    for block in (block for block in program.blocks if block.cone == "semidefinite"):
        terms, width = block.expression, program.n_variables
        used = np.unique(terms.row // block.size * width + terms.column)
        cone, column = np.divmod(used, width)
        first = block.start + cone * block.size
        rows.append(np.add.outer(first, np.arange(block.size)).ravel())
        columns.append(np.repeat(column, block.size))
    row, column = np.concatenate(rows), np.concatenate(columns)
    return row, column, np.append(entries.weight, np.zeros(len(row) - len(entries.row)))
