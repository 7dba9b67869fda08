"""Smooth functions of complex linear forms, for a `SmoothProgram`.

Complex unknown k is the program's variables 2k and 2k + 1, and a form is a row of a sparse matrix.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, kron, triu

from cycleopf.algebra.affine import Affine
from cycleopf.algebra.nonlinear import Derivatives, Function, SmoothProgram


class Form(NamedTuple):
    """w = Σ weights · x[columns], where both are terms × values and the weights are complex."""

    columns: np.ndarray
    weights: np.ndarray

    def at(self, x: np.ndarray) -> np.ndarray:
        return (self.weights * x[self.columns]).sum(axis=0)


class Powers(NamedTuple):
    """Σ coefficients · sᵉ over the first axis."""

    coefficients: np.ndarray
    exponents: np.ndarray

    def at(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With the first and second derivatives."""
        e = self.exponents
        terms = self.coefficients * s**e
        return terms.sum(axis=0), (e * terms).sum(axis=0) / s, (e * (e - 1) * terms).sum(0) / s**2

    def of(self, rows: np.ndarray) -> "Powers":
        return Powers(self.coefficients[:, rows], self.exponents[:, rows])


def linear(matrix: csr_matrix) -> Affine:
    entries = matrix.tocoo()
    row, column = entries.row.astype(np.int64), 2 * entries.col.astype(np.int64)
    weight = np.append(entries.data, 1j * entries.data)
    return Affine(np.tile(row, 2), np.append(column, column + 1), weight, np.zeros(matrix.shape[0]))


def times(matrix: csr_matrix, vector: Affine) -> Affine:
    entries = matrix.tocoo()
    terms = vector[entries.col.astype(np.int64)] * entries.data
    return terms.sum_into(entries.row.astype(np.int64), matrix.shape[0])


def define(
    program: SmoothProgram, forms: csr_matrix, make: Callable[[Form, np.ndarray], Function]
) -> Affine:
    """A function's value at each form. `make` gets the forms of one length, and their rows."""
    lengths, parts, places = np.diff(forms.indptr), [], [np.zeros(0, dtype=np.int64)]
    for length in np.unique(lengths[lengths > 0]).tolist():
        rows = np.flatnonzero(lengths == length)
        entries = forms.indptr[rows] + np.arange(length)[:, None]
        column, weight = 2 * forms.indices[entries].astype(np.int64), forms.data[entries]
        form = Form(np.vstack([column, column + 1]), np.vstack([weight, 1j * weight]))
        values, count = program.define(make(form, rows)), len(rows)
        if len(values) > count:  # the real parts, and then the imaginary ones
            values = values[np.arange(count)] + 1j * values[count + np.arange(count)]
        parts.append(values)
        places.append(rows)
    return Affine.stack(parts).sum_into(np.concatenate(places), len(lengths))


class _OfForm:
    def __init__(self, columns: np.ndarray, is_complex: bool = False) -> None:
        self._first, self._second = np.triu_indices(len(columns))
        self.arguments = np.tile(columns, 1 + is_complex)
        self.hessian_pattern = (columns[self._first].ravel(), columns[self._second].ravel())


class Squared(_OfForm):
    """|w|², or `outer` of that."""

    def __init__(self, form: Form, outer: Powers | None = None) -> None:
        super().__init__(form.columns)
        self._form, self._outer = form, outer
        self._curvature = 2 * (form.weights[self._first].conj() * form.weights[self._second]).real

    def at(self, x: np.ndarray) -> tuple[np.ndarray, Derivatives]:
        w = self._form.at(x)
        square = w.real**2 + w.imag**2
        outer = self._outer.at(square) if self._outer else None

        def derivatives(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            slopes = 2 * (w.conj() * self._form.weights).real
            if outer is None:
                return slopes, weights * self._curvature
            _, first, second = outer
            chained = second * slopes[self._first] * slopes[self._second]
            return first * slopes, weights * (first * self._curvature + chained)

        return square if outer is None else outer[0], derivatives


class LoadCurrent(_OfForm):
    """w · y(|w|²), for a complex admittance y."""

    def __init__(self, voltage: Form, admittance: Powers) -> None:
        super().__init__(voltage.columns, is_complex=True)
        self._voltage, self._admittance = voltage, admittance

    def at(self, x: np.ndarray) -> tuple[np.ndarray, Derivatives]:
        w, along = self._voltage.at(x), self._voltage.weights
        y, first, second = self._admittance.at(w.real**2 + w.imag**2)

        def derivatives(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            i, j, of_square = self._first, self._second, 2 * (w.conj() * along).real
            curvature = first * (along[i] * of_square[j] + along[j] * of_square[i])
            curvature += w * (second * of_square[i] * of_square[j])
            curvature += w * (first * 2 * (along[i].conj() * along[j]).real)
            return _parts(along * y + w * first * of_square), _weighted(curvature, weights)

        return _parts(w * y), derivatives


class PowerCurrent(_OfForm):
    """The current conj(s / w) that carries the power s at the voltage w."""

    def __init__(self, voltage: Form, power: Form) -> None:
        columns = np.vstack([voltage.columns, power.columns])
        super().__init__(columns, is_complex=True)
        self._voltage = Form(columns, np.vstack([voltage.weights, 0 * power.weights]).conj())
        self._power = Form(columns, np.vstack([0 * voltage.weights, power.weights]).conj())

    def at(self, x: np.ndarray) -> tuple[np.ndarray, Derivatives]:
        w, along = self._voltage.at(x), self._voltage.weights
        current = self._power.at(x) / w

        def derivatives(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            i, j, slopes = self._first, self._second, (self._power.weights - current * along) / w
            curvature = -(slopes[i] * along[j] + slopes[j] * along[i]) / w
            return _parts(slopes), _weighted(curvature, weights)

        return _parts(current), derivatives


class Hermitian:
    """Values whose sum is xᴴ · matrix · x. The derivatives hold only for that sum."""

    def __init__(self, matrix: csr_matrix) -> None:
        quarter_turn = np.array([[0.0, -1.0], [1.0, 0.0]])
        self._real = (kron(matrix.real, np.eye(2)) + kron(matrix.imag, quarter_turn)).tocsr()
        self._real.eliminate_zeros()
        self._upper = triu(self._real, format="coo")
        self.arguments = np.arange(self._real.shape[0], dtype=np.int64)[None]
        self.hessian_pattern = (self._upper.row.astype(np.int64), self._upper.col.astype(np.int64))

    def at(self, x: np.ndarray) -> tuple[np.ndarray, Derivatives]:
        own = x[: self._real.shape[0]]
        half = self._real @ own
        return own * half, lambda weights: (2 * half, 2 * weights[0] * self._upper.data)


def _parts(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag], axis=-1)


def _weighted(curvature: np.ndarray, weights: np.ndarray) -> np.ndarray:
    of_real, of_imaginary = weights.reshape(2, -1)
    return curvature.real * of_real + curvature.imag * of_imaginary
