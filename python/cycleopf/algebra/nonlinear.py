"""A smooth nonlinear program with a fixed sparsity pattern, and a way to state one.

`SmoothProgram` has variables, and smooth functions of them that know their own derivatives. Its
objective and its rows are affine in both, so a model is written as a conic one is.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from cycleopf.algebra.affine import Affine

Pattern = tuple[np.ndarray, np.ndarray]


class Evaluation(NamedTuple):
    objective: float
    rows: np.ndarray
    # Multipliers -> the gradient of f, the Jacobian of c, the Hessian of f + multipliers · c.
    derivatives: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


class NonlinearProgram(Protocol):
    """Minimise f(x) with lower ≤ x ≤ upper and row_lower ≤ c(x) ≤ row_upper."""

    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    # Repeated entries add up. The Hessian has each off-diagonal pair once, in either order.
    jacobian_pattern: Pattern
    hessian_pattern: Pattern
    # Two arrays of equal shape. Line g of the first lists variables and line g of the second
    # equality rows whose Jacobian in those variables is a good pivot block.
    pivot_groups: tuple[np.ndarray, np.ndarray]

    def at(self, x: np.ndarray) -> Evaluation: ...


# A weight for each value -> the values' slopes, and the Hessian of their weighted sum.
Derivatives = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Function(Protocol):
    """A vector of values, each of which depends on equally many variables."""

    arguments: np.ndarray  # the variable of each slope: arguments × values
    hessian_pattern: Pattern

    def at(self, x: np.ndarray) -> tuple[np.ndarray, Derivatives]: ...


class SmoothProgram:
    """A `NonlinearProgram`. Give it all its variables, then the rest, then call `finish`."""

    pivot_groups: tuple[np.ndarray, np.ndarray]

    def __init__(self) -> None:
        self.lower = self.upper = np.zeros(0)
        self.functions: list[tuple[Function, slice]] = []
        self.groups: dict[str, slice] = {}
        self._rows: list[tuple[np.ndarray, Affine, np.ndarray]] = []
        self._terms: list[Affine] = []
        self._n_values = self._n_rows = 0
        self.stored_zeros = np.zeros((2, 0), dtype=np.int64)  # of the Hessian, to steer an ordering

    def variables(self, lower: np.ndarray, upper: np.ndarray) -> Affine:
        assert not self.functions
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        return self._next_values(len(lower))

    def free_variables(self, count: int) -> Affine:
        if not count:
            return self._next_values(0)
        return self.variables(np.full(count, -np.inf), np.full(count, np.inf))

    def define(self, function: Function) -> Affine:
        """The function's values, for use in the objective and the rows."""
        count = function.arguments.shape[1]
        if count:
            self.functions.append((function, slice(self._n_values, self._n_values + count)))
        return self._next_values(count)

    def _next_values(self, count: int) -> Affine:
        self._n_values += count
        return Affine.of(np.arange(self._n_values - count, self._n_values, dtype=np.int64))

    def minimise(self, terms: Affine) -> None:
        """Add the sum of `terms` to the objective."""
        self._terms.append(terms)

    def between(
        self, name: str, lower: np.ndarray | float, rows: Affine, upper: np.ndarray | float
    ) -> slice:
        """Add a group of rows, and say where they are."""
        zero = np.zeros(len(rows))
        self._rows.append((lower + zero, rows, upper + zero))
        self.groups[name] = slice(self._n_rows, self._n_rows + len(rows))
        self._n_rows += len(rows)
        return self.groups[name]

    def finish(self) -> None:
        lower, rows, upper = zip(*self._rows, strict=True)
        self.row_lower, self.row_upper = np.concatenate(lower), np.concatenate(upper)
        self._all_rows, self._goal = Affine.stack(rows), Affine.stack(self._terms)
        self._goal_weights = self._goal.gradient(np.ones(len(self._goal)), self._n_values)
        self._offset = float(self._goal.constant.sum())
        self._jacobian, self._gradient = self._chain(self._all_rows), self._chain(self._goal)
        self.jacobian_pattern = (self._jacobian.row, self._jacobian.variable)
        patterns = (function.hessian_pattern for function, _ in self.functions)
        first, second = zip(*patterns, self.stored_zeros, strict=True)
        self.hessian_pattern = (np.concatenate(first), np.concatenate(second))
        self._ones, self._zeros = np.ones(len(self.lower)), np.zeros(self.stored_zeros.shape[1])

    @cached_property
    def _slope_variables(self) -> np.ndarray:
        arguments = (function.arguments.ravel() for function, _ in self.functions)
        return np.concatenate([np.arange(len(self.lower)), *arguments])

    def _chain(self, expression: Affine) -> "_Chain":
        """The chain rule: a term in a function's value has a slope in each of its arguments."""
        column, start = expression.column, len(self.lower)
        direct = (column < start).nonzero()[0]
        terms, slopes = [direct], [column[direct]]
        for function, values in self.functions:
            at = ((column >= values.start) & (column < values.stop)).nonzero()[0]
            depth, count = function.arguments.shape
            terms += [at] * depth
            slopes += [column[at] + (start - values.start + k * count) for k in range(depth)]
            start += depth * count
        term, slope = np.concatenate(terms), np.concatenate(slopes)
        variable = self._slope_variables[slope]
        return _Chain(expression.row[term], variable, expression.weight[term], slope)

    def at(self, x: np.ndarray) -> Evaluation:
        found = [function.at(x) for function, _ in self.functions]
        values = np.concatenate([x, *(part for part, _ in found)])

        def derivatives(multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            weights = self._goal_weights + self._all_rows.gradient(multipliers, len(values))
            parts = [
                own(weights[at]) for (_, own), (_, at) in zip(found, self.functions, strict=True)
            ]
            own_slopes, curvatures = zip(*parts, strict=True)
            slopes = np.concatenate([self._ones, *own_slopes], axis=None)
            gradient = np.bincount(self._gradient.variable, self._gradient.at(slopes), len(x))
            hessian = np.concatenate([*curvatures, self._zeros], axis=None)
            return gradient, self._jacobian.at(slopes), hessian

        objective = float((self._goal.weight * values[self._goal.column]).sum()) + self._offset
        return Evaluation(objective, self._all_rows.at(values), derivatives)


class _Chain(NamedTuple):
    """Entries of a Jacobian, each a weight times one of the functions' slopes."""

    row: np.ndarray
    variable: np.ndarray
    weight: np.ndarray
    slope: np.ndarray

    def at(self, slopes: np.ndarray) -> np.ndarray:
        return np.multiply(taken := slopes.take(self.slope), self.weight, out=taken)
