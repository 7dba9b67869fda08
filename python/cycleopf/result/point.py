"""A point that the user gives: a result, or arrays as in `Result.arrays`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.case.service import bus_positions, in_service, label_islands
from cycleopf.errors import CaseError, listing
from cycleopf.result.data import ResultData, ScheduleData
from cycleopf.schema import BUS_REFERENCES, CHOSEN_RESULTS, INPUTS, RESULTS

MAIN_KEYS = ("vm", "va", "pg", "qg")
_PREFIXES = {"bus": "", "gen": "", "branch": "", "dcline": "dcline_", "storage": "storage_"}
# A key of `Result.arrays` -> its table and column.
QUANTITY_KEYS = {
    prefix + column: (table, column)
    for table, prefix in _PREFIXES.items()
    for column in RESULTS[table]
}
# Those that only some studies give.
CHOSEN_KEYS = {column: (table, column) for table, own in CHOSEN_RESULTS.items() for column in own}
_ALL_QUANTITIES = QUANTITY_KEYS | CHOSEN_KEYS
CONNECTION_KEYS = {
    ("gen_" if table == "gen" else prefix) + end: (table, end)
    for table, prefix in _PREFIXES.items()
    for end in BUS_REFERENCES
    if end in INPUTS[table]
}
# What a data set holds of each scenario's case -> the table and the column.
INPUT_KEYS = {
    "pd": ("bus", "pd"),
    "qd": ("bus", "qd"),
    "gen_status": ("gen", "status"),
    "branch_status": ("branch", "status"),
    "dcline_status": ("dcline", "status"),
    "storage_status": ("storage", "status"),
}
# What a row of a data set holds beside `Result.arrays`.
SCENARIO_KEYS = (
    "name", "status", "objective", "lower_bound", "gap", "ac_feasible", "losses_mw", "max_loading",
    "message", "max_loading_branch", "notes", *INPUT_KEYS,
)  # fmt: skip
# These fix the state of the network. The other quantities follow from it, and may be undefined.
_STATE_KEYS = (
    *MAIN_KEYS, "bs", "shed", "tap", "shift",
    *(f"dcline_{column}" for column in ("pf", "pt", "qf", "qt")),
    *(f"storage_{column}" for column in ("ps", "qs", "sc", "sd")),
)  # fmt: skip
_INFINITE = 1e30  # the equations would overflow not far beyond it
_ROWS_NAMED = 5


def read_point(point: Any, case: Case) -> dict[str, np.ndarray]:
    """The point's quantities as new float64 arrays over the rows of the case's tables.

    Keys and units are those of `Result.arrays`, and at least one of `MAIN_KEYS` is among them.
    These are finite, except that `vm` and `va` may be NaN at a bus that no source reaches.
    """
    given = _as_mapping(point)
    known = {*_ALL_QUANTITIES, *CONNECTION_KEYS, *SCENARIO_KEYS, "bus"}
    if unknown := [repr(key) for key in given if key not in known]:
        raise CaseError(
            f"The point has the unknown key{'s' * (len(unknown) > 1)} {listing(unknown, 5)}. "
            "Its keys are vm, va, pg, qg and the others of Result.arrays."
        )
    if not any(key in given for key in MAIN_KEYS):
        raise CaseError("The point has none of vm, va, pg and qg.")
    _check_connections(given, case)
    return {key: _quantity(key, given[key], case) for key in _ALL_QUANTITIES if key in given}


def connections(case: Case) -> dict[str, np.ndarray]:
    """The bus numbers in `Result.arrays`."""
    own = {key: getattr(case, table)[end] for key, (table, end) in CONNECTION_KEYS.items()}
    return {
        key: np.asarray(buses, np.int64) for key, buses in ({"bus": case.bus.index} | own).items()
    }


def _as_mapping(point: Any) -> Mapping[str, Any]:
    if isinstance(point, ScheduleData):
        raise CaseError("A point is of one period: give schedule[k], not the whole schedule.")
    if isinstance(point, ResultData):
        if point.bus["vm"].isna().all():
            raise CaseError(f"The result of {point.case.name} has no dispatch, so it is no point.")
        return point.arrays
    if not isinstance(point, Mapping):
        raise CaseError(
            "A point is a result, or a dict with some of vm, va, pg and qg, "
            f"not a {type(point).__name__}."
        )
    return point


def _check_connections(given: Mapping[str, Any], case: Case) -> None:
    for key, buses in connections(case).items():
        if key in given and not np.array_equal(given[key], buses):
            raise CaseError(
                f"The point is of another network: its {key} has other bus numbers than "
                f"{case.name}, or has them in another order."
            )


def _quantity(key: str, values: Any, case: Case) -> np.ndarray:
    table = _ALL_QUANTITIES[key][0]
    labels = getattr(case, table).index
    try:
        if np.asarray(values).dtype.kind not in "fiuO" + "b" * (key in CHOSEN_KEYS):
            raise TypeError
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise CaseError(f"The point's {key} must be an array of real numbers.") from None
    if array.shape != (len(labels),):
        size = f"{len(array):,} values" if array.ndim == 1 else f"the shape {array.shape}"
        raise CaseError(
            f"The point's {key} has {size}, but needs one value for each of the "
            f"{len(labels):,} rows of the {table} table of {case.name}."
        )
    if isinstance(values, pd.Series):
        array = array[_order(key, values.index, labels)]
    is_wrong = ~(np.abs(array) < _INFINITE) & (key in _STATE_KEYS)
    if table == "bus" and is_wrong.any():
        is_wrong &= ~np.isnan(array) | _is_supplied(case)
    if is_wrong.any():
        raise CaseError(
            f"The point's {key} is {'NaN' if np.isnan(array[is_wrong]).all() else 'not finite'} "
            f"at {table} {listing(labels[is_wrong], _ROWS_NAMED)}."
        )
    return array


def _order(key: str, index: pd.Index, labels: pd.Index) -> np.ndarray:
    """A Series counts by its labels, unless they are just pandas' row numbers."""
    if index.equals(labels) or index.equals(pd.RangeIndex(len(labels))):
        return np.arange(len(labels))
    if index.is_unique and (order := index.get_indexer(labels)).min() >= 0:
        return order
    raise CaseError(
        f"The point's {key} is a Series whose index is not that of the case's "
        f"{_ALL_QUANTITIES[key][0]} table. Give its values alone to take them in their order."
    )


def _is_supplied(case: Case) -> np.ndarray:
    """For each bus, whether its island has a generator, a DC line or storage in service."""
    working = in_service(case)

    def buses(table: str, end: str) -> np.ndarray:
        return bus_positions(case, getattr(case, table), end)[getattr(working, table)]

    island = label_islands(len(case.bus), buses("branch", "from_bus"), buses("branch", "to_bus"))
    sources = [buses(table, end) for table, end in CONNECTION_KEYS.values() if table != "branch"]
    return np.isin(island, island[np.concatenate(sources)])
