"""A smooth nonlinear program with a fixed sparsity pattern."""

from typing import Protocol

import numpy as np


class NonlinearProgram(Protocol):
    """Minimise f(x) with lower ≤ x ≤ upper and row_lower ≤ c(x) ≤ row_upper."""

    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    # Repeated entries add up. The Hessian has each off-diagonal pair once, in either order.
    jacobian_pattern: tuple[np.ndarray, np.ndarray]
    hessian_pattern: tuple[np.ndarray, np.ndarray]
    # Two arrays of equal shape. Line g of the first lists variables and line g of the second
    # equality rows whose Jacobian in those variables is a good pivot block.
    pivot_groups: tuple[np.ndarray, np.ndarray]

    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """f(x) and c(x)."""

    def derivatives(
        self, x: np.ndarray, multipliers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradient of f, the Jacobian of c, and the Hessian of f + multipliers · c."""
