"""Vectors of affine expressions, so that a model can be written as its equations read."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Union

import numpy as np

Numbers = np.ndarray | complex
Operand = Union["Affine", Numbers]

_NO_INDEX, _NO_VALUE = np.zeros(0, dtype=np.int64), np.zeros(0)


@dataclass(slots=True)
class Affine:
    """Entry `row[k]` holds the term `weight[k] · x[column[k]]`. Weights may be complex.

    No operation changes its operands, which therefore share their arrays freely.
    """

    row: np.ndarray
    column: np.ndarray
    weight: np.ndarray
    constant: np.ndarray
    # If positive, the terms are so many layers of one for each entry, which is quick to index.
    layers: int = 0

    __array_ufunc__ = None  # so that `array * affine` comes here and not to numpy

    @staticmethod
    def of(columns: np.ndarray) -> "Affine":
        """The variables at these positions."""
        n = len(columns)
        return Affine(np.arange(n, dtype=np.int64), columns, np.ones(n), np.zeros(n), 1)

    @staticmethod
    def fixed(values: np.ndarray) -> "Affine":
        return Affine(_NO_INDEX, _NO_INDEX, _NO_VALUE, values)

    @staticmethod
    def stack(parts: Sequence["Affine"]) -> "Affine":
        parts = [part for part in parts if len(part.constant)]
        if len(parts) < 2:
            return parts[0] if parts else Affine.fixed(_NO_VALUE)
        starts = accumulate(map(len, parts), initial=0)
        return Affine(
            np.concatenate([part.row + start for part, start in zip(parts, starts, strict=False)]),
            np.concatenate([part.column for part in parts]),
            np.concatenate([part.weight for part in parts]),
            np.concatenate([part.constant for part in parts]),
            int(all(part.layers == 1 for part in parts)),
        )

    @staticmethod
    def interleave(parts: Sequence["Affine"]) -> "Affine":
        """The first entry of every part, then the second of every part, and so on."""
        return Affine(
            np.concatenate([part.row * len(parts) + k for k, part in enumerate(parts)]),
            np.concatenate([part.column for part in parts]),
            np.concatenate([part.weight for part in parts]),
            np.array([part.constant for part in parts]).T.ravel(),
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: Operand) -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.row, self.column, self.weight, self.constant + other, self.layers)
        return Affine(
            np.concatenate([self.row, other.row]),
            np.concatenate([self.column, other.column]),
            np.concatenate([self.weight, other.weight]),
            self.constant + other.constant,
            self.layers and other.layers and self.layers + other.layers,
        )

    def __mul__(self, factor: Numbers) -> "Affine":
        weight = self.weight * (factor[self.row] if isinstance(factor, np.ndarray) else factor)
        return Affine(self.row, self.column, weight, self.constant * factor, self.layers)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Affine":
        return Affine(self.row, self.column, -self.weight, -self.constant, self.layers)

    def __sub__(self, other: Operand) -> "Affine":
        return self + -other

    def __rsub__(self, other: Numbers) -> "Affine":
        return -self + other

    def __truediv__(self, divisor: Numbers) -> "Affine":
        return self * (1 / divisor)

    def __getitem__(self, index: np.ndarray) -> "Affine":
        """The entries at an array of positions, which may repeat."""
        if not (len(index) and len(self.row)):
            return Affine.fixed(self.constant[index])
        row = np.arange(len(index), dtype=np.int64)
        if self.layers == 1:
            terms = index
        elif self.layers:
            terms = np.concatenate([index + k * len(self) for k in range(self.layers)])
            row = np.concatenate([row] * self.layers)
        else:
            counts = np.bincount(self.row, minlength=len(self))
            taken = counts[index]
            skip = (counts.cumsum() - counts)[index] - (taken.cumsum() - taken)
            row = row.repeat(taken)
            terms = self.row.argsort(kind="stable")[np.arange(len(row)) + skip[row]]
        column, weight = self.column[terms], self.weight[terms]
        return Affine(row, column, weight, self.constant[index], self.layers)

    @property
    def real(self) -> "Affine":
        return self._with(self.weight.real, self.constant.real)

    @property
    def imag(self) -> "Affine":
        return self._with(self.weight.imag, self.constant.imag)

    def _with(self, weight: np.ndarray, constant: np.ndarray) -> "Affine":
        keep = weight.nonzero()[0]
        return Affine(self.row[keep], self.column[keep], weight[keep], constant)

    def with_entries(self, index: np.ndarray, entries: "Affine") -> "Affine":
        """This vector with other entries at these positions."""
        if not len(index):
            return self
        source = np.arange(len(self))
        source[index] = len(self) + np.arange(len(index))
        return Affine.stack([self, entries])[source]

    def sum_into(self, target: np.ndarray, length: int) -> "Affine":
        """A vector whose entry i sums the entries k with `target[k] == i`."""
        constant = sum_by(target, self.constant, length)
        return Affine(target[self.row], self.column, self.weight, constant)

    def at(self, x: np.ndarray) -> np.ndarray:
        terms = self.weight * x[self.column]
        return self.constant + (terms if self.layers == 1 else sum_by(self.row, terms, len(self)))

    def gradient(self, multipliers: np.ndarray, n_variables: int) -> np.ndarray:
        """The coefficients of Σ multipliers · entries."""
        return sum_by(self.column, self.weight * multipliers[self.row], n_variables)


def sum_by(index: np.ndarray, values: np.ndarray, length: int) -> np.ndarray:
    """Entry i is the sum of the real or complex values whose index is i."""
    total = np.bincount(index, values.real, length).astype(float, copy=False)
    if values.dtype.kind == "c":
        return total + 1j * np.bincount(index, values.imag, length)
    return total
