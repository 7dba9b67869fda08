"""A result as plain records: what `--json` prints, and the heart of a saved JSON file."""

from typing import Any

import pandas as pd

from cycleopf.formats.own_json import FORMAT, FORMAT_VERSION, plain, to_records
from cycleopf.result.data import ResultData

SCALARS = (
    "status", "message", "method", "engine", "objective", "lower_bound", "gap", "proved_by",
    "rank_ratio", "ac_feasible", "max_mismatch_mva", "max_violation", "losses_mw",
)  # fmt: skip
# Table -> what its index is called.
_INDEX_KEYS = {
    "bus": "bus", "gen": "gen", "branch": "branch", "dcline": "dcline", "cycles": "cycle",
    "diagnosis": "row", "history": "row",
}  # fmt: skip
TABLES = tuple(_INDEX_KEYS)


def result_to_dict(result: ResultData) -> dict[str, Any]:
    """One object that strict JSON can hold; docs/formats.md describes it."""
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **summary(result),
        "options": plain(result.options),
        "times": plain(result.times),
        **{name: to_records(table, _INDEX_KEYS[name]) for name, table in tables(result).items()},
    }


def summary(result: ResultData) -> dict[str, Any]:
    return {"name": str(result.case.name)} | {key: plain(getattr(result, key)) for key in SCALARS}


def tables(result: ResultData) -> dict[str, pd.DataFrame]:
    """The result's tables, with named indices and with the names that the case gives its rows."""
    found = {}
    for name, index_key in _INDEX_KEYS.items():
        table, given = getattr(result, name), getattr(result.case, name, None)
        if given is not None and "name" in given:
            table = table.assign(name=given["name"])
        found[name] = table.rename_axis(index_key)
    return found
