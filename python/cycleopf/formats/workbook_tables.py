"""One sheet of our workbook as a table, under our names and in our units."""

import json
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from math import nan
from typing import Any

import pandas as pd

from cycleopf.errors import CaseError, raise_faults
from cycleopf.files.spreadsheet import parse_number
from cycleopf.files.units import conversion, is_percent, unit_splits
from cycleopf.files.workbook import Percentage, Worksheet, cell_name
from cycleopf.formats.headings import (
    column_of,
    is_text_column,
    missing_columns,
    squeezed,
    table_units,
)
from cycleopf.formats.own_json import INDEX_KEYS
from cycleopf.schema import INPUTS, NO_LIMIT, cost_degrees

TERMS = ["constraint", "quantity", "row", "weight"]
_NUMBERS = {"lower", "upper", "weight", "requirement", "base_mva", "ramp", "format_version"}.union(
    *INPUTS.values()
)
_HEADER_WITHIN_ROWS = 30
# The sheets that `schema` does not describe -> their columns that matter, each with its unit.
_LAYOUTS: dict[str, dict[str, str]] = {
    "case": {"base_mva": "MVA", "flow_limit": ""},
    "constraint": {"lower": "MW", "upper": "MW", "total": ""},
    "reserve": {"gens": "", "requirement": "MW"},
    "terms": dict.fromkeys(TERMS, ""),
    "notes": {"note": ""},
    "unsupported": {"note": ""},
    "periods": {},  # a scenario table, whose headings a schedule checks
}
_ABOUT = ("name", "periods_index", "ramp", "flow_rules", "slack", "format", "format_version")


def read_table(name: str, sheet: Worksheet, is_saved: bool, notes: list[str]) -> pd.DataFrame:
    """If cycleopf saved the workbook, the sheet had every column, so any that is gone matters."""
    sheet.check_calculated()
    line, header = _header(name, sheet)
    rows = [(number, cells) for number, cells in sheet.rows if number > line]
    headings = {k: str(heading) for k, heading in enumerate(header) if heading != ""}
    for number, cells in rows:
        if stray := [cell for k, cell in enumerate(cells) if cell != "" and k not in headings]:
            raise CaseError(f"{sheet.place}, row {number}: {stray[0]!r:.40} has no heading.")
    places = {k: f"{heading!r:.60} in cell {cell_name(line, k)}" for k, heading in headings.items()}
    units = _units(name, header)
    names, factors = _matched(headings, units, places, sheet.place)
    if rows and name != "periods":
        unknown = {k: h for k, h in names.items() if h not in units and not is_text_column(h)}
        _check_missing(name, set(names.values()), [places[k] for k in unknown], is_saved, sheet)
        notes += _notes(name, set(names.values()), list(unknown.values()), units)
    return pd.DataFrame(
        {
            column: _column(column, [c[k] if k < len(c) else "" for _, c in rows], factors.get(k))
            for k, column in names.items()
        }
    )


def _units(name: str, header: list[Any]) -> dict[str, str]:
    own = _LAYOUTS[name] if name in _LAYOUTS else table_units(name, header)
    labels = _ABOUT if name == "case" else [INDEX_KEYS[name]] if name in INDEX_KEYS else []
    return dict.fromkeys(labels, "") | own


def _header(name: str, sheet: Worksheet) -> tuple[int, list[Any]]:
    """The first row with the most known headings. What is above it is a title."""

    def known(row: tuple[int, list[Any]]) -> int:
        units = _units(name, row[1])
        return sum(bool(column_of(cell, units)) for cell in row[1] if isinstance(cell, str))

    return max(sheet.rows[:_HEADER_WITHIN_ROWS], key=known, default=(1, []))


def _matched(
    headings: Mapping[int, str], units: Mapping[str, str], places: Mapping[int, str], sheet: str
) -> tuple[dict[int, str], dict[int, float]]:
    """The name of each column, and the factors of those in another unit."""
    names: dict[int, str] = {}
    factors, errors = {}, []
    for k, heading in headings.items():
        column, unit = column_of(heading, units) or (heading, "")
        if unit and column in headings.values():
            column, unit = heading, ""  # the user's own, such as pd_kw beside pd
        for other in (other for other in names if names[other] == column):
            errors.append(f"two columns have the same heading, {places[other]} and {places[k]}")
        names[k] = column
        try:
            if unit and (factor := _conversion(column, unit, units[column])) != 1:
                factors[k] = factor
        except ValueError as error:
            errors.append(f"heading {places[k]}: {error}")
    raise_faults(sheet, errors)
    return names, factors


def _conversion(column: str, given: str, wanted: str) -> float:
    for unit in ("MVAr", "MWh") if column in ("lower", "upper") else ():
        with suppress(ValueError):  # a constraint has the unit of its terms
            return conversion(given, unit)
    return conversion(given, wanted)


def _missing(name: str, given: set[str], descriptive: bool) -> list[str]:
    if name in _LAYOUTS:
        return [column for column in _LAYOUTS[name] if column not in given]
    return missing_columns(name, given, descriptive)


def _check_missing(
    name: str, given: set[str], unknown: list[str], is_saved: bool, sheet: Worksheet
) -> None:
    missing = _missing(name, given, is_saved)
    others = [INDEX_KEYS.get(name), "points" if name.endswith("cost") else None]
    missing += [column for column in others if column and column not in given]
    if missing and unknown:
        raise CaseError(
            f"{sheet.place}: the heading {', '.join(unknown):.300} is not known, and there is no "
            f"column {', '.join(missing)}. Rename it if it is that column; if it is one of your "
            "own, add what is missing."
        )


def _notes(name: str, given: set[str], unknown: list[str], units: Mapping[str, str]) -> list[str]:
    notes = []
    if name != "case" and (missing := _missing(name, given, False)):
        notes.append(f"The sheet {name} has no {', '.join(missing)}, so the defaults are taken.")
    absent = [squeezed(column) for column in units if column not in given]
    is_incomplete = bool(_missing(name, given, True))
    doubtful = [
        heading
        for heading in unknown
        if is_incomplete or name in _LAYOUTS or get_close_matches(squeezed(heading), absent)
    ]
    if doubtful:
        notes.append(f"These columns of the sheet {name} are not read: {', '.join(doubtful)}.")
    return notes


def _column(heading: str, cells: list[Any], factor: float | None) -> pd.Series:
    """Text that is not what its column needs stays as it is, for `load` to report."""
    values = [nan if cell == "" else cell for cell in cells]
    # A limit of one element in the periods, such as pmax_2, may be "inf" too.
    is_number = heading in _NUMBERS or heading.rpartition("_")[0] in NO_LIMIT
    is_number = is_number or bool(cost_degrees([heading]))
    in_percent = any(is_percent(unit) for _, unit in unit_splits(heading))
    for k, cell in enumerate(values):
        with suppress(ValueError, RecursionError):
            if isinstance(cell, str) and heading == "points":
                values[k] = json.loads(cell)
            elif isinstance(cell, str) and is_number:
                values[k] = parse_number(cell, "")
            elif isinstance(cell, Percentage) and in_percent:
                values[k] = round(100 * cell, 12)
        if factor and isinstance(values[k], int | float):
            values[k] *= factor
    return pd.Series(values, dtype=None if values else float)
