"""Sparse matrices from their entries."""

import numpy as np
from scipy.sparse import csc_matrix


def slots(
    row: np.ndarray, column: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The place of each entry in a matrix compressed by columns, and its two index arrays."""
    key = column.astype(np.int64, copy=False) * shape[0] + row  # beyond 32 bits on large grids
    order = key.argsort()
    key = key[order]
    is_new = np.ones(len(key), dtype=bool)
    np.not_equal(key[1:], key[:-1], out=is_new[1:])
    slot = np.empty(len(key), dtype=np.int64)
    slot[order] = is_new.cumsum() - 1
    key = key[is_new]
    starts = key.searchsorted(np.arange(shape[1] + 1, dtype=np.int64) * shape[0])
    return slot, key % max(shape[0], 1), starts


def compressed(
    row: np.ndarray, column: np.ndarray, values: np.ndarray, shape: tuple[int, int]
) -> csc_matrix:
    """Repeated entries add up, and zeros are stored."""
    slot, rows, starts = slots(row, column, shape)
    return csc_matrix(
        (np.bincount(slot, values, len(rows)), rows, starts), shape=shape, dtype=float
    )
