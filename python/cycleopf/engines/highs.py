"""HiGHS, for linear and mixed-integer programs to which rows are added between solves."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.algebra.conic import ConicProgram
from cycleopf.run import Run

Fixed = tuple[np.ndarray, np.ndarray]  # columns, and their values
NOTHING_FIXED: Fixed = np.zeros(0, dtype=np.int64), np.zeros(0)
_ROUNDING = 1e-13  # relative to the size of everything that is summed
_CUT_SHORT = ("kInterrupt", "kTimeLimit", "kSolutionLimit")  # the last is for the nodes
_HAS_A_POINT = 2  # HiGHS's kSolutionStatusFeasible


@dataclass(frozen=True)
class LinearSolution:
    x: np.ndarray | None
    objective: float  # +inf without a point
    bound: float  # HiGHS's word: +inf if it finds that there is no point
    certified: float = -inf  # what the multipliers of a linear program prove


class LinearSolver:
    """The program has only linear blocks. Those named in `limits` each hold single variables.

    `work` counts all its solves, in the units of `work_of`.
    """

    def __init__(self, program: ConicProgram, limits: Collection[str]) -> None:
        self.cost, self.offset, self.work = program.slope, program.offset, 0.0
        self.ranges = np.outer([-1, 1], np.full(program.n_variables, inf))
        self.matrix = csr_array((0, program.n_variables))
        self.row_ranges, self.row_names = np.zeros((2, 0)), np.zeros(0, dtype=object)
        self._warm: Any = None  # the linear program with its last basis
        for block in program.blocks:
            terms, is_equation = block.expression, block.cone == "zero"
            if block.name not in limits:
                self.add(block.name, terms, is_equation)
                continue
            limit = -terms.constant[terms.row] / terms.weight
            for side, is_own in enumerate((terms.weight > 0, terms.weight < 0)):
                at = is_own | is_equation
                self.ranges[side, terms.column[at]] = limit[at]

    def add(self, name: str, rows: Affine, is_equation: bool = False) -> None:
        """Rows that are 0 or more."""
        new = csr_array((rows.weight, (rows.row, rows.column)), (len(rows), len(self.cost)))
        new.eliminate_zeros()
        ranges = np.array([-rows.constant, -rows.constant + (0.0 if is_equation else inf)])
        self.matrix = csr_array(vstack([self.matrix, new]))
        self.row_ranges = np.hstack([self.row_ranges, ranges])
        self.row_names = np.append(self.row_names, np.full(len(rows), name, dtype=object))
        if self._warm is not None and len(rows):
            self._warm.addRows(len(rows), *ranges, new.nnz, new.indptr[:-1], new.indices, new.data)

    def relax(self, run: Run, fixed: Fixed = NOTHING_FIXED) -> LinearSolution:
        """The linear program, from the basis of the last one."""
        if self._warm is None:
            self._warm = _model(self.cost, self.ranges, self.matrix, self.row_ranges, ())
        highs, ranges, columns = self._warm, self._within(fixed), np.arange(len(self.cost))
        highs.changeColsBounds(len(columns), columns, *ranges)
        found = self._solved(highs, run, is_integer=False)
        if found.x is None:
            return found
        multipliers = np.array(highs.getSolution().row_dual)
        certified = self._least(multipliers, ranges) + self.offset
        return replace(found, certified=certified)

    def branch(
        self,
        run: Run,
        integers: np.ndarray,
        gap: float,
        nodes: int,
        fixed: Fixed = NOTHING_FIXED,
        start: np.ndarray | None = None,
        enough: float = inf,
    ) -> LinearSolution:
        """Until the absolute `gap`, so many nodes, or a bound that is `enough`.

        `start` has values for the `integers`.
        """
        highs = _model(self.cost, self._within(fixed), self.matrix, self.row_ranges, integers)
        for name, value in (("mip_rel_gap", 0.0), ("mip_abs_gap", gap), ("mip_max_nodes", nodes)):
            highs.setOptionValue(name, value)
        if start is not None:
            highs.setSolution(len(integers), integers, start.astype(float))
        return self._branched(highs, run, integers, enough - self.offset)

    def eased(self, run: Run, integers: np.ndarray, penalty: np.ndarray) -> np.ndarray | None:
        """The point that misses the rows least. One whose `penalty` is 0 holds."""
        at = np.flatnonzero(penalty)
        excess = csr_array((np.ones(len(at)), (at, np.arange(len(at)))), (len(penalty), len(at)))
        cost = np.concatenate([0 * self.cost, penalty[at], penalty[at]])
        ranges = np.hstack([self.ranges, np.tile([[0.0], [inf]], 2 * len(at))])
        matrix = csr_array(hstack([self.matrix, excess, -excess]))
        highs = _model(cost, ranges, matrix, self.row_ranges, integers)
        highs.setOptionValue("mip_max_nodes", tuning.MASTER_NODES)
        x = self._branched(highs, run, integers).x
        return None if x is None else x[: len(self.cost)]

    def _branched(
        self, highs: Any, run: Run, integers: np.ndarray, enough: float = inf
    ) -> LinearSolution:
        def stop(event: Any) -> None:
            event.interrupt(run.expired or event.data_out.mip_dual_bound >= enough)

        highs.cbMipInterrupt.subscribe(stop)
        try:
            return self._solved(highs, run, is_integer=len(integers) > 0)
        finally:
            highs.clearCallbacks()

    def _within(self, fixed: Fixed) -> np.ndarray:
        ranges = self.ranges.copy()
        ranges[:, fixed[0]] = fixed[1]
        return ranges

    def _solved(self, highs: Any, run: Run, is_integer: bool) -> LinearSolution:
        highs.setOptionValue("time_limit", highs.getRunTime() + run.remaining)
        with run.stage("master"):
            run.natively(highs.run)
        status, info = highs.getModelStatus().name, highs.getInfo()
        iterations = max(info.simplex_iteration_count, 0) + tuning.SIMPLEX_SETUP * (1 + is_integer)
        self.work += tuning.SIMPLEX_WORK * iterations * (highs.getNumRow() + tuning.SIMPLEX_ROWS)
        if status == "kInfeasible":
            return LinearSolution(None, inf, inf)
        if status != "kOptimal" and not (is_integer and status in _CUT_SHORT):
            return LinearSolution(None, inf, -inf)  # after a failure its numbers mean nothing
        objective = info.objective_function_value + self.offset
        bound = info.mip_dual_bound + self.offset if is_integer else objective
        bound = bound if bound < inf else -inf
        if status != "kOptimal" and info.primal_solution_status != _HAS_A_POINT:
            return LinearSolution(None, inf, bound)
        return LinearSolution(np.array(highs.getSolution().col_value), objective, bound)

    def _least(self, multipliers: np.ndarray, ranges: np.ndarray) -> float:
        """The least value of the Lagrangian, which is a bound for any multipliers."""
        is_equation = np.isfinite(self.row_ranges[1])
        multipliers = np.where(is_equation, multipliers, multipliers.clip(min=0.0))
        residual = self.cost - multipliers @ self.matrix
        error = _ROUNDING * (np.abs(self.cost) + np.abs(multipliers) @ abs(self.matrix))
        with np.errstate(invalid="ignore"):
            least = (residual * ranges - error * np.abs(ranges)).min(axis=0)
            total = float(multipliers @ self.row_ranges[0] + least[error > 0].sum())
        return total - _ROUNDING * abs(total) if np.isfinite(total) else -inf


def _model(
    cost: np.ndarray, ranges: np.ndarray, matrix: csr_array, row_ranges: np.ndarray, integers: Any
) -> Any:
    import highspy  # only studies with integer choices need it

    highs: Any = highspy.Highs()
    kinds = np.zeros(len(cost), dtype=np.int32)
    kinds[np.asarray(integers, dtype=np.int64)] = 1
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("small_matrix_value", 1e-12)  # smaller entries would be dropped
    sizes = len(cost), matrix.shape[0], matrix.nnz
    by_rows, minimise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    entries = matrix.indptr[:-1], matrix.indices, matrix.data
    highs.passModel(*sizes, by_rows, minimise, 0.0, cost, *ranges, *row_ranges, *entries, kinds)
    return highs
