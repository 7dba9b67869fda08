"""MATPOWER's `contab_*` files: tables of changes, of which we take the outages."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import CaseError, raise_faults
from cycleopf.files.text import read_text
from cycleopf.formats.matpower.layout import INPUT_COLUMNS, as_matrix
from cycleopf.formats.matpower.library import change_table_file
from cycleopf.formats.matpower.m_file import followed
from cycleopf.formats.matpower.mat_file import mat_variables
from cycleopf.formats.matpower.neighbours import Reading
from cycleopf.formats.tables import Tables

_COLUMNS = ("label", "prob", "table", "row", "col", "chgtype", "newval")
_EQUIPMENT: dict[float, str] = {2: "gen", 3: "branch"}
_OTHER_TABLES: dict[float, str] = {
    1: "a bus (CT_TBUS)", 4: "an area's buses (CT_TAREABUS)",
    5: "an area's generators (CT_TAREAGEN)", 6: "an area's branches (CT_TAREABRCH)",
    7: "a load (CT_TLOAD)", 8: "an area's loads (CT_TAREALOAD)",
    9: "a cost (CT_TGENCOST)", 10: "an area's costs (CT_TAREAGENCOST)",
}  # fmt: skip
_REPLACE, _SCALE = 1, 2


def read_contab(source: str | os.PathLike[str], tables: Tables) -> list[dict[str, Any]]:
    """For each label, in the file's order: its `name`, and the row labels `branch_out`, `gen_out`.

    `source` is a `.m` or `.mat` file, or a stock name such as `contab_ACTIVSg500`.
    """
    path = _locate(os.fsdecode(source))
    errors: list[str] = []
    changes = as_matrix("chgtab", _change_table(path), errors)
    if changes.shape[1] not in (0, len(_COLUMNS)):
        errors.append(f"it has {changes.shape[1]} columns, not these 7: {', '.join(_COLUMNS)}")
    raise_faults(str(path), errors)

    labels = {key: _labels_by_row(getattr(tables, key).index) for key in _EQUIPMENT.values()}
    outages: dict[float, dict[str, Any]] = {}
    for number, (label, _, table, row, *change) in enumerate(changes.tolist(), 1):
        if problem := _problem(label, table, row, change, labels):
            errors.append(f"row {number} (label {label:.15g}) {problem}")
            continue
        key = _EQUIPMENT[table]
        empty = {"name": f"{label:.15g}", "branch_out": [], "gen_out": []}
        if labels[key][row] not in (lost := outages.setdefault(label, empty)[f"{key}_out"]):
            lost.append(labels[key][row])
    raise_faults(str(path), errors)
    return list(outages.values())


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
    label: float, table: float, row: float, change: list[float], labels: dict[str, dict[float, Any]]
) -> str | None:
    only = "but only outages of single branches and generators are supported"
    column, kind, value = change
    if not np.isfinite(label):
        return "needs a number for its label"
    if table not in _EQUIPMENT:
        return f"changes {_OTHER_TABLES.get(table, f'an unknown table {table:g}')}, {only}"
    key = _EQUIPMENT[table]
    names: dict[float, str] = dict(enumerate(INPUT_COLUMNS[key], 1))
    if (name := names.get(column, f"column {column:g}")) != "status":
        return f"changes {name} of {key} row {row:g}, {only}"
    if not (kind in (_REPLACE, _SCALE) and (value == 0 or (key == "gen" and value < 0))):
        return f"changes the status of {key} row {row:g} other than by setting it to 0, {only}"
    if row == 0:
        return f"switches off every row of {key}, {only}"
    if row not in labels[key]:
        return f"names {key} row {row:g}, which the case does not have"
    return None
