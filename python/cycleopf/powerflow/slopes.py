"""Sparse matrices from which the Jacobian of a power flow is put together."""

import numpy as np
from scipy.sparse import bsr_array, csr_array


def scaled_rows(rows: csr_array, factor: np.ndarray) -> csr_array:
    values = rows.data * factor.repeat(np.diff(rows.indptr))
    return csr_array((values, rows.indices, rows.indptr), rows.shape)


def one_a_row(values: np.ndarray, columns: np.ndarray, width: int) -> csr_array:
    """A matrix with these values, where they are not 0, in these columns."""
    starts = np.append(0, (is_set := values != 0).cumsum())
    return csr_array((values[is_set], columns[is_set], starts), (len(values), width))


def power_slopes(y: csr_array, voltage: np.ndarray) -> csr_array:
    """Of the powers V conj(y V), by angles and magnitudes. `y` stores its whole diagonal."""
    row, column, vm = np.arange(len(voltage)).repeat(np.diff(y.indptr)), y.indices, np.abs(voltage)
    terms, power = voltage[row] * (y.data * voltage[column]).conj(), voltage * (y @ voltage).conj()
    by_angle, by_magnitude, own = -1j * terms, terms * (1 / vm)[column], row == column
    by_angle[own] += 1j * power
    by_magnitude[own] += power / vm
    blocks = np.empty((len(terms), 2, 2))
    blocks[:, 0, 0], blocks[:, 0, 1] = by_angle.real, by_magnitude.real
    blocks[:, 1, 0], blocks[:, 1, 1] = by_angle.imag, by_magnitude.imag
    return bsr_array((blocks, column, y.indptr), (2 * len(voltage),) * 2).tocsr()
