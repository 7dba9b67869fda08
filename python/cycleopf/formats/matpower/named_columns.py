"""PowerModels' way to add columns: a table `TABLE_anything` under a `%column_names%` comment."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from cycleopf.errors import CaseError
from cycleopf.formats.matpower.additions import BRANCH_FLOW_LIMIT, COLUMN_FIELDS
from cycleopf.formats.matpower.layout import INPUT_COLUMNS, as_matrix
from cycleopf.formats.matpower.powermodels_fields import RATING_FIELDS
from cycleopf.formats.uses import error_about

_MARK = "%column_names%"
_NAMED_TABLE = re.compile(
    rf"{_MARK}([^\n]*+)(?:\s*+%(?!column_names%)[^\n]*+){{0,9}}+"
    r"\s*+\w++\.(\w++)\s*+=\s*+(?![\[{]\s*+[\]}])"
)
# A `.mat` file or a dict has no comments.
_USUAL_NAMES = {
    "branch_oltc_pst": ["tm_min", "tm_max", "ta_min", "ta_max"],
    "branch_currents": ["c_rating_a"],
}
_OUR_NAMES = {
    "tm_min": "tap_min", "tm_max": "tap_max", "ta_min": "shift_min", "ta_max": "shift_max",
}  # fmt: skip
_UNSUPPORTED = ("g_fr", "b_fr", "g_to", "b_to")  # of a branch
_READ = {*COLUMN_FIELDS, *RATING_FIELDS, BRANCH_FLOW_LIMIT}


def column_names(text: str, source: str) -> dict[str, list[str]]:
    """The names of the columns of each field that has them."""
    found = {}
    start = text.find(_MARK)
    while start >= 0:
        if match := _NAMED_TABLE.match(text, start):
            names, field = match[1].split(), match[2]
            if field.startswith("branch_") and (bad := [c for c in _UNSUPPORTED if c in names]):
                line = text.count("\n", 0, start) + 1
                raise CaseError(
                    f"{source}, line {line}: the branch columns {', '.join(bad)} are not supported."
                )
            found[field] = names
        line_end = text.find("\n", start)
        start = -1 if line_end < 0 else text.find(_MARK, line_end)
    return found


def split_columns(
    mpc: Mapping[str, Any], names: Mapping[str, list[str]], errors: list[str]
) -> dict[str, Any]:
    """The case with a field `TABLE_column` for each column of a table that has one we read."""
    split = dict(mpc)
    for field, columns in {**_USUAL_NAMES, **names}.items():
        table = field.partition("_")[0]
        fields = [f"{table}_{_OUR_NAMES.get(column, column)}" for column in columns]
        if field in (*INPUT_COLUMNS, "switch") or field not in mpc or _READ.isdisjoint(fields):
            continue
        problems: list[str] = []
        given = split.pop(field)
        is_cells = isinstance(given, np.ndarray) and given.dtype == object and given.ndim == 2
        matrix = given if is_cells else as_matrix(field, given, problems)
        if len(matrix) and matrix.shape[1] != len(columns):
            problems.append(f"`{field}` has {matrix.shape[1]} columns, not {' '.join(columns)}")
        elif len(matrix):
            for name, values in zip(fields, matrix.T, strict=True):
                if name in split and name in _READ:
                    problems.append(f"`{field}` gives {name} a second time")
                split.setdefault(name, _plain_cells(values, name) if is_cells else values)
        read = [name.removeprefix(f"{table}_") for name in fields if name in _READ]
        errors += [error_about(column, problem) for problem in problems for column in read]
    _drop_empty_tap_ranges(split)
    return split


def _plain_cells(cells: np.ndarray, field: str) -> list[Any]:
    """PowerModels writes NaN where a component lacks a number or a text."""
    plain = [c.item() if isinstance(c, np.ndarray) and c.size == 1 else c for c in cells]
    if field == BRANCH_FLOW_LIMIT:
        return [cell if isinstance(cell, str) else "" for cell in plain]
    return plain


def _drop_empty_tap_ranges(mpc: dict[str, Any]) -> None:
    """Files give a line a range from 0 to 0, as they give it a tap of 0."""
    ends = {end: as_matrix(end, mpc.get(end), []) for end in ("branch_tap_min", "branch_tap_max")}
    low, high = ends.values()
    if low.shape == high.shape and (is_empty := (low == 0) & (high == 0)).any():
        mpc |= {end: np.where(is_empty, np.nan, values) for end, values in ends.items()}
