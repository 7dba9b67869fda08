"""One table as plain arrays, while it is checked. pandas is too slow to do that on every solve."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats.tables import is_whole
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


class Sheet:
    """The schema's columns as floats, with defaults filled in. A faulty cell becomes NaN.

    NaN fails every comparison, so later checks pass over it and each fault is reported once.
    """

    def __init__(
        self, name: str, frame: pd.DataFrame, schema: Defaults, faults: list[str], edited: bool
    ) -> None:
        self.name, self.frame, self.faults = name, frame, faults
        known = INPUTS.get(name, {})
        self._optional = [c for c in known if known[c].optional and c in frame.columns]
        schema = schema | dict.fromkeys(self._optional, np.nan)
        self._position = {column: k for k, column in enumerate(schema)}
        self._block = np.empty((len(schema), len(frame)))
        self._is_text = np.zeros(self._block.shape, dtype=bool)
        self._changed: set[str] = set()
        self._read(schema)
        if not np.isfinite(self._block).all():
            self._fill_blanks(schema, edited)
        for column in schema:
            if column in WHOLE_COLUMNS:
                broken = ~is_whole(self[column]) & ~np.isnan(self[column])
                self._reject(broken, column, f"{column} is {{{column}}}, not a whole number")

    def __len__(self) -> int:
        return self._block.shape[1]

    def __contains__(self, column: str) -> bool:
        return column in self._position

    def __getitem__(self, column: str) -> np.ndarray:
        return self._block[self._position[column]]

    def __setitem__(self, column: str, values: np.ndarray) -> None:
        if (self[column] != values).any():
            self[column][:] = values
            self._changed.add(column)

    def report(self, rows: np.ndarray, problem: str) -> None:
        """Add a fault for each row of a mask. `{column}` in `problem` stands for its value."""
        if rows.any():
            for row in np.flatnonzero(rows):
                self.report_row(row, problem.format_map(_Cells(self, row)))

    def report_row(self, row: int | np.integer, problem: str) -> None:
        self.faults.append(f"{self.place(row)}: {problem}")

    def place(self, row: int | np.integer) -> str:
        label = self.frame.index[row]
        if self.name == "bus":
            return f"bus {label}"
        ends = "at bus {bus}" if "bus" in self else "{from_bus}-{to_bus}"
        return f"{self.name} row {label} ({ends.format_map(_Cells(self, row))})"

    def finished(self) -> pd.DataFrame:
        """A copy of the table with what was filled in or changed. Only without faults."""
        frame = self.frame.copy()
        frame.index = frame.index.rename(frame.index.name or self.name)
        for column in self._position:
            if column in self._changed:
                frame[column] = self[column].astype(_dtype(column))
        return frame

    def _read(self, schema: Defaults) -> None:
        given = dict(self.frame.items())
        for k, (column, default) in enumerate(schema.items()):
            series = given.get(column)
            if series is not None and series.dtype == _dtype(column):
                self._block[k] = series.values
                continue
            self._changed.add(column)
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
            infinite = np.isinf(values) & (values != allowed)
            self._reject(infinite, column, f"{column} cannot be {{{column}}}")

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


def _dtype(column: str) -> type:
    return np.int64 if column in WHOLE_COLUMNS else np.float64


def _number(cell: Any) -> float | None:
    if cell is None or cell is pd.NA:
        return np.nan
    try:
        return float(cell) if isinstance(cell, Real | Decimal | np.bool_) else None
    except OverflowError:
        return None
