"""MATPOWER's `contab_*` files: tables of changes, of which we take outages and loads."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import CaseError, raise_faults
from cycleopf.files.text import read_text
from cycleopf.formats.dispatchable import is_dispatchable_load
from cycleopf.formats.matpower.layout import INPUT_COLUMNS, as_matrix
from cycleopf.formats.matpower.library import change_table_file
from cycleopf.formats.matpower.m_file import followed
from cycleopf.formats.matpower.mat_file import mat_variables
from cycleopf.formats.matpower.neighbours import Reading
from cycleopf.formats.tables import Tables

_COLUMNS = ("label", "prob", "table", "row", "col", "chgtype", "newval")
_EQUIPMENT: dict[float, str] = {2: "gen", 3: "branch"}
_OTHER_TABLES: dict[float, str] = {
    5: "an area's generators (CT_TAREAGEN)", 6: "an area's branches (CT_TAREABRCH)",
    9: "a cost (CT_TGENCOST)", 10: "an area's costs (CT_TAREAGENCOST)",
}  # fmt: skip
_BUS, _AREA_BUSES, _LOAD, _AREA_LOADS = 1, 4, 7, 8
_BUS_COLUMNS: dict[float, str] = {3: "pd", 4: "qd", 5: "gs", 6: "bs"}
# CT_LOAD_ALL_PQ, CT_LOAD_FIX_PQ, CT_LOAD_ALL_P and CT_LOAD_FIX_P
_LOAD_COLUMNS: dict[float, str] = {1: "load", 2: "load", 4: "pd", 5: "pd"}
_FIXED_LOADS = (2, 5)
_REPLACE, _SCALE, _ADD = 1, 2, 3
_ONLY = (
    "but only outages of single branches and generators, and changes of fixed loads and shunts, "
    "are supported"
)


def read_contab(source: str | os.PathLike[str], tables: Tables) -> list[dict[str, Any]]:
    """For each label, in the file's order: its `name`, and the row labels `branch_out`, `gen_out`.

    One that changes loads or shunts also has `changes`. `source` is a `.m` or `.mat` file, or a
    stock name such as `contab_ACTIVSg500`.
    """
    path = _locate(os.fsdecode(source))
    errors: list[str] = []
    changes = as_matrix("chgtab", _change_table(path), errors)
    if changes.shape[1] not in (0, len(_COLUMNS)):
        errors.append(f"it has {changes.shape[1]} columns, not these 7: {', '.join(_COLUMNS)}")
    raise_faults(str(path), errors)

    labels = {key: _labels_by_row(getattr(tables, key).index) for key in _EQUIPMENT.values()}
    outages: dict[float, dict[str, Any]] = {}
    buses = _Buses(tables)
    for number, (label, _, table, row, *change) in enumerate(changes.tolist(), 1):
        empty = {"name": f"{label:.15g}", "branch_out": [], "gen_out": []}
        outage = outages.setdefault(label, empty)
        try:
            if not np.isfinite(label):
                raise _RowError("needs a number for its label")
            if table in (_BUS, _AREA_BUSES, _LOAD, _AREA_LOADS):
                outage.setdefault("changes", []).extend(buses.changes(table, row, *change))
            elif problem := _problem(table, row, change, labels):
                raise _RowError(problem)
            elif (lost := labels[key := _EQUIPMENT[table]][row]) not in outage[f"{key}_out"]:
                outage[f"{key}_out"].append(lost)
        except _RowError as error:
            errors.append(f"row {number} (label {label:.15g}) {error}")
    raise_faults(str(path), errors)
    return list(outages.values())


class _RowError(Exception):
    """What is wrong with one row of the table."""


class _Buses:
    """The rules of MATPOWER's `apply_changes` for buses and their loads."""

    def __init__(self, tables: Tables) -> None:
        gen = tables.gen
        self._numbers, self._areas = tables.bus.index.to_numpy(), tables.bus["area"].to_numpy()
        self._dispatchable = set(
            gen["bus"][is_dispatchable_load(gen["pmin"], gen["pmax"]) & (gen["status"] > 0)]
        )

    def changes(
        self, table: float, row: float, column: float, kind: float, value: float
    ) -> list[dict[str, Any]]:
        buses, is_load = self._named(table, row), table in (_LOAD, _AREA_LOADS)
        quantity = _LOAD_COLUMNS.get(abs(column)) if is_load else _BUS_COLUMNS.get(column)
        if quantity is None:
            raise _RowError(
                f"changes column {column:g} of {'loads' if is_load else 'bus'}, {_ONLY}"
            )
        if kind not in (_REPLACE, _SCALE, _ADD) or not np.isfinite(value):
            raise _RowError("needs CT_REP, CT_REL or CT_ADD, and a finite value")
        # A total counts the dispatchable loads even where only the fixed ones are scaled.
        is_fixed = abs(column) in _FIXED_LOADS and kind == _SCALE
        if is_load and not (is_fixed or self._dispatchable.isdisjoint(buses)):
            raise _RowError(f"depends on dispatchable loads, {_ONLY}")
        factor, amount = (value, 0.0) if kind == _SCALE else (float(kind == _ADD), value)
        # A change of load is one of the buses' total, and any other is one of each bus.
        groups = [buses] if is_load or kind == _SCALE else [[bus] for bus in buses]
        return [
            {"quantity": quantity, "buses": group, "factor": factor, "amount": amount}
            for group in groups
        ]

    def _named(self, table: float, row: float) -> list[int]:
        if table in (_AREA_BUSES, _AREA_LOADS):
            if not (buses := self._numbers[self._areas == row].tolist()):
                raise _RowError(f"names area {row:g}, which has no bus")
            return buses
        if row not in range(len(self._numbers) + 1):
            raise _RowError(f"names bus row {row:g}, which the case does not have")
        return [int(self._numbers[int(row) - 1])] if row else self._numbers.tolist()


def _locate(given: str) -> Path:
    """As for a case, a file comes before a stock name, and `.m` may be left out."""
    path = os.path.expanduser(given)  # noqa: PTH111 (pathlib raises on an unknown user)
    found = next(filter(os.path.isfile, (path, f"{path}.m")), None)
    return Path(found or change_table_file(given) or path)


def _change_table(path: Path) -> Any:
    if path.suffix.lower() == ".mat":
        variables, name = mat_variables(path), "chgtab"
    else:
        script = followed(read_text(path), path.stem, str(path.absolute()), Reading())
        variables, name = script.variables, (script.outputs or ["chgtab"])[0]
    if not isinstance(variables.get(name), np.ndarray):
        raise CaseError(f"{path} holds no table of changes: `{name}` is not set to a matrix.")
    return variables[name]


def _labels_by_row(index: pd.Index) -> dict[float, Any]:
    """Row numbers of the file stay the labels when rows are dropped; other labels go by place."""
    labels = index.tolist()
    are_row_numbers = index.dtype.kind in "iu" and index.is_unique and (index >= 1).all()
    return dict(zip(labels, labels, strict=True) if are_row_numbers else enumerate(labels, 1))


def _problem(
    table: float, row: float, change: list[float], labels: dict[str, dict[float, Any]]
) -> str | None:
    column, kind, value = change
    if table not in _EQUIPMENT:
        return f"changes {_OTHER_TABLES.get(table, f'an unknown table {table:g}')}, {_ONLY}"
    key = _EQUIPMENT[table]
    names: dict[float, str] = dict(enumerate(INPUT_COLUMNS[key], 1))
    if (name := names.get(column, f"column {column:g}")) != "status":
        return f"changes {name} of {key} row {row:g}, {_ONLY}"
    if not (kind in (_REPLACE, _SCALE) and (value == 0 or (key == "gen" and value < 0))):
        return f"changes the status of {key} row {row:g} other than by setting it to 0, {_ONLY}"
    if row == 0:
        return f"switches off every row of {key}, {_ONLY}"
    if row not in labels[key]:
        return f"names {key} row {row:g}, which the case does not have"
    return None
