"""A result as plain records: what `--json` prints, and the heart of a saved JSON file."""

from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats.own_json import FORMAT, plain, to_records
from cycleopf.result.data import ResultData
from cycleopf.schema import CONTROLS, INPUTS, RESULTS
from cycleopf.views.headline import has_point

SCALARS = (
    "status", "message", "method", "engine", "objective", "lower_bound", "gap", "proved_by",
    "rank_ratio", "ac_feasible", "max_mismatch_mva", "max_violation", "losses_mw", "charges",
    "security_cost",
)  # fmt: skip
# What a table's index is called, where that is not the table's own name.
_INDEX_KEYS = {"cycles": "cycle", "periods": "period", "diagnosis": "row", "history": "row"}
# For those who study the method, and prices of limits: a reader's first look does without them.
_FINE_TABLES = ("cycles", "history")
_FINE_COLUMNS = ("mu_", "sigma", "theta")


def result_to_dict(result: ResultData) -> dict[str, Any]:
    """One object that strict JSON can hold; docs/formats.md describes it."""
    return {
        "format": FORMAT,
        "format_version": 1,
        **summary(result),
        "notes": list(result.notes),
        "options": plain(result.options),
        "times": plain(result.times),
        **{name: to_records(t, *map(str, t.index.names)) for name, t in tables(result).items()},
    }


def summary(result: ResultData) -> dict[str, Any]:
    keys = [*SCALARS, *(key for key in ("distance", "saving") if getattr(result, key) is not None)]
    return {"name": str(result.case.name)} | {key: plain(getattr(result, key)) for key in keys}


def tables(result: ResultData) -> dict[str, pd.DataFrame]:
    """The result's tables, with named indices and with the names that the case gives its rows."""
    found = {}
    for name in RESULTS:
        if (table := getattr(result, name, None)) is None:
            continue
        if name in INPUTS and "name" not in table and "name" in getattr(result.case, name):
            table = table.assign(name=getattr(result.case, name)["name"])
        key = _INDEX_KEYS.get(name, name)
        key = "position" if key in table else key
        found[name] = table.rename_axis(["period", key] if table.index.nlevels > 1 else key)
    return found


def main_tables(result: ResultData) -> dict[str, pd.DataFrame]:
    """What a reader looks at: the tables and columns that hold something, names first."""
    found = {}
    for name, table in tables(result).items():
        if name in _FINE_TABLES or not len(table) or (name in INPUTS and not has_point(result)):
            continue
        shown = [column for column in table if _says_something(result, name, table[column])]
        found[name] = table[sorted(shown, key=lambda column: column != "name")]
    return found


def _says_something(result: ResultData, table: str, values: pd.Series) -> bool:
    column = str(values.name)
    if values.isna().all() or (values.dtype.kind == "O" and values.astype(str).eq("").all()):
        return False
    if column == "text":  # it repeats the other columns, but it alone names the outage
        return result.options.get("secure") is not None
    if table not in INPUTS or column not in RESULTS[table]:
        return True
    if column.startswith(_FINE_COLUMNS) or result.options.get(column, True) is None:
        return False  # the second is `shed`, for one, where that option is off
    # A control that did not move only repeats the case.
    if (table, column) not in CONTROLS.values():
        return True
    given = getattr(result.case, table)[column].to_numpy()
    return not np.allclose(values.to_numpy().reshape(-1, len(given)), given, 0, 1e-9)
