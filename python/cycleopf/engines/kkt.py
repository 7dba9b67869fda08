"""The Newton system of a nonlinear program, factorised without pivoting.

QDLDL analyses the pattern once and then refactorises quickly, but it takes its pivots as they
come, and [H Jᵀ; J −D] has zeros on its diagonal. Two devices make its pivots sound:

- The variables and rows of a pivot group get one and the same pattern, so that they can trade
  places in QDLDL's order, and the variables are put first.
- Each row of a group is added to its variable's row, and likewise for the columns. This
  congruence keeps the inertia, and puts the Jacobian's strong diagonal on that of H.
"""

import numpy as np
import qdldl
from scipy.sparse import csc_matrix

from cycleopf import tuning
from cycleopf.algebra.nonlinear import NonlinearProgram
from cycleopf.algebra.sparse import slots


class KktSystem:
    """[H + diag(primal), Jᵀ; J, −diag(dual)], with the fixed variables held still."""

    def __init__(self, program: NonlinearProgram, fixed: np.ndarray) -> None:
        self.n = n = len(program.lower)
        size = n + len(program.row_lower)
        self.fixed = fixed.nonzero()[0]
        group_variables, group_rows = program.pivot_groups
        moving = ~fixed[group_variables]
        paired_variable, paired_row = group_variables[moving], n + group_rows[moving]
        partner = np.full(size, -1, dtype=np.int64)
        partner[paired_row] = paired_variable

        # The entries of the Hessian, the Jacobian and the diagonal, and those added to other rows.
        (j_row, j_column), (h_row, h_column) = program.jacobian_pattern, program.hessian_pattern
        everything = np.arange(size, dtype=np.int64)
        sheared = (partner[n + j_row] >= 0).nonzero()[0]
        on_diagonal = sheared[partner[n + j_row[sheared]] == j_column[sheared]]
        self.sheared = sheared = np.concatenate(
            [sheared, on_diagonal]
        )  # added as row and as column
        s_row, s_column = partner[n + j_row[sheared]], j_column[sheared]
        row = np.concatenate([h_row, n + j_row, everything, s_row])
        column = np.concatenate([h_column, j_column, everything, s_column])
        is_held = np.concatenate([fixed, np.zeros(size - n, dtype=bool)])
        is_dropped = is_held[row] | is_held[column]
        is_dropped[len(h_row) + len(j_row) + self.fixed] = False

        groups = np.hstack([group_variables, n + group_rows])
        pattern = _BlockPattern(size, row, column, groups)
        self.upper, self.place = pattern.identity, pattern.place
        self.solver = qdldl.Solver(self.upper, upper=True)
        turn = np.empty(size, dtype=np.int64)
        turn[self.solver.factors()[2]] = everything
        members = self.place[groups]
        self.place[groups] = members[:, :1] + turn[members].argsort(axis=1)
        self.origin = np.empty_like(self.place)
        self.origin[self.place] = everything
        self.paired_variable, self.paired_row = self.place[paired_variable], self.place[paired_row]
        self.slot = pattern.slot(self.place[row], self.place[column])
        self.slot[is_dropped] = self.upper.nnz  # one beyond the last
        self.diagonal_slot = self.upper.indptr[1:] - 1
        self.lower = self.upper.T
        self._is_accurate = False  # whether these factors have shown that they need no refinement

    def factorise(self, hessian: np.ndarray, jacobian: np.ndarray, diagonal: np.ndarray) -> bool:
        """Whether the inertia is that of a minimum. `diagonal` is primal, then −dual."""
        diagonal[self.fixed] = 1.0
        values = np.concatenate([hessian, jacobian, diagonal, jacobian.take(self.sheared)])
        data = np.bincount(self.slot, values)[: len(self.upper.data)]
        self.upper.data = self.lower.data = data
        self._is_accurate = False
        self.solver.update(self.upper, upper=True)
        data[self.diagonal_slot] /= 2  # so that the two triangles add up to the matrix
        return self.has_inertia_of_a_minimum()

    def has_inertia_of_a_minimum(self) -> bool:
        pivots = self.solver.factors()[1]
        counts = np.count_nonzero(pivots > 0), np.count_nonzero(pivots < 0)
        return counts == (self.n, len(pivots) - self.n)

    def solve(self, wanted: np.ndarray, accuracy: float | None) -> np.ndarray:
        """The solution, refined against rounding to a residual of this share of `wanted`."""
        wanted[self.fixed] = 0.0
        right = wanted.take(self.origin)
        right[self.paired_variable] += right[self.paired_row]
        solution = self.solver.solve(right)
        if accuracy is not None and not self._is_accurate:
            trial, error, goal = solution, np.inf, accuracy * np.abs(right).max()
            for _ in range(tuning.STEP_REFINEMENTS):
                residual = right - self.upper @ trial - self.lower @ trial
                previous, error = error, np.abs(residual).max()
                if error < previous:
                    solution = trial
                if not goal < error < previous / 2:
                    self._is_accurate = previous == np.inf and error < goal / 10
                    break
                trial = solution + self.solver.solve(residual)
        solution[self.paired_row] += solution[self.paired_variable]
        return solution.take(self.place)


class _BlockPattern:
    """An upper triangle of dense blocks: one for each group, and one for each other index.

    `place` renumbers the indices so that a group's members follow each other.
    """

    def __init__(self, size: int, row: np.ndarray, column: np.ndarray, groups: np.ndarray) -> None:
        (count, length), everything = groups.shape, np.arange(size, dtype=np.int64)
        self.place = np.full(size, -1, dtype=np.int64)
        self.place[groups.ravel()] = everything[: groups.size]
        self.place[self.place < 0] = everything[groups.size :]
        width = np.repeat([length, 1], [count, size - groups.size])
        first, block = width.cumsum() - width, np.repeat(everything[: len(width)], width)

        own = block[self.place]
        low, high = np.minimum(own[row], own[column]), np.maximum(own[row], own[column])
        entry, block_row, starts = slots(low, high, (len(width), len(width)))
        height = width[block_row]
        above = height.cumsum() - height  # rows of all blocks before this one
        top, diagonal = above[starts[:-1]], above[starts[1:] - 1]
        self._offset = (above - first[block_row])[entry] - top[high]

        counts = (diagonal - top - first + 1)[block] + everything
        self._starts = np.concatenate([[0], counts.cumsum()])
        rows = (first[block_row] - above).repeat(height) + np.arange(height.sum())
        rows = rows[(top[block] - self._starts[:-1]).repeat(counts) + np.arange(self._starts[-1])]
        values = np.zeros(len(rows))
        values[self._starts[1:] - 1] = 1.0
        self.identity = csc_matrix((values, rows, self._starts), shape=(size, size))

    def slot(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Where the entries given at first are stored; members may have traded places since."""
        return self._starts[np.maximum(row, column)] + self._offset + np.minimum(row, column)
