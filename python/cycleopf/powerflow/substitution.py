"""Forward and back substitution for many right-hand sides at once.

SuperLU takes them nearly one by one. Here the unknowns are sorted into levels, each of which
depends only on earlier ones, so that a level is one sparse product over all right-hand sides.
Several levels form a stage, whose own triangle is inverted beforehand (a partitioned inverse).
The last levels are many, small and nearly full, so one dense inverse takes their place.
The solutions are in single precision.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import SuperLU

from cycleopf import tuning


class Substitution:
    def __init__(self, factors: SuperLU) -> None:
        lower, upper = csr_array(factors.L), csr_array(factors.U)
        level = _levels(abs(lower) + abs(upper.T))
        order = level.argsort(kind="stable")
        stage, place = level[order] >> tuning.STAGE_SQUARINGS, order.argsort()
        self._source, self._place = factors.perm_r.argsort()[order], place[factors.perm_c]
        lower, upper = lower[order][:, order], upper[order][:, order]
        self._top = top = slice(len(order) - min(tuning.DENSE_UNKNOWNS, len(order) // 2), None)
        stage[top] = stage[top.start - 1] + 1
        inverse = np.eye(len(order) - top.start)
        for factor in (lower, upper):
            inverse = solve_triangular(factor[top, top].toarray(), inverse, lower=factor is lower)
            # The stages then leave the top as it is.
            row = np.arange(len(order)).repeat(np.diff(factor.indptr))
            at = (row >= top.start) & (factor.indices >= top.start)
            factor.data[at] = row[at] == factor.indices[at]
            factor.eliminate_zeros()
        self._dense = inverse.astype(np.float32)
        self._forward, self._back = _stages(lower, stage), _stages(upper, stage)[-2::-1]

    def solve(self, columns: np.ndarray) -> np.ndarray:
        x = columns.astype(np.float32, copy=False)[self._source]
        for rows, matrix in self._forward:
            x[rows] = matrix @ x
        x[self._top] = self._dense @ x[self._top]
        for rows, matrix in self._back:
            x[rows] = matrix @ x
        return x[self._place]


def _levels(lower: csr_array) -> np.ndarray:
    """For each row of a lower triangle, the longest chain of rows that it depends on."""
    level = [0] * lower.shape[0]
    columns = lower.indices.tolist()
    for row, (start, end) in enumerate(pairwise(lower.indptr.tolist())):
        level[row] = 1 + max(map(level.__getitem__, columns[start:end]))
    return np.array(level) - 1


def _stages(triangle: csr_array, stage: np.ndarray) -> list[tuple[slice, csr_array]]:
    """For each stage its rows, and what solves them from their right sides and earlier stages."""
    entries = triangle.tocoo()
    is_own = stage[entries.row] == stage[entries.col]
    own, coupling = (
        csr_array((entries.data[at], (entries.row[at], entries.col[at])), entries.shape)
        for at in (is_own, ~is_own)
    )
    # With own = D (1 − N), its inverse is (1 + N)(1 + N²)(1 + N⁴)… / D, and the powers soon vanish.
    diagonal = own.diagonal()
    scale = diags_array(1 / diagonal, format="csr")
    solving, power = scale - scale @ coupling, scale @ (diags_array(diagonal) - own)
    for _ in range(tuning.STAGE_SQUARINGS):
        solving, power = solving + power @ solving, power @ power
    solving = solving.astype(np.float32)
    starts = stage.searchsorted(np.arange(stage[-1] + 2)).tolist()
    stages = (slice(*ends) for ends in pairwise(starts))
    return [(rows, solving[rows]) for rows in stages]
