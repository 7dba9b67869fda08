"""The units' costs in the master problem: lines below them, which vanish when a unit is off.

A line a · p + b of a running unit's cost becomes a · p + b · on. These are the perspective cuts of
Frangioni and Gentile (2006), and they give the tightest linear program.
"""

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.algebra.conic import ConicProgram
from cycleopf.network.objective import Objective


class CostLines:
    """`convex` is of degree 2 at most. `is_on` and `limits` go with `output`."""

    def __init__(
        self,
        program: ConicProgram,
        convex: Objective,
        output: Affine,
        is_on: Affine,
        limits: np.ndarray,
    ) -> None:
        self.convex, self._output, self._is_on = convex, output, is_on
        constant, linear, quadratic = convex.coefficients
        self._curved = at = np.flatnonzero(quadratic)
        self._factor = quadratic[at]
        # Far beyond the output at which its slope is that of the dearest price, none matters.
        reach = tuning.HIGHEST_PRICE / self._factor
        self._range = limits[:, at].clip(-reach, reach)
        self._squares, self._curves = (
            program.variables(n) for n in (len(at), len(convex.segments))
        )
        program.minimise(Affine.stack([linear * output + constant, self._squares, self._curves]))
        most = self._factor * (limits[:, at] ** 2).max(axis=0)
        program.between("cost limit", 0.0 * at, self._squares, most)
        lines = convex.segments
        with np.errstate(invalid="ignore"):
            ends = np.nan_to_num(
                lines.slope * limits[:, lines.output[lines.curve]], posinf=np.inf, neginf=-np.inf
            )
        low, high = (lines.greatest(own) for own in np.sort(ends + lines.intercept, axis=0))
        program.between("cost limit", low.clip(max=0.0), self._curves, high.clip(min=0.0))

    def first_lines(self) -> Affine:
        """A few tangents of each square, and a few segments of each curve."""
        every, count = np.arange(len(self._curved)), tuning.FIRST_COST_LINES
        low, high = self._range
        tangents = [self._tangents(every, at) for at in np.linspace(low, high, count)]
        curve = self.convex.segments.curve
        size = np.bincount(curve)[curve]
        rank = np.arange(len(curve)) - np.searchsorted(curve, curve)
        is_first = (rank % np.ceil(size / (2 * count)) == 0) | (rank == size - 1)
        return Affine.stack([*tangents, self._segments(np.flatnonzero(is_first))])

    def broken_lines(self, x: np.ndarray, tolerance: float) -> Affine:
        """The highest line at `x` of each cost that is short, if all are by over `tolerance`."""
        output, is_on = (own.at(x)[self._curved] for own in (self._output, self._is_on))
        running = (output / is_on.clip(min=1e-6)) * (is_on > 1e-6)
        tangents = self._tangents(np.arange(len(running)), running)
        lines = self.convex.segments
        segments = self._segments(np.arange(len(lines.curve)))
        short = -segments.at(x)
        highest = np.flatnonzero(short == lines.greatest(short)[lines.curve])
        rows = Affine.stack([tangents, segments[highest]])
        short = (-rows.at(x)).clip(min=0.0)
        is_wanted = (short > tolerance / max(len(short), 1)) & (short.sum() > tolerance)
        return rows[np.flatnonzero(is_wanted)]

    def _tangents(self, which: np.ndarray, at: np.ndarray) -> Affine:
        own, factor = self._curved[which], self._factor[which]
        return self._squares[which] - factor * at * (2 * self._output[own] - at * self._is_on[own])

    def _segments(self, which: np.ndarray) -> Affine:
        lines = self.convex.segments
        curve, own = lines.curve[which], lines.output[lines.curve[which]]
        value = lines.slope[which] * self._output[own] + lines.intercept[which] * self._is_on[own]
        return self._curves[curve] - value
