"""A second-order cone program as a smooth one, for an interior-point method that takes a start.

A cone ‖v‖ ≤ t becomes the row t − ‖v‖²/t ≥ 0, which is concave wherever t is positive.
"""

from collections.abc import Collection

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.algebra.conic import ConicProgram
from cycleopf.algebra.nonlinear import Evaluation


class SmoothCones:
    """A `NonlinearProgram` whose rows are the linear ones, and then one for each cone.

    The blocks named in `limits` become the variables' limits. Each of their rows must have one
    term, and no variable may have two limits on one side. The objective lacks the offset.
    """

    def __init__(self, conic: ConicProgram, limits: Collection[str]) -> None:
        self.conic, rows = conic, conic.rows.real  # which drops the terms of no weight
        lengths = [len(block.expression) for block in conic.blocks]
        is_limit, is_equation, is_cone = np.repeat(
            [(b.name in limits, b.cone == "zero", b.cone == "second_order") for b in conic.blocks],
            lengths,
            axis=0,
        ).T
        self._limit_rows, self.linear = is_limit.nonzero()[0], (~is_limit & ~is_cone).nonzero()[0]
        self._limits, self._linear = rows[self._limit_rows], rows[self.linear]
        self._cones = cones = _Cones(conic, rows)
        self._curved = conic.curvature.nonzero()[0]

        self.lower, self.upper = _ranges(self._limits, is_equation[is_limit], conic.n_variables)
        self.row_lower = np.zeros(len(self.linear) + len(cones))
        self.row_upper = np.full(len(self.row_lower), np.inf)
        self.row_upper[: len(self.linear)][is_equation[self.linear]] = 0.0
        cone_rows = np.tile(len(self.linear) + np.arange(len(cones)), len(cones.variables))
        self.jacobian_pattern = (
            np.append(self._linear.row, cone_rows),
            np.append(self._linear.column, cones.variables),
        )
        first, second = (np.append(cones.variables[own], self._curved) for own in cones.pairs)
        self.hessian_pattern = first, second
        no_groups = np.zeros((0, 1), dtype=np.int64)
        self.pivot_groups = no_groups, no_groups

    def at(self, x: np.ndarray) -> Evaluation:
        conic, weights = self.conic, self._cones.weights
        top, ratio, fullness = self._cones.at(x)

        def derivatives(multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            turn = weights[1:] - ratio[:, None] * weights[0]  # t times the slopes of v / t
            slopes = (1 - fullness) * weights[0] - 2 * np.einsum("rc,rvc->vc", ratio, turn)
            stiffness = -2 * multipliers[len(self.linear) :] / top
            hessian = np.einsum("rvc,rwc->vwc", turn * stiffness, turn)[self._cones.pairs]
            return (
                conic.slope + conic.curvature * x,
                np.concatenate([self._linear.weight, slopes.ravel()]),
                np.concatenate([hessian.ravel(), conic.curvature[self._curved]]),
            )

        # Where t is negative the formula would hold outside the cone, so no step may go there.
        rows = np.concatenate(
            [self._linear.at(x), np.where(top > 0, top * (1 - fullness), -np.inf)]
        )
        return Evaluation(conic.objective(x) - conic.offset, rows, derivatives)

    def conic_multipliers(self, x: np.ndarray, of_rows: np.ndarray) -> np.ndarray:
        """Those of the conic program's rows, with 0 for the variables' limits."""
        found, (_, ratio, fullness) = np.zeros(self.conic.n_rows + 1), self._cones.at(x)
        of_linear, of_cones = -of_rows[: len(self.linear)], -of_rows[len(self.linear) :]
        found[self.linear] = of_linear
        found[self._cones.rows] = of_cones * np.vstack([1 + fullness, -2 * ratio])
        return found[:-1]

    def smooth_multipliers(
        self, x: np.ndarray, multipliers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From those of the conic program, those of this one's rows and of its variables."""
        of_cones = multipliers[self._cones.rows[0]] / (1 + self._cones.at(x)[2])
        of_variables = self._limits.gradient(multipliers[self._limit_rows], len(x))
        return -np.append(multipliers[self.linear], of_cones), -of_variables


def _ranges(limits: Affine, is_equation: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    assert len(limits.row) == len(limits)
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    value = -limits.constant[limits.row] / limits.weight
    for ends, is_that_side in ((lower, limits.weight > 0), (upper, limits.weight < 0)):
        at = is_that_side | is_equation[limits.row]
        ends[limits.column[at]] = value[at]
    return lower, upper


class _Cones:
    """All cones as dense matrices of one shape, filled up with zeros. The last axis is the cone.

    `rows` are their rows in the conic program, or -1. `weights` is rows × `variables` × cones.
    """

    def __init__(self, conic: ConicProgram, all_rows: Affine) -> None:
        blocks = [block for block in conic.blocks if block.cone == "second_order"]
        height, n = max((block.size for block in blocks), default=1), conic.n_variables
        parts = [np.zeros((height, 0), dtype=np.int64)]
        for block in blocks:
            own = np.arange(block.rows.start, block.rows.stop).reshape(-1, block.size).T
            parts.append(np.vstack([own, np.full((height - block.size, own.shape[1]), -1)]))
        self.rows = np.hstack(parts)
        self._constants = np.append(all_rows.constant, 0.0)[self.rows]

        place, cone = (self.rows >= 0).nonzero()
        terms = all_rows[self.rows[place, cone]]
        keys, of_term = np.unique(cone[terms.row] * n + terms.column, return_inverse=True)
        owner, variable = np.divmod(keys, n)
        rank = np.arange(len(keys)) - owner.searchsorted(owner)  # among its cone's variables
        width = rank.max(initial=0) + 1
        self.variables = np.zeros((width, len(self)), dtype=np.int64)
        self.variables[:, owner] = variable  # a filler that adds nothing to the pattern
        self.variables[rank, owner] = variable
        self.weights = np.zeros((height, width, len(self)))
        np.add.at(self.weights, (place[terms.row], rank[of_term], cone[terms.row]), terms.weight)
        self.pairs = np.triu_indices(width)

    def __len__(self) -> int:
        return self.rows.shape[1]

    def at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """t, v / t and ‖v / t‖²."""
        values = np.einsum("rvc,vc->rc", self.weights, x[self.variables]) + self._constants
        ratio = values[1:] / values[0]
        return values[0], ratio, np.einsum("rc,rc->c", ratio, ratio)
