"""Scenarios from a file, a DataFrame or dicts, checked against the case that they change."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from math import inf, nan
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case.case import Case
from cycleopf.case.changes import Scenario, Target
from cycleopf.case.headings import FACTORS, HEADINGS, OUTAGES, REMARKS, SETTINGS, meaning
from cycleopf.case.lookup import Lookup
from cycleopf.errors import CaseError, raise_faults
from cycleopf.files.spreadsheet import parse_factor, parse_number, read_spreadsheet

_TOTAL = re.compile(r"total|\bsum(me|a)?\b|gesamt|somme|合计|合計|итого", re.IGNORECASE)
_FAULTS_SHOWN = 5


def read_scenarios(
    source: Any, case: Case, periods: bool = False
) -> tuple[list[Target], list[Scenario]]:
    """A fault in the header is an error. A fault in a row stays with that row.

    `periods` may also have a column `hours`, or be a list of load scales.
    """
    noun = "period" if periods else "scenario"
    if isinstance(source, str | os.PathLike):
        path = os.path.expanduser(source)  # noqa: PTH111 (pathlib raises on an unknown user)
        sheet = read_spreadsheet(path, lambda cell: meaning(cell) is not None, f"{noun}s")
        row = "line" if sheet.delimiter else "row"
        reader = _RowReader(
            case, sheet.header, f"{sheet.place}, {row} {sheet.header_line}", periods
        )
        reader.decimal_marks = sheet.decimal_marks(reader.number_columns)
        scenarios = [
            reader.read(number, f"{row.title()} {line}", cells, sheet.splits_a_number(cells))
            for number, (line, cells) in enumerate(sheet.rows(), 1)
        ]
        if scenarios and _is_total(scenarios[-1], scenarios[:-1]):
            fault = "The last row holds the totals of the rows above it; remove it or rename it."
            scenarios[-1] = Scenario(scenarios[-1].name, fault=fault)
    else:
        path, (header, rows) = f"{noun}s", _table(source, periods)
        reader = _RowReader(case, header, path, periods)
        scenarios = [
            reader.read(k, f"{noun.title()} {k - periods}", row) for k, row in enumerate(rows, 1)
        ]
    if not scenarios:
        raise CaseError(f"{path} has no rows, so there is nothing to solve.")
    return reader.targets, scenarios


def _is_total(last: Scenario, above: list[Scenario]) -> bool:
    """By its name and its numbers together, since a real scenario may have either."""
    rows = [row for row in (*above, last) if not row.fault]
    if last.fault or len(rows) < 3 or not _TOTAL.search(last.name):
        return False
    scales = np.array([[row.load_scale, row.hours] for row in rows])
    cells = np.hstack([scales, [[] if row.values is None else row.values for row in rows]])
    with np.errstate(invalid="ignore"):  # inf - inf
        sums = np.nansum(cells[:-1], axis=0)
    # The cells of a saved sheet are rounded, and its totals come from the exact values.
    return bool((np.isclose(cells[-1], sums, rtol=0.01) & (sums != 0) & np.isfinite(sums)).any())


def _table(source: Any, periods: bool) -> tuple[list[str], Iterable[Sequence[Any]]]:
    """The header and the rows of a DataFrame or of dicts."""
    if isinstance(source, pd.DataFrame):
        header = [str(column) for column in source.columns]
        # An index that is only row numbers, even after filtering, is not meant as names.
        numbered = source.index.name is None and source.index.dtype.kind in "iu"
        if numbered or ("name", "") in map(meaning, header):
            return header, source.itertuples(index=False, name=None)
        return ["name", *header], source.itertuples(name=None)
    if isinstance(source, Iterable) and not isinstance(source, Mapping):
        records = list(source)
        if all(isinstance(record, Mapping) for record in records):
            keys = list(dict.fromkeys(key for record in records for key in record))
            return list(map(str, keys)), ([record.get(key) for key in keys] for record in records)
        if periods and all(map(_is_number, records)):
            # As text, so that a gap in the series is a fault and not the case's own load.
            return ["load_scale"], (["nan" if _is_blank(scale) else scale] for scale in records)
    raise CaseError(
        f"{'periods' if periods else 'scenarios'} must be the path of a CSV or .xlsx file, a "
        f"DataFrame{', a list of load scales' * periods} or a list of dicts, such as "
        '[{"name": "peak", "load_scale": 1.1}].'
    )


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Real | Decimal) and not isinstance(cell, bool)


def _is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return pd.api.types.is_scalar(cell) and bool(pd.isna(cell))


class _RowReader:
    def __init__(self, case: Case, header: list[str], place: str, periods: bool) -> None:
        self.lookup, self.header, self.decimal_marks = Lookup(case), header, "."
        self.targets: list[Target] = []
        # Column of the scenarios -> the field that it fills, or its place among the targets.
        self.roles: dict[int, str | int] = {}
        self._read_header(place, periods)

    @property
    def number_columns(self) -> list[int]:
        numbers = ("load_scale", "hours")
        return [k for k, role in self.roles.items() if isinstance(role, int) or role in numbers]

    def _read_header(self, place: str, periods: bool) -> None:
        faults, seen = [], set()
        for k, heading in enumerate(self.header):
            if (meant := meaning(heading)) is None:
                if heading:
                    faults.append(
                        f"column {heading!r:.60} is none of {'hours, ' * periods}{HEADINGS}"
                    )
                continue
            key, label = meant
            try:
                row = self.lookup.one(SETTINGS[key], label) if label else -1
            except ValueError as error:
                faults.append(f"column {heading!r}: {error}")
                continue
            if (key, row) in seen and key not in REMARKS:
                faults.append(f"column {heading!r} is given twice")
            elif key == "hours" and not periods:
                faults.append(f"column {heading!r} is only for the periods of a schedule")
            elif label:
                self.roles[k] = len(self.targets)
                self.targets.append((SETTINGS[key], key, row))
            else:
                self.roles[k] = key
            seen.add((key, row))
        raise_faults(place, faults)

    def read(self, number: int, place: str, cells: Sequence[Any], split: bool = False) -> Scenario:
        fields: dict[str, Any] = {"name": str(number)}
        values, faults = np.full(len(self.targets), nan), []
        if split:
            faults.append("there are more cells than headings, as if 1,5 stood for 1.5")
        for k, cell in enumerate(cells):
            if _is_blank(cell):
                continue
            role = self.roles.get(k)
            try:
                if role is None:
                    faults.append(
                        f"{cell!r:.40} in column {k + 1} has no heading; "
                        "a cell that holds the delimiter needs quotation marks"
                    )
                elif isinstance(role, int):
                    is_factor = self.targets[role][1] in FACTORS
                    values[role] = self._factor(cell) if is_factor else self._number(cell)
                elif role == "name":
                    fields[role] = " ".join(str(cell).splitlines())
                elif role == "load_scale":
                    fields[role] = self._factor(cell)
                elif role == "hours":
                    fields[role] = self._hours(cell)
                elif role in OUTAGES:
                    fields[role] = self.lookup.several(OUTAGES[role], cell)
            except (ValueError, OverflowError) as error:
                faults.append(f"{self.header[k]}: {error}")
        if faults:
            return Scenario(fields["name"], fault=f"{place}: {'; '.join(faults[:_FAULTS_SHOWN])}.")
        return Scenario(values=values if self.targets else None, **fields)

    def _number(self, cell: Any) -> float:
        if isinstance(cell, str):
            return parse_number(cell, self.decimal_marks)
        if _is_number(cell):
            return float(cell)
        raise ValueError(f"{cell!r:.40} is not a number")

    def _factor(self, cell: Any) -> float:
        is_text = isinstance(cell, str)
        factor = parse_factor(cell, self.decimal_marks) if is_text else self._number(cell)
        if not 0 <= factor < inf:
            raise ValueError(f"it must be finite and 0 or more, not {cell}")
        return factor

    def _hours(self, cell: Any) -> float:
        if not 0 < (hours := self._number(cell)) < inf:
            raise ValueError(f"it must be finite and above 0, not {cell}")
        return hours
