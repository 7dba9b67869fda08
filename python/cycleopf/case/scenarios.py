"""Scenarios from a file, a DataFrame or dicts, checked against the case that they change."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from math import isfinite, nan
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.case.service import in_service
from cycleopf.errors import CaseError, raise_faults
from cycleopf.files.spreadsheet import parse_number, read_spreadsheet

_OUTAGES = {"branch_out": "branch", "gen_out": "gen"}
_SETTINGS = {"pd": "bus", "qd": "bus", "pmax": "gen", "pmin": "gen", "qmax": "gen", "qmin": "gen"}
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_SPELLINGS = {key.replace("_", ""): key for key in ("name", "load_scale", *_OUTAGES, *_REMARKS)}
_SETTING = re.compile(rf"({'|'.join(_SETTINGS)})(?:[\s_:\[(]+|(?=[0-9]))(.+?)[\])]?")
_TOTAL = re.compile(r"total|\bsum(me|a)?\b|gesamt|somme|合计|合計|итого", re.IGNORECASE)
_NOUNS = {"bus": "bus", "gen": "generator", "branch": "branch"}
_FAULTS_SHOWN = 5
_HEADINGS = (
    "name, load_scale, pd_BUS, qd_BUS, pmax_GEN, pmin_GEN, qmax_GEN, qmin_GEN, branch_out, "
    "gen_out and note"
)

Target = tuple[str, str, int]  # table, column and row position of a cell of the case


@dataclass(frozen=True, slots=True)
class Scenario:
    name: str
    load_scale: float = 1.0
    values: np.ndarray | None = None  # one for each target; NaN keeps what the case has
    branch_out: tuple[int, ...] = ()  # row positions
    gen_out: tuple[int, ...] = ()
    fault: str = ""  # why it cannot be solved


def read_scenarios(source: Any, case: Case) -> tuple[list[Target], list[Scenario]]:
    """A fault in the header is an error. A fault in a row stays with that row."""
    if isinstance(source, str | os.PathLike):
        path = os.path.expanduser(source)  # noqa: PTH111 (pathlib raises on an unknown user)
        sheet = read_spreadsheet(path, lambda cell: _meaning(cell) is not None)
        reader = _RowReader(case, sheet.header, f"{path}, line {sheet.header_line}")
        reader.decimal_marks = sheet.decimal_marks(reader.number_columns)
        scenarios = [
            reader.read(number, f"Line {line}", cells, sheet.splits_a_number(cells))
            for number, (line, cells) in enumerate(sheet.rows(), 1)
        ]
        if scenarios and _is_total(scenarios[-1], scenarios[:-1]):
            fault = "The last row holds the totals of the rows above it; remove it or rename it."
            scenarios[-1] = Scenario(scenarios[-1].name, fault=fault)
    else:
        path, (header, rows) = "scenarios", _table(source)
        reader = _RowReader(case, header, path)
        scenarios = [reader.read(k, f"Scenario {k}", cells) for k, cells in enumerate(rows, 1)]
    if not scenarios:
        raise CaseError(f"{path} has no rows, so there is nothing to solve.")
    return reader.targets, scenarios


def with_each_outage(scenarios: Iterable[Scenario], case: Case) -> Iterator[Scenario]:
    """Each scenario once for every branch in service, with that branch out."""
    names = {
        row: f"branch {case.branch.index[row]} ({case.branch['from_bus'].iat[row]}-"
        f"{case.branch['to_bus'].iat[row]})"
        for row in in_service(case).branch.tolist()
    }
    if not names:
        raise CaseError(f"{case.name} has no branch in service to take out.")
    for scenario in scenarios:
        for row, name in names.items():
            yield replace(
                scenario,
                name=f"{scenario.name}: {name}" if scenario.name else name,
                branch_out=(*scenario.branch_out, row),
            )


def _is_total(last: Scenario, above: list[Scenario]) -> bool:
    """By its name and its numbers together, since a real scenario may have either."""
    rows = [row for row in (*above, last) if not row.fault]
    if last.fault or len(rows) < 3 or not _TOTAL.search(last.name):
        return False
    scales = np.array([[row.load_scale] for row in rows])
    cells = np.hstack([scales, [[] if row.values is None else row.values for row in rows]])
    with np.errstate(invalid="ignore"):  # inf - inf
        sums = np.nansum(cells[:-1], axis=0)
    # The cells of a saved sheet are rounded, and its totals come from the exact values.
    return bool((np.isclose(cells[-1], sums, rtol=0.01) & (sums != 0) & np.isfinite(sums)).any())


def _table(source: Any) -> tuple[list[str], Iterable[Sequence[Any]]]:
    """The header and the rows of a DataFrame or of dicts."""
    if isinstance(source, pd.DataFrame):
        header = [str(column) for column in source.columns]
        # An index that is only row numbers, even after filtering, is not meant as names.
        numbered = source.index.name is None and source.index.dtype.kind in "iu"
        if numbered or ("name", "") in map(_meaning, header):
            return header, source.itertuples(index=False, name=None)
        return ["name", *header], source.itertuples(name=None)
    if isinstance(source, Iterable) and not isinstance(source, Mapping):
        records = list(source)
        if all(isinstance(record, Mapping) for record in records):
            keys = list(dict.fromkeys(key for record in records for key in record))
            return list(map(str, keys)), ([record.get(key) for key in keys] for record in records)
    raise CaseError(
        "scenarios must be the path of a CSV file, a DataFrame or a list of dicts, such as "
        '[{"name": "peak", "load_scale": 1.1}].'
    )


def _meaning(heading: str) -> tuple[str, str] | None:
    """What a column sets and, if it is for one bus or generator, that one's label."""
    text = heading.strip().casefold()
    if key := _SPELLINGS.get(re.sub(r"[\s_-]", "", text)):
        return key, ""
    match = _SETTING.fullmatch(text)
    return (match[1], match[2]) if match else None


def _is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return pd.api.types.is_scalar(cell) and bool(pd.isna(cell))


class _RowReader:
    def __init__(self, case: Case, header: list[str], place: str) -> None:
        self.case, self.header, self.decimal_marks = case, header, "."
        self.positions = {
            table: {str(label).casefold(): k for k, label in enumerate(getattr(case, table).index)}
            for table in _NOUNS
        }
        self.targets: list[Target] = []
        # Column of the scenarios -> the field that it fills, or its place among the targets.
        self.roles: dict[int, str | int] = {}
        self._read_header(place)

    @property
    def number_columns(self) -> list[int]:
        return [
            k for k, role in self.roles.items() if isinstance(role, int) or role == "load_scale"
        ]

    def _read_header(self, place: str) -> None:
        faults, seen = [], set()
        for k, heading in enumerate(self.header):
            meaning = _meaning(heading)
            if meaning is None:
                if heading:
                    faults.append(f"column {heading!r:.60} is none of {_HEADINGS}")
                continue
            key, label = meaning
            if meaning in seen and key not in _REMARKS:
                faults.append(f"column {heading!r} is given twice")
            elif not label:
                self.roles[k] = key
            elif label in self.positions[table := _SETTINGS[key]]:
                self.roles[k] = len(self.targets)
                self.targets.append((table, key, self.positions[table][label]))
            else:
                faults.append(f"column {heading!r}: {self._no_such(table, label)}")
            seen.add(meaning)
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
                    values[role] = self._number(cell)
                elif role == "name":
                    fields[role] = " ".join(str(cell).splitlines())
                elif role == "load_scale":
                    fields[role] = self._scale(cell)
                elif role in _OUTAGES:
                    fields[role] = self._rows_out(_OUTAGES[role], cell)
            except (ValueError, OverflowError) as error:
                faults.append(f"{self.header[k]}: {error}")
        if faults:
            return Scenario(fields["name"], fault=f"{place}: {'; '.join(faults[:_FAULTS_SHOWN])}.")
        return Scenario(values=values if self.targets else None, **fields)

    def _number(self, cell: Any) -> float:
        if isinstance(cell, str):
            return parse_number(cell, self.decimal_marks)
        if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
            return float(cell)
        raise ValueError(f"{cell!r:.40} is not a number")

    def _scale(self, cell: Any) -> float:
        if isinstance(cell, str) and cell.endswith("%"):
            scale = self._number(cell[:-1]) / 100
        else:
            scale = self._number(cell)
        if not (isfinite(scale) and scale >= 0):
            raise ValueError(f"it must be finite and 0 or more, not {cell}")
        return scale

    def _rows_out(self, table: str, cell: Any) -> tuple[int, ...]:
        if isinstance(cell, str):
            whole = cell.strip().casefold() in self.positions[table]
            cell = [cell.strip()] if whole else re.split(r"(?:, |[ ;+])+", cell.strip(" ;"))
        items = cell if isinstance(cell, Iterable) else [cell]
        return tuple(sorted({self._row(table, str(item).casefold()) for item in items}))

    def _row(self, table: str, label: str) -> int:
        positions = self.positions[table]
        # A column of numbers with blanks in it is often saved as 3.0.
        for spelling in (label, re.sub(r"[.,]00?$", "", label)):
            if spelling in positions:
                return positions[spelling]
        if table == "branch" and (ends := re.fullmatch(r"([0-9]+)[-–]([0-9]+)", label)):
            rows = self._branches_between.get(frozenset(map(int, ends.groups())), [])
            if len(rows) == 1:
                return rows[0]
            if not rows:
                raise ValueError(f"no branch joins buses {ends[1]} and {ends[2]}")
            labels = ", ".join(str(self.case.branch.index[row]) for row in rows)
            raise ValueError(f"several branches are {label}; give the row, one of {labels}")
        if "," in label:
            raise ValueError(f"{label!r:.40} is not one row number; put spaces between several")
        raise ValueError(self._no_such(table, label))

    @cached_property
    def _branches_between(self) -> dict[frozenset[int], list[int]]:
        between: dict[frozenset[int], list[int]] = {}
        for row, ends in enumerate(self.case.branch[["from_bus", "to_bus"]].to_numpy().tolist()):
            between.setdefault(frozenset(ends), []).append(row)
        return between

    def _no_such(self, table: str, label: str) -> str:
        labels = getattr(self.case, table).index
        text = f"there is no {_NOUNS[table]} {label:.40}"
        if table != "bus" and len(labels):
            text += f" (the rows of {table} go from {labels[0]} to {labels[-1]})"
        return text
