"""Vectors of affine expressions, so that a model can be written as its equations read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Union

import numpy as np

Numbers = np.ndarray | complex
Operand = Union["Affine", Numbers]


@dataclass(frozen=True)
class Affine:
    """Entry `row[k]` holds the term `weight[k] · x[column[k]]`. Weights may be complex."""

    row: np.ndarray
    column: np.ndarray
    weight: np.ndarray
    constant: np.ndarray

    __array_ufunc__ = None  # so that `array * affine` comes here and not to numpy

    @staticmethod
    def of(columns: np.ndarray) -> "Affine":
        """The variables at these positions."""
        n = len(columns)
        return Affine(np.arange(n), columns, np.ones(n), np.zeros(n))

    @staticmethod
    def fixed(values: np.ndarray) -> "Affine":
        none = np.zeros(0, dtype=np.int64)
        return Affine(none, none, np.zeros(0), values)

    @staticmethod
    def stack(parts: Sequence["Affine"]) -> "Affine":
        starts = np.cumsum([0, *map(len, parts)])
        return Affine(
            np.concatenate([part.row + start for part, start in zip(parts, starts, strict=False)]),
            np.concatenate([part.column for part in parts]),
            np.concatenate([part.weight for part in parts]),
            np.concatenate([part.constant for part in parts]),
        )

    @staticmethod
    def interleave(parts: Sequence["Affine"]) -> "Affine":
        """The first entry of every part, then the second of every part, and so on."""
        n, stacked = len(parts[0]), Affine.stack(parts)
        return stacked.sum_into(
            np.arange(len(stacked)).reshape(n, len(parts)).T.ravel(), len(stacked)
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: Operand) -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.row, self.column, self.weight, self.constant + other)
        return Affine(
            np.concatenate([self.row, other.row]),
            np.concatenate([self.column, other.column]),
            np.concatenate([self.weight, other.weight]),
            self.constant + other.constant,
        )

    def __mul__(self, factor: Numbers) -> "Affine":
        per_term = factor[self.row] if isinstance(factor, np.ndarray) else factor
        return Affine(self.row, self.column, self.weight * per_term, self.constant * factor)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: Operand) -> "Affine":
        return self + -other

    def __rsub__(self, other: Numbers) -> "Affine":
        return -self + other

    def __truediv__(self, divisor: Numbers) -> "Affine":
        return self * (1 / divisor)

    def __getitem__(self, index: np.ndarray) -> "Affine":
        """The entries at an array of positions, which may repeat."""
        counts = np.bincount(self.row, minlength=len(self))
        taken = counts[index]
        skip = (np.cumsum(counts) - counts)[index] - (np.cumsum(taken) - taken)
        row = np.repeat(np.arange(len(index)), taken)
        terms = np.argsort(self.row, kind="stable")[np.arange(len(row)) + skip[row]]
        return Affine(row, self.column[terms], self.weight[terms], self.constant[index])

    @property
    def real(self) -> "Affine":
        keep = self.weight.real != 0
        return Affine(self.row[keep], self.column[keep], self.weight.real[keep], self.constant.real)

    @property
    def imag(self) -> "Affine":
        return (self * -1j).real

    def sum_into(self, target: np.ndarray, length: int) -> "Affine":
        """A vector whose entry i sums the entries k with `target[k] == i`."""
        return Affine(
            target[self.row], self.column, self.weight, sum_by(target, self.constant, length)
        )

    def at(self, x: np.ndarray) -> np.ndarray:
        return self.constant + sum_by(self.row, self.weight * x[self.column], len(self))

    def gradient(self, multipliers: np.ndarray, n_variables: int) -> np.ndarray:
        """The coefficients of Σ multipliers · entries."""
        return sum_by(self.column, self.weight * multipliers[self.row], n_variables)


def sum_by(index: np.ndarray, values: np.ndarray, length: int) -> np.ndarray:
    """Entry i is the sum of the real or complex values whose index is i."""
    total = np.bincount(index, values.real, length).astype(float, copy=False)
    if values.dtype.kind == "c":
        return total + 1j * np.bincount(index, values.imag, length)
    return total
