"""A nonlinear program whose limits may be exceeded, at a price that is its whole objective."""

import numpy as np

from cycleopf.algebra.nonlinear import Evaluation, NonlinearProgram


class Elastic:
    """Minimise the weighted excess over the limits of those variables and rows that have a weight.

    `program` must have no objective of its own. An elastic variable's limits become a new row,
    and each finite side of an elastic row gets a variable that takes up its excess.
    """

    def __init__(
        self, program: NonlinearProgram, variable_weight: np.ndarray, row_weight: np.ndarray
    ) -> None:
        self.program = program
        self.n, self.m = n, m = len(program.lower), len(program.row_lower)
        limited = np.isfinite(program.lower) | np.isfinite(program.upper)
        self.freed = freed = np.flatnonzero((variable_weight > 0) & limited)
        self.row_lower = np.concatenate([program.row_lower, program.lower[freed]])
        self.row_upper = np.concatenate([program.row_upper, program.upper[freed]])
        weight = np.concatenate([row_weight, variable_weight[freed]])
        under, over = (
            np.flatnonzero((weight > 0) & np.isfinite(b)) for b in (self.row_lower, self.row_upper)
        )
        self.eased = np.concatenate([under, over])
        self.side = np.repeat([1.0, -1.0], [len(under), len(over)])
        self.weight = weight[self.eased]

        self.lower = np.concatenate([program.lower, np.zeros(len(self.eased))])
        self.upper = np.concatenate([program.upper, np.full(len(self.eased), np.inf)])
        self.lower[freed], self.upper[freed] = -np.inf, np.inf
        row, column = program.jacobian_pattern
        self.jacobian_pattern = (
            np.concatenate([row, m + np.arange(len(freed)), self.eased]),
            np.concatenate([column, freed, n + np.arange(len(self.eased))]),
        )
        self.hessian_pattern = program.hessian_pattern
        self.pivot_groups = program.pivot_groups

    def start(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Variables with just enough excess for `x`, and row multipliers."""
        rows = np.concatenate([self.program.at(x).rows, x[self.freed]])[self.eased]
        limit = np.where(self.side > 0, self.row_lower[self.eased], self.row_upper[self.eased])
        excess = np.maximum(self.side * (limit - rows), 0.0)
        return np.concatenate([x, excess]), np.zeros(len(self.row_lower))

    def at(self, x: np.ndarray) -> Evaluation:
        inner, excess = self.program.at(x[: self.n]), x[self.n :]
        rows = np.concatenate([inner.rows, x[self.freed]])
        rows += np.bincount(self.eased, self.side * excess, len(rows))

        def derivatives(multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            _, jacobian, hessian = inner.derivatives(multipliers[: self.m])
            gradient = np.concatenate([np.zeros(self.n), self.weight])
            return (
                gradient,
                np.concatenate([jacobian, np.ones(len(self.freed)), self.side]),
                hessian,
            )

        return Evaluation(float((self.weight * excess).sum()), rows, derivatives)
