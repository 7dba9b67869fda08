"""A conic program: a separable quadratic objective, and affine expressions that lie in cones."""

from dataclasses import dataclass
from math import isqrt
from typing import Literal, NamedTuple

import numpy as np

from cycleopf.algebra.affine import Affine

Cone = Literal["zero", "nonnegative", "second_order", "semidefinite"]
ConeStatus = Literal["optimal", "almost_optimal", "infeasible", "unbounded", "stopped"]
OPTIMAL: tuple[ConeStatus, ...] = ("optimal", "almost_optimal")


@dataclass(frozen=True)
class Block:
    """Consecutive rows that lie in cones of one kind and one size.

    A second-order cone is (t, x) with ‖x‖ ≤ t. A semidefinite one is a matrix's upper triangle
    by columns, with the off-diagonal entries times √2.
    """

    name: str
    cone: Cone
    size: int  # rows per cone
    start: int
    expression: Affine

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + len(self.expression))


@dataclass(frozen=True)
class Limits:
    """The blocks that hold a vector between limits, each with the entries that it holds."""

    length: int
    parts: list[tuple[np.ndarray, Block, float]]  # and the sign of its multipliers

    def multipliers(self, of_rows: np.ndarray) -> np.ndarray:
        """What easing each entry's limit would save: positive at an upper one, else negative."""
        total = np.zeros(self.length)
        for entries, block, sign in self.parts:
            total[entries] += sign * of_rows[block.rows]
        return total


class Scaling(NamedTuple):
    """How a solver is to see a program."""

    rows: np.ndarray  # a factor on each row, alike within a cone
    unit: float  # of all variables


def triangle_to_matrices(triangles: np.ndarray) -> np.ndarray:
    """The symmetric matrix of each line, laid out as in a semidefinite `Block`."""
    side = isqrt(2 * triangles.shape[1])
    column, row = np.tril_indices(side)
    matrices = np.empty((len(triangles), side, side))
    matrices[:, row, column] = matrices[:, column, row] = triangles / np.where(
        row == column, 1, 2**0.5
    )
    return matrices


class ConicProgram:
    """Minimise ½ Σ curvature · x² + slope · x + offset."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.n_rows = 0
        self.curvature = np.zeros(0)
        self.slope = np.zeros(0)
        self.offset = 0.0
        # Of the curvature, above its diagonal, to steer a solver's ordering.
        self.stored_zeros = np.zeros((2, 0), dtype=np.int64)
        self._rows: Affine | None = None

    @property
    def n_variables(self) -> int:
        return len(self.slope)

    def variables(self, count: int) -> Affine:
        columns = np.arange(self.n_variables, self.n_variables + count, dtype=np.int64)
        if count:
            self.curvature = np.concatenate([self.curvature, np.zeros(count)])
            self.slope = np.concatenate([self.slope, np.zeros(count)])
        return Affine.of(columns)

    def minimise(self, terms: Affine) -> None:
        """Add the sum of `terms` to the objective."""
        self.slope += terms.gradient(np.ones(len(terms)), self.n_variables)
        self.offset += float(terms.constant.sum())

    def minimise_squares(self, weight: np.ndarray | float, terms: Affine) -> None:
        """Add Σ weight · terms², where each term holds one variable."""
        weight = weight + np.zeros(len(terms))
        self.curvature[terms.column] += 2 * weight[terms.row] * terms.weight**2
        if terms.constant.any():
            self.minimise(2 * weight * terms.constant * (terms - terms.constant / 2))

    def add(self, name: str, cone: Cone, expression: Affine, size: int = 1) -> Block:
        block = Block(name, cone, size, self.n_rows, expression)
        if len(expression):
            self.blocks.append(block)
            self.n_rows, self._rows = self.n_rows + len(expression), None
        return block

    def zero(self, name: str, expression: Affine) -> Block:
        return self.add(name, "zero", expression)

    def nonnegative(self, name: str, expression: Affine) -> Block:
        return self.add(name, "nonnegative", expression)

    def between(self, name: str, lower: np.ndarray, values: Affine, upper: np.ndarray) -> Limits:
        """Limits that may be infinite. Equal ones become an equation, which has an interior."""
        is_fixed, parts = lower == upper, []
        if len(at := is_fixed.nonzero()[0]):
            parts.append((at, self.zero(name, values[at] - lower[at]), -1.0))
        if len(at := (np.isfinite(lower) & ~is_fixed).nonzero()[0]):
            parts.append((at, self.nonnegative(name, values[at] - lower[at]), -1.0))
        if len(at := (np.isfinite(upper) & ~is_fixed).nonzero()[0]):
            parts.append((at, self.nonnegative(name, upper[at] - values[at]), 1.0))
        return Limits(len(lower), parts)

    def second_order(self, name: str, *parts: Affine) -> Block:
        """For each k, the norm of the later parts' entries is at most `parts[0][k]`."""
        return self.add(name, "second_order", Affine.interleave(parts), len(parts))

    @property
    def rows(self) -> Affine:
        """All blocks, end to end."""
        if self._rows is None:
            self._rows = Affine.stack([block.expression for block in self.blocks])
        return self._rows

    def objective(self, x: np.ndarray) -> float:
        return float(((self.curvature * x / 2 + self.slope) * x).sum() + self.offset)

    def violations(self, x: np.ndarray) -> dict[str, float]:
        """How far `x` is outside the linear and second-order constraints of each name."""
        worst: dict[str, float] = {}
        for block in self.blocks:
            values = block.expression.at(x).reshape(-1, block.size)
            if block.cone == "zero":
                outside = np.abs(values)
            else:
                outside = np.linalg.norm(values[:, 1:], axis=1) - values[:, 0]
            worst[block.name] = float(outside.max(initial=worst.get(block.name, 0.0)))
        return worst
