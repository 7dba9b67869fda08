"""One table as plain arrays, while it is checked. pandas is too slow to do that on every solve."""

from decimal import Decimal
from functools import lru_cache
from math import isnan
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats.frames import column_arrays, copied
from cycleopf.formats.tables import empty_table, is_whole
from cycleopf.formats.uses import error_about
from cycleopf.schema import (
    BUS_REFERENCES,
    DESCRIPTIVE_COLUMNS,
    INPUTS,
    NO_LIMIT,
    WHOLE_COLUMNS,
    Defaults,
)

# Columns that people leave out when they append a row, and do not blank in an old one.
_MARKS_OF_NEW_ROWS = DESCRIPTIVE_COLUMNS | {"g_from", "b_from", "g_to", "b_to", "pc1", "pc2"}
_EITHER_INFINITY = {name for name, column in INPUTS["gen"].items() if column.either_infinity}
_WHOLE, _FLOAT = np.dtype(np.int64), np.dtype(np.float64)


class Sheet:
    """The schema's columns as floats, with defaults filled in. An invalid cell becomes NaN.

    NaN fails every comparison, so later checks pass over it and each error is reported once.
    """

    def __init__(
        self, name: str, frame: pd.DataFrame, schema: Defaults, errors: list[str], edited: bool
    ) -> None:
        self.name, self.frame, self.errors = name, frame, errors
        known, self._given = INPUTS.get(name, {}), frame.columns.tolist()
        optional = [c for c in self._given if c in known and known[c].optional]
        self._optional = [column for column in optional if not known[column].words]
        self._required = len(schema)
        schema = schema | dict.fromkeys(self._optional, np.nan)
        self._position, no_limit = _layout(tuple(schema))
        self._block = np.empty((len(schema), len(frame)))
        self._is_text = np.zeros(self._block.shape, dtype=bool)
        self._changed: set[str] = set()
        # Most cases have no DC lines and no storage units, and should not pay for them.
        self._is_blank = (
            not len(frame) and name in INPUTS and self._given == list(schema)[: self._required]
        )
        if self._is_blank:
            return
        self._arrays = dict(zip(self._given, column_arrays(frame), strict=True))
        self._read(schema)
        if not (np.isfinite(self._block) | (self._block == no_limit)).all():
            self._fill_blanks(schema, edited)
        for column in set(optional).difference(self._optional):
            self._check_words(column, known[column].words)
        whole = [column for column in schema if column in WHOLE_COLUMNS]
        if not is_whole(self._block[[self._position[column] for column in whole]]).all():
            for column in whole:
                broken = ~is_whole(self[column]) & ~np.isnan(self[column])
                self._reject(broken, column, f"{column} is {{{column}}}, not a whole number")

    @property
    def values(self) -> np.ndarray:
        """A line for each column that the table always has."""
        return self._block[: self._required]

    def __len__(self) -> int:
        return self._block.shape[1]

    def __contains__(self, column: str) -> bool:
        return column in self._position

    def __getitem__(self, column: str) -> np.ndarray:
        return self._block[self._position[column]]

    def __setitem__(self, column: str, values: np.ndarray) -> None:
        if np.count_nonzero(self[column] != values):
            self[column][:] = values
            self._changed.add(column)

    def optional(self, column: str) -> np.ndarray:
        """Blank throughout, if the table does not have it."""
        return self[column] if column in self else np.full(len(self), np.nan)

    def report(self, rows: np.ndarray, problem: str, about: str = "") -> None:
        """Add an error for each row of a mask. `{column}` in `problem` stands for its value.

        The error is `about` the column that `problem` begins with, unless another is named.
        """
        if np.count_nonzero(rows):  # three times as quick as any()
            for row in np.flatnonzero(rows):
                self.report_row(row, problem.format_map(_Cells(self, row)), about)

    def report_row(self, row: int | np.integer, problem: str, about: str = "") -> None:
        about = about or problem.split()[0]
        self.errors.append(error_about(about, f"{self.place(row)}: {problem}"))

    def place(self, row: int | np.integer) -> str:
        label = self.frame.index[row]
        if self.name == "bus":
            return f"bus {label}"
        ends = "at bus {bus}" if "bus" in self else "{from_bus}-{to_bus}"
        return f"{self.name} row {label} ({ends.format_map(_Cells(self, row))})"

    def finished(self) -> pd.DataFrame:
        """A copy of the table with what was filled in or changed. Only without errors."""
        if self._is_blank:
            return empty_table(self.name)
        frame = copied(self.frame, replaced=["points"])
        frame.index.name = frame.index.name or self.name
        for column in self._position:
            if column in self._changed:
                frame[column] = self[column].astype(_dtype(column))
        return frame

    def _read(self, schema: Defaults) -> None:
        for k, (column, default) in enumerate(schema.items()):
            if column in self._arrays and self._arrays[column].dtype == _dtype(column):
                self._block[k] = self._arrays[column]
                continue
            self._changed.add(column)
            series = self.frame[column] if column in self._given else None
            if series is None:
                self._block[k] = np.nan if default is None else default
            elif series.dtype.kind in "biuf":
                self._block[k] = series.to_numpy(dtype=float, na_value=np.nan)
            else:
                cells = [_number(cell) for cell in series]
                self._is_text[k] = [cell is None for cell in cells]
                self._block[k] = [np.nan if cell is None else cell for cell in cells]

    def _fill_blanks(self, schema: Defaults, edited: bool) -> None:
        blanks = np.isnan(self._block) & ~self._is_text
        marks = [column in _MARKS_OF_NEW_ROWS for column in schema]
        is_new = blanks[marks].any(axis=0) & edited
        columns = list(schema)
        for k in np.flatnonzero(~np.isfinite(self._block).all(axis=1)):
            column, values, blank = columns[k], self._block[k], blanks[k]
            default, allowed = schema[column], NO_LIMIT.get(column, np.nan)
            for row in np.flatnonzero(self._is_text[k]):
                cell = self.frame[column].iloc[row]
                self.report_row(row, f"{column} is {cell!r:.40}, not a number")
            if (
                default is not None
                and column not in self._optional
                and (filled := blank & (is_new | (column in DESCRIPTIVE_COLUMNS))).any()
            ):
                self[column], blank = np.where(filled, default, values), blank & ~filled
            hint = "" if np.isnan(allowed) else f"; write {allowed} for no limit"
            self.report(blank & (column not in self._optional), f"{column} is missing (NaN){hint}")
            infinite = np.isinf(values) & (values != allowed) & (column not in _EITHER_INFINITY)
            self._reject(infinite, column, f"{column} cannot be {{{column}}}")

    def _check_words(self, column: str, words: tuple[str, ...]) -> None:
        for row, cell in enumerate(self.frame[column].tolist()):
            if not (is_missing(cell) or (isinstance(cell, str) and cell in (*words, ""))):
                self.report_row(row, f"{column} is {cell!r:.40}, not one of {', '.join(words)}")

    def _reject(self, rows: np.ndarray, column: str, problem: str) -> None:
        self.report(rows, problem)
        if column not in BUS_REFERENCES:  # those name the row in every message
            self[column][rows] = np.nan


class _Cells:
    """The values of a row as a message shows them."""

    def __init__(self, sheet: Sheet, row: int | np.integer) -> None:
        self._sheet, self._row = sheet, row

    def __getitem__(self, column: str) -> str:
        return f"{self._sheet[column][self._row]:.15g}"


@lru_cache
def _layout(columns: tuple[str, ...]) -> tuple[dict[str, int], np.ndarray]:
    """The position of each column, and the infinity that it may hold."""
    no_limit = np.array([[NO_LIMIT.get(column, np.nan)] for column in columns])
    return {column: k for k, column in enumerate(columns)}, no_limit


def _dtype(column: str) -> np.dtype:
    return _WHOLE if column in WHOLE_COLUMNS else _FLOAT


def is_missing(cell: Any) -> bool:
    return cell is None or cell is pd.NA or (isinstance(cell, float) and isnan(cell))


def is_number(cell: Any) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool)


def _number(cell: Any) -> float | None:
    if is_missing(cell):
        return np.nan
    try:
        return float(cell) if isinstance(cell, Real | Decimal | np.bool_) else None
    except OverflowError:
        return None
