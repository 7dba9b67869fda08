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


class PowerSlopes:
    """Of the powers V conj(y V), by angles and magnitudes, in a pattern that is found once.

    `y` stores its whole diagonal. A `reference` node has its Δ in place of its angle.
    Each node that is `fed` by units has an entry in the column that `delta_place` gives.
    """

    def __init__(
        self, y: csr_array, reference: np.ndarray, fed: np.ndarray, delta_place: np.ndarray
    ) -> None:
        self._y, size = y, 2 * y.shape[0]
        self._own = np.flatnonzero(np.arange(y.shape[0]).repeat(np.diff(y.indptr)) == y.indices)
        # A matrix of serial numbers, from 1, tells where each entry is among the values of `at`.
        serial = 1 + np.arange(4 * y.nnz).reshape(2, y.nnz, 2).transpose(1, 2, 0)
        serial[np.isin(y.indices, reference), :, 0] = 0
        by_delta = 1 + 4 * y.nnz + np.arange(len(fed)), (2 * fed, delta_place[fed])
        pattern = bsr_array((serial, y.indices, y.indptr), (size, size)).tocsr()
        self._pattern = pattern + csr_array(by_delta, (size, size))
        self._pattern.data -= 1

    def at(self, voltage: np.ndarray, load_rise: np.ndarray, share: np.ndarray) -> csr_array:
        """With each node's slope of its load by its voltage, and each fed node's share of Δ."""
        y, vm = self._y, np.abs(voltage)
        terms = voltage.repeat(np.diff(y.indptr)) * (y.data * voltage.take(y.indices)).conj()
        power = voltage * (y @ voltage).conj()
        by_angle, by_magnitude = -1j * terms, terms * (1 / vm).take(y.indices)
        by_angle[self._own] += 1j * power
        by_magnitude[self._own] += power / vm + load_rise
        values = np.concatenate([by_angle.view(float), by_magnitude.view(float), -share])
        pattern = self._pattern
        return csr_array(
            (values.take(pattern.data), pattern.indices, pattern.indptr), pattern.shape
        )


def branch_slopes(admittance: np.ndarray, voltage: np.ndarray) -> np.ndarray:
    """Branch × 4 × 4: of p and q into each end, by the angle and the magnitude at each end."""
    terms, vm = voltage[:, :, None] * (admittance * voltage[:, None]).conj(), np.abs(voltage)
    own = np.eye(2) * terms.sum(axis=2, keepdims=True)
    slopes = np.stack([1j * (own - terms), (own + terms) / vm[:, None]], axis=-1)
    return np.stack([slopes.real, slopes.imag], axis=2).reshape(-1, 4, 4)
