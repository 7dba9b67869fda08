"""The switches and current ratings that PowerModels adds to a MATPOWER case."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats.matpower.layout import as_matrix
from cycleopf.formats.powermodels.equipment import (
    CURRENTS,
    add_closed_switches,
    apply_current_ratings,
    limit_storage_currents,
)
from cycleopf.formats.tables import Tables

_SWITCH = ["f_bus", "t_bus", "psw", "qsw", "state", "thermal_rating", "status"]
# Named columns, under the fields that `split_columns` gives them.
RATING_FIELDS = (
    *(f"branch_{name}" for name in CURRENTS),
    "storage_current_rating",
    "switch_current_rating",
)
POWERMODELS_FIELDS = ("switch", *RATING_FIELDS)


def read_powermodels_fields(mpc: Mapping[str, Any], tables: Tables, errors: list[str]) -> None:
    def ratings(field: str, rows: pd.Index) -> pd.Series:
        values = as_matrix(field, mpc.get(field), errors).ravel()
        if values.size not in (0, len(rows)):
            table, _, column = field.partition("_")
            errors.append(f"{column} has {values.size} values, but {table} has {len(rows)} rows")
        return pd.Series(values if values.size == len(rows) else np.nan, rows).fillna(np.inf)

    if mpc.keys().isdisjoint(POWERMODELS_FIELDS):
        return
    currents = {name: ratings(f"branch_{name}", tables.branch.index) for name in CURRENTS}
    apply_current_ratings(tables, pd.DataFrame(currents), errors)
    limit_storage_currents(tables, ratings("storage_current_rating", tables.storage.index), errors)
    matrix = as_matrix("switch", mpc.get("switch"), errors)
    if matrix.shape[1] == len(_SWITCH):
        switch = pd.DataFrame(matrix, pd.RangeIndex(1, len(matrix) + 1), _SWITCH)
        switch["current_rating"] = ratings("switch_current_rating", switch.index)
        add_closed_switches(tables, switch, errors)
    elif len(matrix):
        errors.append(f"`switch` has {matrix.shape[1]} columns, not {' '.join(_SWITCH)}")
