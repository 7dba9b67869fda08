"""Smooth functions of one or two variables, for a `SmoothProgram`."""

from collections.abc import Sequence

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.algebra.nonlinear import Derivatives, Function

Coefficients = Sequence[np.ndarray | float] | np.ndarray


def horner(coefficients: Coefficients, x: np.ndarray) -> np.ndarray:
    """Σ coefficients[k] · xᵏ. A constant is returned as it is."""
    total = coefficients[-1]
    for k in range(len(coefficients) - 2, -1, -1):
        total = total * x + coefficients[k]
    return np.asarray(total)


def derivative(coefficients: Coefficients) -> Coefficients:
    return [k * coefficients[k] for k in range(1, len(coefficients))]


class Polynomials:
    """A polynomial of each variable, of degree 2 or more, with the constant first."""

    def __init__(self, variables: Affine, coefficients: Coefficients) -> None:
        self.arguments = variables.column[None]
        self.hessian_pattern = (variables.column, variables.column)
        self._value, self._slope = coefficients, derivative(coefficients)
        self._curvature = derivative(self._slope)

    def at(self, x: np.ndarray) -> tuple[np.ndarray, Derivatives]:
        own = x[self.arguments[0]]

        def derivatives(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return horner(self._slope, own), weights * horner(self._curvature, own)

        return horner(self._value, own), derivatives


class SquaredProducts:
    """(a · b)², where each entry of a and of b holds one variable, and not the same one."""

    def __init__(self, a: Affine, b: Affine) -> None:
        self._a, self._b = a, b
        self.arguments = np.array([a.column, b.column])
        self.hessian_pattern = (
            self.arguments[[0, 0, 1]].ravel(),
            self.arguments[[0, 1, 1]].ravel(),
        )

    def at(self, x: np.ndarray) -> tuple[np.ndarray, Derivatives]:
        a, b = self._a.at(x), self._b.at(x)

        def derivatives(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            by_a, by_b = self._a.weight * b, self._b.weight * a  # the slopes of a · b
            curvature = np.array([by_a**2, 2 * by_a * by_b, by_b**2])
            return 2 * a * b * np.array([by_a, by_b]), 2 * weights * curvature

        return (a * b) ** 2, derivatives


class Roots:
    """Another function, with √(1 + value) in place of its values at some positions."""

    def __init__(self, inner: Function, at: np.ndarray) -> None:
        self._inner, self._at, self.arguments = inner, at, inner.arguments
        self._pairs = np.triu_indices(len(inner.arguments))
        first, second = (
            np.append(own, inner.arguments[k][:, at])
            for own, k in zip(inner.hessian_pattern, self._pairs, strict=True)
        )
        self.hessian_pattern = (first, second)

    def at(self, x: np.ndarray) -> tuple[np.ndarray, Derivatives]:
        (values, of_inner), at = self._inner.at(x), self._at
        values[at] = root = np.sqrt(1 + values[at])

        def derivatives(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            factor = np.ones(len(weights))
            factor[at] = 0.5 / root
            slopes, hessian = of_inner(weights * factor)
            slopes = slopes.reshape(self.arguments.shape) * factor
            own, (first, second) = slopes[:, at], self._pairs
            return slopes, np.append(hessian, own[first] * (own * (-weights[at] / root))[second])

        return values, derivatives
