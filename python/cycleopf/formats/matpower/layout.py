"""Which column of MATPOWER's matrices holds what."""

from typing import Any, TypeAlias

import numpy as np

from cycleopf.formats.uses import error_about
from cycleopf.schema import BRANCH, BUS, DCLINE, DESCRIPTIONS, GEN, IDENTIFIERS, STORAGE, Defaults

Columns: TypeAlias = dict[str, np.ndarray]
Matrices: TypeAlias = dict[str, np.ndarray]

END_SHUNTS = ("g_from", "b_from", "g_to", "b_to")
# The input columns of each matrix. `storage` is PowerModels' addition to the format.
INPUT_COLUMNS: dict[str, Defaults] = {
    "bus": {"bus": None, **BUS},
    "gen": GEN,
    "branch": {column: BRANCH[column] for column in BRANCH if column not in END_SHUNTS},
    "dcline": DCLINE,
    "storage": {column: STORAGE[column] for column in STORAGE if column != "final_energy"},
}
FEWEST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 17, "storage": 17}
# What follows them in a solved case.
RESULT_COLUMNS = {
    "bus": ["lmp", "lmp_q", "mu_vmax", "mu_vmin"],
    "gen": ["mu_pmax", "mu_pmin", "mu_qmax", "mu_qmin"],
    "branch": ["pf", "qf", "pt", "qt", "mu_sf", "mu_st", "mu_angmin", "mu_angmax"],
    "dcline": ["mu_pmin", "mu_pmax", "mu_qminf", "mu_qmaxf", "mu_qmint", "mu_qmaxt"],
}
# Field -> the table and column that it labels.
LABELS = {
    **{f"{table}_name": (table, "name") for table in INPUT_COLUMNS},
    **{f"{table}_{column}": (table, column) for table, column in IDENTIFIERS.items()},
    **{f"{table}_{c}": (table, c) for table, columns in DESCRIPTIONS.items() for c in columns},
    **{field: ("gen", field) for field in ("gentype", "genfuel")},
}
OWN = "cycleopf_"  # how the fields begin that only we read
NOTES, FORMAT = f"{OWN}notes", f"{OWN}format"


def named(key: str, matrix: np.ndarray) -> Columns:
    """The input columns that a matrix has, as views through which it can be edited."""
    return dict(zip(INPUT_COLUMNS[key], matrix.T, strict=False))


def as_matrix(key: str, value: Any, errors: list[str]) -> np.ndarray:
    """A new 2-D array of floats, with no rows if the field is absent or invalid."""
    try:
        array = np.asarray([] if value is None else value)
        if array.dtype.kind == "c" and not array.imag.any():
            array = array.real  # pandapower's branch matrix is complex by type only
        if array.dtype.kind in "biufO" and array.ndim <= 2:
            return np.atleast_2d(array.astype(float)) if array.size else np.empty((0, 0))
    except (TypeError, ValueError, OverflowError):
        pass
    errors.append(error_about(key, f"`{key}` must hold real numbers only, in rows of one length"))
    return np.empty((0, 0))


def as_texts(value: Any) -> list[str] | None:
    """The texts of a list, or of the first column of a cell array."""
    if isinstance(value, np.ndarray):
        is_table = value.ndim == 2 and len(value) > 1 and value.size
        value = (value[:, 0] if is_table else value.ravel()).tolist()
    if isinstance(value, list | tuple) and all(isinstance(label, str) for label in value):
        return list(value)
    return None
