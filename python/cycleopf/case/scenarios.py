"""Scenarios from a file, a DataFrame or dicts, checked against the case that they change."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from math import inf, nan
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case.case import Case
from cycleopf.case.changes import Scenario, Target
from cycleopf.case.columns import ScenarioColumns
from cycleopf.case.headings import FACTORS, LENGTHS, OUTAGES, meaning
from cycleopf.errors import CaseError
from cycleopf.files.spreadsheet import Spreadsheet, parse_factor, parse_number, read_spreadsheet
from cycleopf.files.text import recorded_reads
from cycleopf.files.timestamps import are_stamps, duration
from cycleopf.files.workbook import Percentage

_TOTAL = re.compile(r"total|\bsum(me|a)?\b|gesamt|somme|合计|合計|итого", re.IGNORECASE)
_FLAGS = {"true": 1.0, "false": 0.0}
_ERRORS_SHOWN = 5


class ScenarioTable:
    """The scenarios that were read, and what a schedule needs to find the length of each."""

    def __init__(self, place: str, columns: ScenarioColumns, decimal_marks: str = ".") -> None:
        self.place, self.columns, self.decimal_marks = place, columns, decimal_marks
        self.rows: list[Scenario] = []
        self.row_places: list[str] = []  # such as "Line 3"
        self.lengths: list[float] = []  # in hours; NaN where none is given
        self.times: list[Any] = []  # the cells of the time stamps, or else of the names
        # The columns whose numbers are taken as they are -> their targets.
        self._plain = {
            k: role
            for k, role in columns.roles.items()
            if isinstance(role, int)
            and k not in columns.conversions
            and columns.targets[role][1] not in (*FACTORS, "must_run")
        }

    def add_row(self, place: str, cells: Sequence[Any], split: bool = False) -> None:
        columns = self.columns
        fields: dict[str, Any] = {}
        labels: dict[str, Any] = {}
        values, errors, hours = np.full(len(columns.targets), nan), [], nan
        if split:
            errors.append("there are more cells than headings, as if 1,5 stood for 1.5")
        for k, cell in enumerate(cells):
            if type(cell) is float and k in self._plain:  # nearly all the cells of a large table
                values[self._plain[k]] = cell
                continue
            if _is_blank(cell):
                continue
            role = columns.roles.get(k)
            try:
                if role is None:
                    errors.append(
                        f"{cell!r:.40} in column {k + 1} has no heading; "
                        "a cell that holds the delimiter needs quotation marks"
                    )
                elif isinstance(role, int):
                    values[role] = self._setting(k, columns.targets[role][1], cell)
                elif role in ("name", "date", "time"):
                    labels[role] = cell
                elif role == "load_scale":
                    fields[role] = self._factor(k, cell)
                elif role in LENGTHS:
                    hours = fields["hours"] = self._hours(k, cell)
                    if not 0 < hours < inf:
                        raise ValueError(f"it must be finite and above 0, not {cell}")
                elif role in OUTAGES:
                    fields[role] = columns.lookup.several(OUTAGES[role], cell)
            except (ValueError, OverflowError) as error:
                errors.append(f"{columns.header[k]}: {error}")
        when = [labels[key] for key in ("date", "time") if key in labels]
        time = _joined(*when) if len(when) == 2 else next(iter(when), "")
        self.row_places.append(place)
        self.lengths.append(hours)
        self.times.append(time if columns.has_times else labels.get("name", ""))
        name = " ".join(str(labels.get("name", time if when else len(self.rows) + 1)).splitlines())
        if errors:
            self.rows.append(Scenario(name, error=f"{place}: {'; '.join(errors[:_ERRORS_SHOWN])}."))
        else:
            self.rows.append(Scenario(name, values=values if columns.targets else None, **fields))

    def _setting(self, column: int, key: str, cell: Any) -> float:
        if key == "must_run":
            return self._flag(cell)
        return self._factor(column, cell) if key in FACTORS else self._quantity(column, cell)

    def _flag(self, cell: Any) -> float:
        word = str(cell).strip().casefold()
        if (flag := _FLAGS[word] if word in _FLAGS else self._number(cell)) not in (0, 1):
            raise ValueError(f"it must be 1 or 0, or True or False, not {cell}")
        return flag

    def _quantity(self, column: int, cell: Any) -> float:
        return self._number(cell) * self.columns.conversions.get(column, 1.0)

    def _number(self, cell: Any) -> float:
        if isinstance(cell, str):
            return parse_number(cell, self.decimal_marks)
        if _is_number(cell):
            return float(cell)
        raise ValueError(f"{cell!r:.40} is not a number")

    def _factor(self, column: int, cell: Any) -> float:
        in_percent = column in self.columns.in_percent and not isinstance(cell, Percentage)
        if isinstance(cell, str):
            sign = "%" if in_percent and not cell.rstrip().endswith(("%", "％")) else ""
            factor = parse_factor(cell + sign, self.decimal_marks)
        else:
            factor = self._number(cell) / (100 if in_percent else 1)
        if not 0 <= factor < inf:
            raise ValueError(f"it must be finite and 0 or more, not {cell}")
        return factor

    def _hours(self, column: int, cell: Any) -> float:
        if (hours := duration(cell)) is not None:
            return hours
        if column not in self.columns.conversions:
            raise ValueError(f"{cell!r:.40} has no unit; head the column duration (h) or (min)")
        return self._quantity(column, cell)


def read_scenarios(
    source: Any, case: Case, periods: bool = False
) -> tuple[list[Target], list[Scenario]]:
    table = read_scenario_table(source, case, periods)
    return table.columns.targets, table.rows


def read_scenario_table(source: Any, case: Case, periods: bool) -> ScenarioTable:
    """An error in the header is an error. An error in a row stays with that row.

    `periods` may also have lengths, or be a list of load scales. A file joins the inputs of `case`.
    """
    noun = "period" if periods else "scenario"
    if isinstance(source, str | os.PathLike):
        path = os.path.expanduser(source)  # noqa: PTH111 (pathlib raises on an unknown user)
        with recorded_reads() as paths:
            sheet = read_spreadsheet(path, lambda cell: meaning(cell) is not None, f"{noun}s")
        case.add_input_paths(paths)
        row = "line" if sheet.delimiter else "row"
        place = f"{sheet.place}, {row} {sheet.header_line}"
        columns = ScenarioColumns(case, _header(sheet), place, periods, sheet.heading_cell)
        table = ScenarioTable(path, columns, sheet.decimal_marks(columns.of_numbers))
        for line, cells in sheet.rows():
            table.add_row(f"{row.title()} {line}", cells, sheet.splits_a_number(cells))
        if table.rows and _is_total(table.rows[-1], table.rows[:-1]):
            error = "The last row holds the totals of the rows above it; remove it or rename it."
            table.rows[-1] = Scenario(table.rows[-1].name, error=error)
    else:
        path, (header, rows) = f"{noun}s", _table(source, periods)
        table = ScenarioTable(path, ScenarioColumns(case, header, path, periods))
        for number, record in enumerate(rows, 0 if periods else 1):
            table.add_row(f"{noun.title()} {number}", record)
    if not table.rows:
        raise CaseError(f"{path} has no rows, so there is nothing to solve.")
    return table


def _header(sheet: Spreadsheet) -> list[str]:
    """pandas saves an index of time stamps under a blank heading."""
    if not sheet.header[0] and are_stamps([cells[0] for _, cells in sheet.rows()]):
        return ["time", *sheet.header[1:]]
    return sheet.header


def _is_total(last: Scenario, above: list[Scenario]) -> bool:
    """By its name and its numbers together, since a real scenario may have either."""
    rows = [row for row in (*above, last) if not row.error]
    if last.error or len(rows) < 3 or not _TOTAL.search(last.name):
        return False
    scales = np.array([[row.load_scale, row.hours] for row in rows])
    cells = np.hstack([scales, [[] if row.values is None else row.values for row in rows]])
    with np.errstate(invalid="ignore"):  # inf - inf
        sums = np.nansum(cells[:-1], axis=0)
    # The cells of a saved sheet are rounded, and its totals come from the exact values.
    return bool((np.isclose(cells[-1], sums, rtol=0.01) & (sums != 0) & np.isfinite(sums)).any())


def _table(source: Any, periods: bool) -> tuple[list[str], Iterable[Sequence[Any]]]:
    """The header and the rows of a DataFrame or of dicts."""
    if periods and isinstance(source, pd.Series) and _index_times(source.index):
        source = source.astype(object).mask(source.isna(), "nan").to_frame("load_scale")
    if isinstance(source, pd.DataFrame):
        header = [str(column) for column in source.columns]
        roles = {meant.key for meant in map(meaning, header) if meant}
        added: dict[str, Iterable[Any]] = {}
        # An index that is only row numbers, even after filtering, is not meant as names.
        if "name" not in roles and (
            source.index.name is not None or source.index.dtype.kind not in "iu"
        ):
            added["name"] = source.index
        if periods and roles.isdisjoint(["date", "time"]) and (times := _index_times(source.index)):
            added["time"] = times
        cells = [*added.values(), *(column for _, column in source.items())]
        return [*added, *header], zip(*cells, strict=True)
    if isinstance(source, Iterable) and not isinstance(source, Mapping):
        records = list(source)
        if all(isinstance(record, Mapping) for record in records):
            keys = list(dict.fromkeys(key for record in records for key in record))
            return list(map(str, keys)), ([record.get(key) for key in keys] for record in records)
        if periods and all(map(_is_number, records)):
            # As text, so that a gap in the series is an error and not the case's own load.
            return ["load_scale"], (["nan" if _is_blank(scale) else scale] for scale in records)
    raise CaseError(
        f"{'periods' if periods else 'scenarios'} must be the path of a CSV or .xlsx file, a "
        f"DataFrame{', a list of load scales' * periods} or a list of dicts, such as "
        '[{"name": "peak", "load_scale": 1.1}].'
    )


def _index_times(index: pd.Index) -> list[Any]:
    """The time stamps of an index, if it has any. Its frequency also gives the last one's end."""
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq and index.freq.n > 0:
        return list(map(pd.Interval, index, index.shift(1)))
    levels = (list(index.get_level_values(k)) for k in range(index.nlevels))
    found = [level for level in levels if are_stamps(level)]
    return list(map(_joined, *found)) if len(found) == 2 else next(iter(found), [])


def _joined(day: Any, clock: Any) -> str:
    """A date and a time of day from two columns."""
    return f"{day.date() if isinstance(day, datetime) else day} {clock}"


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Real | Decimal) and not isinstance(cell, bool)


def _is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return pd.api.types.is_scalar(cell) and bool(pd.isna(cell))
