"""Over-estimators of squared currents: the concave envelope of (P² + Q²) / u over their ranges."""

from dataclasses import dataclass, fields
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.algebra.conic import ConicProgram


class Above(NamedTuple):
    """Linear expressions that are never below the square of a flow, or that square over u."""

    square: Affine
    over_u: tuple[Affine, ...]

    def with_entries(self, at: np.ndarray, square: Affine, over_u: Affine) -> "Above":
        planes = tuple(plane.with_entries(at, over_u) for plane in self.over_u)
        return Above(self.square.with_entries(at, square), planes)


def secant(flow: Affine, limits: np.ndarray, u: Affine, u_limits: np.ndarray) -> Above:
    """A square is below its secant, 1/u below its chord, and their product below McCormick's."""
    square = limits.sum(axis=0) * flow - limits.prod(axis=0)
    chord = (u_limits.sum(axis=0) - u) / u_limits.prod(axis=0)
    corners = zip(np.sort(limits**2, axis=0), u_limits, strict=True)
    return Above(square, tuple(corner * chord + (square - corner) / by for corner, by in corners))


class Mixture:
    """The convex hull of y, y² and y² / u, for y within ±1: a blend of u's two limits.

    Unlike a secant, it lets y² exceed the square of y only as far as `square` does, and that can
    be given a cost. All three `variables` lie within ±1.
    """

    def __init__(self, program: ConicProgram, y: Affine, u: Affine, u_limits: np.ndarray) -> None:
        low, high = self._u_limits = u_limits
        self.variables = first, *squares = [program.variables(len(y)) for _ in range(3)]
        shares = (high - u) / (high - low), (u - low) / (high - low)
        self._sides = list(zip(shares, (first, y - first), squares, strict=True))
        for share, part, square in self._sides:
            program.second_order("mixture", share + square, share - square, 2 * part)
            program.nonnegative("mixture", share - square)

    def above(self, centre: np.ndarray, half: np.ndarray) -> tuple[Affine, Affine]:
        """(centre + half · y)², and an upper limit on that over u."""
        one, other = (
            centre**2 * share + 2 * centre * half * part + half**2 * square
            for share, part, square in self._sides
        )
        return one + other, one / self._u_limits[0] + other / self._u_limits[1]


def overestimator_rows(
    program: ConicProgram, current: Affine, active: Above, reactive: Above
) -> np.ndarray:
    """Returns the positions of the four rows for each current."""
    pairs = product(active.over_u, reactive.over_u)
    starts = [program.nonnegative("over-estimator", p + q - current).start for p, q in pairs]
    return np.add.outer(starts, np.arange(len(current)))


@dataclass(frozen=True)
class Places:
    """Branch ends and buses, at each of which P² + Q² = u · current at any AC point."""

    quantities: tuple[Affine, ...]  # P, Q and u
    known: tuple[Affine, ...]  # the same, in the variables that have the ranges
    current: Affine
    scale: np.ndarray  # of the flows
    buses: np.ndarray  # 2 × places; a bus is listed twice
    branch: np.ndarray  # -1 for a bus


@dataclass(frozen=True)
class Overestimators(Places):
    squares: tuple[Affine, ...]  # what stands for P² and Q², over scale²
    rows: np.ndarray  # 4 × places

    @staticmethod
    def join(parts: list["Overestimators"]) -> "Overestimators":
        return Overestimators(
            *(_joined([getattr(part, f.name) for part in parts]) for f in fields(Overestimators))
        )


def _joined(values: Any) -> Any:
    if isinstance(values[0], tuple):
        return tuple(map(_joined, zip(*values, strict=True)))
    return Affine.stack(values) if isinstance(values[0], Affine) else np.hstack(values)
