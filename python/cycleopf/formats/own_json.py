"""The tables of a case inside our own JSON format."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import CaseError
from cycleopf.formats.commitment import commitment_columns, spelt, states_commitment, unspelt
from cycleopf.formats.operation import stated_fields, states_rules
from cycleopf.formats.tables import Tables
from cycleopf.schema import COMMITMENT_COLUMNS, INPUTS, NO_LIMIT, PRICED, defaults

FORMAT = "cycleopf"
FORMAT_VERSION = 4

# Table -> the key of its index.
INDEX_KEYS = {
    "bus": "bus", "gen": "gen", "branch": "branch", "gencost": "gen", "qcost": "gen",
    "dcline": "dcline", "dclinecost": "dcline", "storage": "storage", "constraint": "constraint",
    "periods": "period", "reserve": "reserve",
}  # fmt: skip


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
    if isinstance(value, list | tuple | set | range | np.ndarray):
        return [plain(item) for item in value]
    return None if value is pd.NA or value is pd.NaT else str(value)


def to_records(table: pd.DataFrame, *index_keys: str) -> list[dict[str, Any]]:
    """One plain dict per row, with the levels of the index first."""
    columns: dict[str, Any] = {
        key: table.index.get_level_values(k) for k, key in enumerate(index_keys)
    }
    columns |= {str(name): column for name, column in table.items() if name not in index_keys}
    values = (map(plain, column.tolist()) for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


def write_json(data: Mapping[str, Any], path: Path) -> None:
    path.write_text(json.dumps(data, allow_nan=False) + "\n", encoding="ascii")


def with_case(result: Mapping[str, Any], tables: Tables) -> dict[str, Any]:
    """What a saved file holds. It has the lowest version whose readers pass over none of it."""
    saved: dict[str, Any] = {"name": str(tables.name), "base_mva": float(tables.base_mva)}
    saved |= {"flow_limit": tables.flow_limit, "notes": list(tables.notes)}
    saved |= plain(stated_fields(tables))
    saved |= {name: table_records(tables, name) for name in INDEX_KEYS}
    if not len(tables.reserve):
        del saved["reserve"]
    if tables.periods is not None:
        saved["periods_index"] = plain(tables.periods.index.name)
        saved |= {} if tables.ramp is None else {"ramp": plain(tables.ramp)}
    version = 2 if len(tables.storage) or len(tables.constraint) else 1
    version = 3 if states_rules(tables) else version
    version = 4 if states_commitment(tables) else version
    return {**result, "format": FORMAT, "format_version": version, "case": saved}


def table_records(tables: Tables, name: str) -> list[dict[str, Any]] | None:
    table = getattr(tables, name)
    if table is None:
        return None
    if name == "constraint":
        terms = [[(*term, weight) for term, weight in row.items()] for row in table["terms"]]
        table = table.assign(terms=pd.Series(terms, table.index, dtype=object))
    elif name == "periods":  # there, null keeps what the case has
        table = table.map(spelt)
    elif name == "gen":
        table = table.assign(**{c: x.map(spelt) for c, x in commitment_columns(tables).items()})
    return to_records(table, INDEX_KEYS[name])


def check_version(version: Any, newest: int, place: str) -> None:
    if (
        isinstance(version, bool)
        or not isinstance(version, int | float)
        or version < 1
        or version % 1
    ):
        raise CaseError(f"{place}: format_version must be a whole number, not {version!r:.40}")
    if version > newest:
        raise CaseError(
            f"{place} has format version {version}, and this release of cycleopf reads up to "
            f"version {newest}; upgrade it with: pip install --upgrade cycleopf"
        )


def case_from_result(data: Mapping[str, Any], place: str, path: str) -> Tables:
    """The case that was saved, alone or with a result."""
    check_version(data["format_version"], FORMAT_VERSION, place)
    case = data.get("case")
    if not isinstance(case, Mapping):
        raise CaseError(
            f"{place} holds a result without its case, as --json prints it; "
            "write the file with -o or Result.save to load it again"
        )
    for key in ("base_mva", "bus", "gen", "branch"):
        if case.get(key) is None:
            raise CaseError(f"{place}: the case has no {key}")
    notes, unsupported = (sentences(case, key, place) for key in ("notes", "unsupported"))
    tables: dict[str, Any] = {
        name: _table(name, case[name], f"{place}: {name}")
        for name in INDEX_KEYS
        if case.get(name) is not None
    }
    if "constraint" in tables:
        terms = tables["constraint"].get("terms", ())
        tables["constraint"]["terms"] = [_terms(row, place) for row in terms] or None
    if "periods" in tables:
        index_name = case.get("periods_index")
        tables["periods"] = tables["periods"].apply(_unspelt)
        tables["periods"].index.name = None if index_name is None else str(index_name)
    return Tables(
        str(case.get("name", "case")),
        case["base_mva"],
        **tables,
        path=path,
        notes=notes,
        flow_limit=case.get("flow_limit", "apparent"),
        ramp=case.get("ramp"),
        flow_rules=case.get("flow_rules", Tables.flow_rules),
        slack=case.get("slack", Tables.slack),
        unsupported=unsupported,
    )


def sentences(data: Mapping[str, Any], key: str, place: str) -> tuple[str, ...]:
    given = data.get(key) or []
    if not (isinstance(given, list) and all(isinstance(sentence, str) for sentence in given)):
        raise CaseError(f"{place}: {key} must be a list of sentences")
    return tuple(given)


def _unspelt(column: pd.Series) -> pd.Series:
    return column if column.name == "name" else column.map(unspelt)


def _terms(given: Any, place: str) -> dict[tuple[Any, Any], Any]:
    try:
        terms = {(quantity, label): weight for quantity, label, weight in given}
        if len(terms) == len(given):
            return terms
    except (TypeError, ValueError):
        pass
    raise CaseError(f"{place}: a constraint's terms must be distinct [quantity, row, weight] lists")


def _table(name: str, records: Any, place: str) -> pd.DataFrame:
    index_key, schema = INDEX_KEYS[name], defaults(name) if name in INPUTS or name in PRICED else {}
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
        if key == "points" and name in PRICED:
            columns[key] = pd.Series([_corners(value, place) for value in values], dtype=object)
            continue
        if key in schema:
            values = [NO_LIMIT.get(key, math.nan) if value is None else value for value in values]
        elif name == "gen" and key in COMMITMENT_COLUMNS:
            values = list(map(unspelt, values))
        columns[key] = pd.Series(values, dtype=None if values else float)
    labels = [row[index_key] for row in records]
    index = pd.Index(labels, dtype=None if labels else np.int64, name=index_key)
    return pd.DataFrame(columns, index=range(len(index))).set_axis(index)


def _corners(points: Any, place: str) -> tuple[tuple[float, float], ...] | None:
    try:
        return None if points is None else tuple((float(x), float(y)) for x, y in points)
    except (TypeError, ValueError, OverflowError):
        raise CaseError(f"{place}: points must be null or [power, cost] pairs") from None
