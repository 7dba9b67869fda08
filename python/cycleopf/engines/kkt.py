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

from cycleopf.algebra.nonlinear import NonlinearProgram

_REFINEMENTS = 6
_RESIDUAL_GOAL = 1e-9  # relative to the right-hand side


class KktSystem:
    """[H + diag(primal), Jᵀ; J, −diag(dual)], with the fixed variables held still."""

    def __init__(self, program: NonlinearProgram, fixed: np.ndarray) -> None:
        self.n = n = len(program.lower)
        size = n + len(program.row_lower)
        self.fixed = fixed
        group_variables, group_rows = program.pivot_groups
        moving = ~fixed[group_variables]
        self.paired_variable, self.paired_row = group_variables[moving], n + group_rows[moving]
        partner = np.full(size, -1)
        partner[self.paired_row] = self.paired_variable

        (j_row, j_column), (h_row, h_column) = program.jacobian_pattern, program.hessian_pattern
        self.sheared = np.flatnonzero(partner[n + j_row] >= 0)
        s_row, s_column = partner[n + j_row[self.sheared]], j_column[self.sheared]
        row = np.concatenate([h_row, n + j_row, s_row, np.arange(size)])
        column = np.concatenate([h_column, j_column, s_column, np.arange(size)])
        held = np.concatenate([fixed, np.zeros(size - n, dtype=bool)])
        self.factor = np.where(held[row] | held[column], 0.0, 1.0)
        self.factor[len(h_row) + len(j_row) : -size] *= np.where(s_row == s_column, 2, 1)
        self.factor[-size:] = 1.0

        groups = np.hstack([group_variables, n + group_rows])
        self.upper = _padded_pattern(size, row, column, groups)
        self.solver = qdldl.Solver(self.upper, upper=True)
        turn = np.argsort(self.solver.factors()[2])
        self.place = np.arange(size, dtype=np.int64)  # a product of two overflows 32 bits
        self.place[groups] = np.take_along_axis(groups, np.argsort(turn[groups], axis=1), axis=1)
        row, column = self.place[row], self.place[column]
        stored = (
            np.repeat(np.arange(size, dtype=np.int64), np.diff(self.upper.indptr)) * size
            + self.upper.indices
        )
        self.slot = np.searchsorted(
            stored, np.maximum(row, column) * size + np.minimum(row, column)
        )
        self.lower = self.upper.T  # shares its data

    def factorise(
        self, hessian: np.ndarray, jacobian: np.ndarray, primal: np.ndarray, dual: np.ndarray
    ) -> bool:
        """Whether the inertia is that of a minimum."""
        parts = [
            hessian,
            jacobian,
            jacobian[self.sheared],
            np.where(self.fixed, 1.0, primal),
            -dual,
        ]
        self.upper.data[:] = np.bincount(
            self.slot, np.concatenate(parts) * self.factor, self.upper.nnz
        )
        self.diagonal = self.upper.data[self.upper.indptr[1:] - 1]
        self.solver.update(self.upper, upper=True)
        pivots = self.solver.factors()[1]
        return (pivots > 0).sum() == self.n and (pivots < 0).sum() == len(dual)

    def solve(self, primal: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The solution for a right-hand side in two parts, refined against rounding."""
        wanted = np.concatenate([np.where(self.fixed, 0.0, primal), dual])
        wanted[self.paired_variable] += wanted[self.paired_row]
        right = np.empty_like(wanted)
        right[self.place] = wanted
        solution, residual, error = np.zeros_like(right), right, np.inf
        goal = _RESIDUAL_GOAL * np.abs(right).max()
        for _ in range(_REFINEMENTS):
            trial = solution + self.solver.solve(residual)
            residual = right - (self.upper @ trial + self.lower @ trial - self.diagonal * trial)
            previous, error = error, np.abs(residual).max()
            if error < previous:
                solution = trial
            if not goal < error < previous / 2:
                break
        step = solution[self.place]
        step[self.paired_row] += step[self.paired_variable]
        return step[: self.n], step[self.n :]


def _padded_pattern(
    size: int, row: np.ndarray, column: np.ndarray, groups: np.ndarray
) -> csc_matrix:
    """An upper triangle, holding the identity, in which a group's members have equal neighbours."""
    head = np.arange(size)
    head[groups] = groups[:, :1]
    members = csc_matrix((np.ones(size), (np.arange(size), head)), shape=(size, size))
    links = csc_matrix((np.ones(len(row)), (head[row], head[column])), shape=(size, size))
    full = (members @ (links + links.T) @ members.T).tocoo()
    keep = full.row <= full.col
    row, column = full.row[keep], full.col[keep]
    return csc_matrix(((row == column).astype(float), (row, column)), shape=(size, size))
