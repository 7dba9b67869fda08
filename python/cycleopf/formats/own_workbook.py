"""The tables of a case as the sheets of an Excel workbook."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from math import nan
from pathlib import Path
from typing import Any

import pandas as pd

from cycleopf.errors import CaseError, raise_faults
from cycleopf.files.workbook import Worksheet, read_workbook
from cycleopf.formats.commitment import states_commitment
from cycleopf.formats.converting import note
from cycleopf.formats.headings import squeezed
from cycleopf.formats.operation import stated_fields, states_rules
from cycleopf.formats.own_json import FORMAT, INDEX_KEYS, check_version, plain
from cycleopf.formats.pandapower.read import from_pandapower
from cycleopf.formats.pandapower.workbook import net_of_sheets
from cycleopf.formats.tables import NAMED_COLUMNS, Tables, numbered
from cycleopf.formats.workbook_tables import TERMS, read_table
from cycleopf.schema import PRICED, RESULTS

BESIDE_A_RESULT = "case_"  # before each title, since a result has a sheet `bus` of its own
_FORMAT_VERSION = 3  # only with commitment or reserves; else 2 with operating rules, or 1
_SENTENCES = ("notes", "unsupported")


def case_sheets(tables: Tables, prefix: str = "") -> dict[str, pd.DataFrame]:
    """Title -> a table whose first column has its row labels. Empty extras are left out."""
    about = {"name": str(tables.name), "base_mva": tables.base_mva, "flow_limit": tables.flow_limit}
    sheets = {}
    for name, key in INDEX_KEYS.items():
        table = getattr(tables, name)
        if table is None or not (len(table) or name in ("gen", "branch")):
            continue
        if name == "periods":
            about["periods_index"] = table.index.name
            about |= {} if tables.ramp is None else {"ramp": tables.ramp}
        elif name in PRICED:
            table = table.assign(points=table["points"].map(json.dumps, na_action="ignore"))
        elif name == "reserve":
            lists = [json.dumps(plain(gens), ensure_ascii=False) for gens in table["gens"]]
            table = table.assign(gens=lists)
        left_out = [key, "terms"] if name == "constraint" else [key]
        sheets[name] = table.drop(columns=left_out, errors="ignore").rename_axis(key).reset_index()
    if "constraint" in sheets:
        given = tables.constraint["terms"].items()
        rows = [(name, *term, weight) for name, terms in given for term, weight in terms.items()]
        sheets["terms"] = pd.DataFrame(rows, columns=TERMS)
    for name in filter(vars(tables).get, _SENTENCES):
        sheets[name] = pd.DataFrame({"note": getattr(tables, name)})
    about |= {name: value for name, value in stated_fields(tables).items() if name not in sheets}
    version = _FORMAT_VERSION if states_commitment(tables) else 2 if states_rules(tables) else 1
    head = pd.DataFrame([about | {"format": FORMAT, "format_version": version}])
    return {"case": head} | {prefix + name: table for name, table in sheets.items()}


def read_xlsx(path: Path) -> Tables:
    """A workbook that cycleopf saved, one that is laid out in the same way, or pandapower's."""
    sheets: dict[str, Worksheet] = {}
    for title, sheet in read_workbook(path).items():
        if sheets.setdefault(title.strip().casefold(), sheet) is not sheet:
            raise CaseError(f"{path}: two sheets are named {title.strip()}.")
    prefix = BESIDE_A_RESULT if f"{BESIDE_A_RESULT}bus" in sheets else ""
    titles = {"case": "case"} | {
        name: prefix + name for name in (*INDEX_KEYS, "terms", *_SENTENCES)
    }
    if "case" not in sheets and {"parameters", "bus"} <= sheets.keys():
        return from_pandapower(net_of_sheets(sheets, str(path)), path.stem, str(path.absolute()))
    if missing := [titles[n] for n in ("case", "bus", "gen", "branch") if titles[n] not in sheets]:
        raise CaseError(
            f"{path} has no sheet {', '.join(missing)}; Case.save shows how a case is laid out."
        )
    said: list[str] = []
    is_saved = any(FORMAT in cells for _, cells in sheets["case"].rows)
    head = read_table("case", sheets.pop(titles.pop("case")), is_saved, said)
    if len(head) != 1 or "base_mva" not in head:
        raise CaseError(f"{path}: the sheet case needs a heading base_mva, and one row below it.")
    about = head.iloc[0].dropna().to_dict()
    check_version(version := about.get("format_version", 1), _FORMAT_VERSION, str(path))
    if version < _FORMAT_VERSION and not _lists_generators(sheets.get(titles["reserve"])):
        del titles["reserve"]  # the user's own sheet, from before zones had one
    found = {
        name: read_table(name, sheets.pop(title), is_saved, said)
        for name, title in titles.items()
        if title in sheets
    }

    tables: dict[str, Any] = {
        name: _labelled(found[name], key, f"{path}, sheet {titles[name]}")
        for name, key in INDEX_KEYS.items()
        if name in found
    }
    raise_faults(str(path), _match_costs(tables) + _attach_terms(tables, found.get("terms")))
    if "gens" in tables.get("reserve", ()):
        tables["reserve"]["gens"] = tables["reserve"]["gens"].map(_listed_labels)
    if "periods" in tables:
        tables["periods"].index.name = about.get("periods_index")
    notes, unsupported = (tuple(map(str, found.get(n, {}).get("note", ()))) for n in _SENTENCES)
    results = ("summary", "notes", *RESULTS) if prefix else ()
    unread = [title for title, sheet in sheets.items() if sheet.rows and title not in results]
    return Tables(
        str(about.get("name", path.stem)),
        about.get("base_mva", nan),
        **tables,
        path=str(path.absolute()),
        notes=(*notes, *said, *note("These sheets are not read", unread)),
        flow_limit=str(about.get("flow_limit", "apparent")).casefold(),
        ramp=about.get("ramp"),
        flow_rules=str(about.get("flow_rules", Tables.flow_rules)).casefold(),
        slack=str(about.get("slack", Tables.slack)).casefold(),
        unsupported=unsupported,
    )


def _lists_generators(sheet: Worksheet | None) -> bool:
    rows = sheet.rows if sheet else ()
    return any(squeezed(str(cell)) == "gens" for _, cells in rows for cell in cells)


def _listed_labels(cell: Any) -> Any:
    """From `[1, 2]` as it is saved, or from `1 2`, `1, 2` or a single label as it is typed."""
    if not isinstance(cell, str):
        return () if pd.isna(cell) else (cell,)
    with suppress(ValueError, RecursionError):
        if isinstance(listed := json.loads(cell), list):
            return tuple(listed)
    words = re.findall(r"[^\s,;\[\]()]+", cell)
    return tuple(int(word) if re.fullmatch("-?[0-9]{1,18}", word) else word for word in words)


def _labelled(table: pd.DataFrame, key: str, place: str) -> pd.DataFrame:
    if key not in table and key not in ("bus", *NAMED_COLUMNS):
        return numbered(table, key)
    if key not in table or table[key].isna().any():
        raise CaseError(f"{place}: every row needs its label, in a column {key}.")
    return table.set_index(key) if len(table) else table.drop(columns=key).rename_axis(key)


def _match_costs(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """A row that is deleted and a column that is counted anew would shift the costs."""
    return [
        f"{name} has a row {label} and {key} has none; delete or renumber the rows of both alike"
        for name, key in PRICED.items()
        if name in tables and key in tables
        for label in tables[name].index.difference(tables[key].index, sort=False)
    ]


def _attach_terms(tables: dict[str, Any], terms: pd.DataFrame | None) -> list[str]:
    if terms is None or not len(terms):
        return []
    if missing := [column for column in TERMS if column not in terms]:
        return [f"terms has no column {column}" for column in missing]
    names = tables["constraint"].index if "constraint" in tables else []
    found: dict[Any, dict[tuple[Any, Any], Any]] = {name: {} for name in names}
    errors = []
    for name, quantity, row, weight in terms[TERMS].itertuples(index=False):
        if name not in found:
            errors.append(f"terms names a constraint {name!r:.40}, which has no row")
        elif (quantity, row) in found[name]:
            errors.append(f"terms gives {quantity} of row {row} twice for {name!r:.40}")
        else:
            found[name][quantity, row] = weight
    if found:
        tables["constraint"].insert(0, "terms", [found[name] for name in names])
    return errors
