"""Align a cost table with the table that it prices, and check its curves."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial

from cycleopf.case.sheet import Sheet, is_missing
from cycleopf.formats.piecewise import Points, piecewise_problem, without_repeats
from cycleopf.formats.uses import error_about
from cycleopf.schema import COST, MAX_COST_DEGREE, cost_degrees


class CostSheet(Sheet):
    """One row for each row of `owner`, matched by label."""

    def __init__(self, name: str, frame: pd.DataFrame, owner: Sheet, edited: bool) -> None:
        self._owner, self.given_labels = owner, frame.index
        found = cost_degrees(frame.columns.tolist())
        self._degrees = {"c2": 2, "c1": 1, "c0": 0}
        for column, degree in found.items():
            if degree > MAX_COST_DEGREE or column != f"c{degree}":
                problem = f"{name} has a column {column}; use c0 to c{MAX_COST_DEGREE}"
                owner.errors.append(error_about(name, problem))
            else:
                self._degrees[column] = degree
        higher = sorted((c for c in self._degrees if c not in COST), key=self._degrees.__getitem__)
        if edited and higher:  # giving one unit a cubic term leaves it blank for the others
            frame = frame.assign(**{c: frame[c].where(frame[c].notna(), 0.0) for c in higher})
        frame = _aligned(name, frame, owner)
        super().__init__(name, frame, COST | dict.fromkeys(higher, 0.0), owner.errors, edited)
        self.points = np.full(len(frame), None, dtype=object)
        self._read_points()

    def check_curves(self, working: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        coefficients = np.zeros((max(self._degrees.values()) + 1, len(self)))
        for column, degree in self._degrees.items():
            coefficients[degree] = self[column]
        is_piecewise = pd.notna(self.points)
        self.report(
            is_piecewise & (np.abs(coefficients) > 0).any(axis=0),
            "it has both points and a polynomial; set points to None, or every c to 0",
        )
        for row in np.flatnonzero(is_piecewise & working):
            points = self.points[row]
            if len(points) == 1 and low[row] == high[row] == points[0][0]:
                # One point says all there is to say about a unit that is fixed there.
                self["c0"] = np.where(np.arange(len(self)) == row, points[0][1], self["c0"])
                self.points[row] = None
            elif problem := piecewise_problem(points):
                self.report_row(row, problem)
        is_higher = coefficients[3:].any(axis=0)
        # The bound underestimates a curve that is not convex, which takes a finite range.
        self.report(
            working & ~is_higher & (self["c2"] < 0) & (np.isinf(low) | np.isinf(high)),
            "c2 is {c2}, and a cost that is not convex needs finite limits on its power",
        )
        sound = working & (low <= high) & np.isfinite(coefficients).all(axis=0)
        for row in np.flatnonzero(is_higher & sound):
            if problem := _polynomial_problem(coefficients[:, row], low[row], high[row]):
                self.report_row(row, problem)

    def report_row(self, row: int | np.integer, problem: str, about: str = "") -> None:
        super().report_row(row, problem, self.name)

    def place(self, row: int | np.integer) -> str:
        return f"{self.name} of {self._owner.place(row)}"

    def finished(self) -> pd.DataFrame:
        frame = super().finished()
        frame.index.name = self._owner.frame.index.name or self._owner.name
        if self._points_changed:
            frame["points"] = self.points
        return frame

    def _read_points(self) -> None:
        given = self._arrays.get("points")
        cells = [] if given is None else given.tolist()
        self._points_changed = given is None or given.dtype != object
        for row, cell in enumerate(cells):
            if cell is None:
                continue
            self._points_changed = True
            if not is_missing(cell):
                self.points[row] = _corners(cell)
                if self.points[row] is None:
                    self.report_row(row, "points must be None or pairs of finite (power, cost)")


def _aligned(name: str, costs: pd.DataFrame, owner: Sheet) -> pd.DataFrame:
    labels = owner.frame.index
    if costs.index.equals(labels):
        return costs
    free = pd.DataFrame({**COST, "points": None}, index=labels)
    if not (costs.index.is_unique and labels.is_unique):
        problem = f"{name} cannot be matched with {owner.name}, since row labels repeat"
        owner.errors.append(error_about(name, f"{problem}; give both tables the same labels"))
        return free
    priced = labels.isin(costs.index)
    # Rows left over on both sides mean that one table was renumbered, not just extended.
    if name == "gencost" or not costs.index.isin(labels).all():
        owner.report(~priced, f"{name} has no row with this label")
    if priced.all():
        return costs.reindex(labels)
    aligned = costs.astype(object).reindex(labels)
    for column in cost_degrees(costs.columns):
        aligned.loc[~priced, column] = 0.0
    return aligned


def _corners(cell: Any) -> Points | None:
    try:
        if any(isinstance(pair, str) for pair in cell):
            return None
        pairs = [(float(power), float(cost)) for power, cost in cell]
    except (TypeError, ValueError, OverflowError):
        return None
    if not all(math.isfinite(power) and math.isfinite(cost) for power, cost in pairs):
        return None
    return without_repeats(pairs)


def _polynomial_problem(coefficients: np.ndarray, low: float, high: float) -> str | None:
    if math.isinf(low) or math.isinf(high):
        return "a polynomial of degree 3 or more needs finite limits on its power"
    # The curvature is extreme at a limit or where its derivative vanishes.
    curvature = polynomial.polytrim(polynomial.polyder(coefficients, 2))
    try:
        turns = polynomial.polyroots(polynomial.polyder(curvature)).real
    except np.linalg.LinAlgError:
        return "its coefficients differ too much in size"
    at = np.clip([low, high, *turns], low, high)
    values = polynomial.polyval(at, curvature)
    if not np.isfinite(values).all():
        return "its polynomial overflows between its limits"
    return None
