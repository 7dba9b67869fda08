"""The tables of a case inside our own JSON format."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import CaseError
from cycleopf.formats.tables import Tables
from cycleopf.schema import BRANCH, BUS, COST, DCLINE, GEN, NO_LIMIT, Defaults

FORMAT = "cycleopf"
FORMAT_VERSION = 1

# Table -> the key of its index, and its columns.
_TABLES: dict[str, tuple[str, Defaults]] = {
    "bus": ("bus", BUS),
    "gen": ("gen", GEN),
    "branch": ("branch", BRANCH),
    "gencost": ("gen", COST),
    "qcost": ("gen", COST),
    "dcline": ("dcline", DCLINE),
    "dclinecost": ("dcline", COST),
}


def plain(value: Any) -> Any:
    """A value in the types of strict JSON, where what is not finite is null."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    return None if value is pd.NA or value is pd.NaT else str(value)


def to_records(table: pd.DataFrame, index_key: str) -> list[dict[str, Any]]:
    """One plain dict per row, with the index first."""
    columns = {index_key: table.index} | {
        str(name): column for name, column in table.items() if name != index_key
    }
    values = (map(plain, column.tolist()) for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


def case_to_dict(tables: Tables) -> dict[str, Any]:
    saved: dict[str, Any] = {"name": str(tables.name), "base_mva": float(tables.base_mva)}
    for name, (index_key, _) in _TABLES.items():
        table = getattr(tables, name)
        saved[name] = None if table is None else to_records(table, index_key)
    return saved


def case_from_result(data: Mapping[str, Any], place: str, path: str) -> Tables:
    """The case inside a saved result."""
    version = data["format_version"]
    if type(version) is not int or version < 1:
        raise CaseError(f"{place}: format_version must be a whole number, not {version!r:.40}")
    if version > FORMAT_VERSION:
        raise CaseError(
            f"{place} has format version {version}, and this release of cycleopf reads up to "
            f"version {FORMAT_VERSION}; upgrade it with: pip install --upgrade cycleopf"
        )
    case = data.get("case")
    if not isinstance(case, Mapping):
        raise CaseError(
            f"{place} holds a result without its case, as --json prints it; "
            "write the file with -o or Result.save to load it again"
        )
    for key in ("base_mva", "bus", "gen", "branch"):
        if case.get(key) is None:
            raise CaseError(f"{place}: the case has no {key}")
    tables: dict[str, Any] = {
        name: _table(case[name], index_key, schema, f"{place}: {name}")
        for name, (index_key, schema) in _TABLES.items()
        if case.get(name) is not None
    }
    return Tables(str(case.get("name", "case")), case["base_mva"], **tables, path=path)


def _table(records: Any, index_key: str, schema: Defaults, place: str) -> pd.DataFrame:
    if not isinstance(records, list) or not all(isinstance(row, dict) for row in records):
        raise CaseError(f"{place} must be a list of records")
    keys = dict.fromkeys([index_key, *schema, *(records[0] if records else ())])
    for position, row in enumerate(records, 1):
        if odd := row.keys() ^ keys.keys():
            raise CaseError(f"{place}, record {position}: {min(odd)!r:.40} is missing or extra")
        if not isinstance(row[index_key], int | float | str):
            raise CaseError(f"{place}, record {position}: {index_key} must be a number or text")
    columns = {}
    for key in list(keys)[1:]:
        values = [row[key] for row in records]
        if key == "points" and schema is COST:
            columns[key] = pd.Series([_corners(value, place) for value in values], dtype=object)
            continue
        if key in schema:
            values = [NO_LIMIT.get(key, math.nan) if value is None else value for value in values]
        columns[key] = pd.Series(values, dtype=None if values else float)
    labels = [row[index_key] for row in records]
    index = pd.Index(labels, dtype=None if labels else np.int64, name=index_key)
    return pd.DataFrame(columns).set_axis(index)


def _corners(points: Any, place: str) -> tuple[tuple[float, float], ...] | None:
    try:
        return None if points is None else tuple((float(x), float(y)) for x, y in points)
    except (TypeError, ValueError, OverflowError):
        raise CaseError(f"{place}: points must be null or [power, cost] pairs") from None
