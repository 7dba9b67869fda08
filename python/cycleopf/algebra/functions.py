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


class Monomials:
    """aᵐ · bⁿ, where each entry of a and of b holds one variable, and not the same one.

    m is 1 or 2, and b is above 0.
    """

    def __init__(self, a: Affine, m: int, b: Affine, n: int) -> None:
        self._a, self._m, self._b, self._n = a, m, b, n
        self.arguments = both = np.array([a.column, b.column])
        self.hessian_pattern = (both[[0, 0, 1]].ravel(), both[[0, 1, 1]].ravel())

    def at(self, x: np.ndarray) -> tuple[np.ndarray, Derivatives]:
        a, m, b, n = self._a.at(x), self._m, self._b.at(x), self._n
        value = a**m * b**n

        def derivatives(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            by_a, per_b = m * self._a.weight * a ** (m - 1) * b**n, self._b.weight / b
            twice_by_a = m * (m - 1) * self._a.weight**2 * b**n
            curvature = np.array([twice_by_a, n * per_b * by_a, n * (n - 1) * per_b**2 * value])
            return np.array([by_a, n * per_b * value]), weights * curvature

        return value.copy(), derivatives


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
