"""PowerModels' way to add columns: a matrix `TABLE_anything` under a `%column_names%` comment."""

import re
from collections.abc import Mapping
from typing import Any

from cycleopf.errors import CaseError
from cycleopf.formats.matpower.additions import COLUMN_FIELDS
from cycleopf.formats.matpower.layout import INPUT_COLUMNS, as_matrix

_MARK = "%column_names%"
_NAMED_TABLE = re.compile(
    rf"{_MARK}([^\n]*+)(?:\s*+%(?!column_names%)[^\n]*+){{0,9}}+\s*+\w++\.(\w++)\s*+=\s*+(?!\{{|\[\s*+\])"
)
# A `.mat` file or a dict has no comments.
_USUAL_NAMES = {"branch_oltc_pst": ["tm_min", "tm_max", "ta_min", "ta_max"]}
_OUR_NAMES = {
    "tm_min": "tap_min", "tm_max": "tap_max", "ta_min": "shift_min", "ta_max": "shift_max",
}  # fmt: skip
_UNSUPPORTED = ("c_rating_a", "g_fr", "b_fr", "g_to", "b_to")  # of a branch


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
    """The case with a field `TABLE_column` for each column of a matrix that has one we read."""
    split = dict(mpc)
    for field, columns in {**_USUAL_NAMES, **names}.items():
        table = field.partition("_")[0]
        fields = [f"{table}_{_OUR_NAMES.get(column, column)}" for column in columns]
        is_read = field not in INPUT_COLUMNS and not COLUMN_FIELDS.keys().isdisjoint(fields)
        if not (
            is_read and field in mpc and len(matrix := as_matrix(field, split.pop(field), errors))
        ):
            continue
        if matrix.shape[1] != len(columns):
            errors.append(f"`{field}` has {matrix.shape[1]} columns, not {' '.join(columns)}")
            continue
        for name, values in zip(fields, matrix.T, strict=True):
            if name in split and name in COLUMN_FIELDS:
                errors.append(f"`{field}` gives {name} a second time")
            split.setdefault(name, values)
    return split
