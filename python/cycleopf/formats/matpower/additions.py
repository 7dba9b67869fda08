"""The fields that carry what a case has and MATPOWER has not, beside `storage`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats import operation
from cycleopf.formats.matpower import reserves
from cycleopf.formats.matpower.layout import OWN, as_matrix, as_texts
from cycleopf.formats.tables import Tables, is_whole
from cycleopf.formats.uses import error_about
from cycleopf.schema import COMMITMENT_COLUMNS, CONTROLS, INPUTS, QUANTITIES

# A further column of a table is a field of its own, with one value for each row.
COLUMN_FIELDS = {
    f"{table}_{name}": (table, name)
    for table, columns in INPUTS.items()
    for name, column in columns.items()
    if (column.optional and not column.words) or name == "final_energy"
}
FLOW_LIMIT = f"{OWN}flow_limit"
FLOW_LIMIT_CODES = {"apparent": "S", "current": "I", "active": "P"}  # of `opf.flow_lim`
BRANCH_FLOW_LIMIT = "branch_flow_limit"  # a text for each branch
CONSTRAINTS, TERMS = f"{OWN}constraints", f"{OWN}terms"
_NAMES, _QUANTITIES = f"{OWN}constraint_names", f"{OWN}term_quantities"
COLUMNS = {
    CONSTRAINTS: ("lower", "upper", "total"),
    TERMS: ("bus", "constraint", "row", "weight"),
}


def added_fields(tables: Tables) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for field, (key, column) in COLUMN_FIELDS.items():
        if (given := getattr(tables, key).get(column)) is not None:
            values = given.to_numpy(dtype=float)
            if not (np.isnan(values) | (values == INPUTS[key][column].default)).all():
                fields[field] = values.reshape(-1, 1).copy()
    if len(tables.storage):
        fields["time_elapsed"] = _only_hours(tables) or 1.0
    if tables.flow_limit != "apparent":
        fields[FLOW_LIMIT] = tables.flow_limit
    if (kinds := operation.stated_columns(tables).get(BRANCH_FLOW_LIMIT)) is not None:
        fields[BRANCH_FLOW_LIMIT] = kinds.fillna("").tolist()
    for name, value in operation.stated_fields(tables).items():
        fields[OWN + name] = value if isinstance(value, str) else list(value)
    fields |= reserves.reserve_fields(tables) if len(tables.reserve) else {}
    return fields | (_constraint_fields(tables) if len(tables.constraint) else {})


def left_out(tables: Tables, fields: Mapping[str, Any]) -> list[str]:
    """What a user of MATPOWER must know about `added_fields`, and what is not saved at all."""
    ranges = [f"{table}_{column}_min" for table, column in CONTROLS.values()]
    unread = {
        "storage": len(tables.storage),
        "the user's constraints": len(tables.constraint),
        "the ranges of taps, shifts and shunts": any(field in fields for field in ranges),
        "the generators' participation in an outage": "gen_participation" in fields,
    }
    notes = [
        f"cycleopf reads {what}, which MATPOWER leaves out." for what in unread if unread[what]
    ]
    notes += operation.rules_left_out(tables, "MATPOWER") + reserves.reserve_notes(tables)
    if tables.flow_rules != "matpower":
        notes.append(
            f'MATPOWER enforces reactive limits by its own rules, not by "{tables.flow_rules}".'
        )
    if tables.flow_limit != "apparent":
        notes.append(
            f"The ratings limit {tables.flow_limit} flow, for which MATPOWER needs"
            f" mpoption('opf.flow_lim', '{FLOW_LIMIT_CODES[tables.flow_limit]}')."
        )
    if tables.periods is not None and not _only_hours(tables):
        notes.append("The case's periods are not saved.")
    return notes


def read_additions(mpc: Mapping[str, Any], tables: Tables, errors: list[str]) -> None:
    if len(tables.storage):
        tables.storage["final_energy"] = 0.0
        _read_hours(mpc, tables, errors)
    for field, (key, column) in COLUMN_FIELDS.items():
        problems: list[str] = []
        values, table = as_matrix(field, mpc.get(field), problems), getattr(tables, key)
        if values.size == len(table) > 0 and 1 in values.shape:
            table[column] = values.ravel()
        elif values.size:
            problems.append(
                f"`{field}` has {values.size} values, but {key} has {len(table)} rows and needs"
                " a column with one for each"
            )
        errors += [error_about(column, problem) for problem in problems]
    flow_limit = mpc.get(FLOW_LIMIT, "apparent")
    if isinstance(flow_limit, str) and flow_limit in FLOW_LIMIT_CODES:
        tables.flow_limit = flow_limit
    else:
        errors.append(f"`{FLOW_LIMIT}` must be one of {', '.join(FLOW_LIMIT_CODES)}")
    _read_rules(mpc, tables, errors)
    if CONSTRAINTS in mpc:
        _read_constraints(mpc, tables, errors)


def _read_rules(mpc: Mapping[str, Any], tables: Tables, errors: list[str]) -> None:
    """The check of the case judges the words."""
    for name in ("flow_rules", "slack"):
        setattr(tables, name, mpc.get(OWN + name, getattr(tables, name)))
    if (sentences := as_texts(mpc.get(f"{OWN}unsupported", []))) is None:
        errors.append(f"`{OWN}unsupported` must be a cell array of sentences")
    tables.unsupported += tuple(sentences or ())
    if BRANCH_FLOW_LIMIT in mpc:
        if len(kinds := as_texts(mpc[BRANCH_FLOW_LIMIT]) or []) == len(tables.branch):
            tables.branch["flow_limit"] = [kind or None for kind in kinds]
        else:
            errors.append(f"`{BRANCH_FLOW_LIMIT}` needs one text for each row of branch")


def states_rules(mpc: Mapping[str, Any]) -> bool:
    """Whether a case that we write has fields that a reader of our format 2 passes over."""
    columns = (f"{key}_{name}" for key, names in operation.COLUMNS.items() for name in names)
    return any(field in mpc for field in (*columns, *(OWN + name for name in operation.DEFAULTS)))


def states_commitment(mpc: Mapping[str, Any]) -> bool:
    """Likewise for a reader of our format 3. Reserve zones always come with their columns."""
    return any(f"gen_{column}" in mpc for column in COMMITMENT_COLUMNS)


def _only_hours(tables: Tables) -> float | None:
    """The length of the one period, where `periods` says nothing else."""
    periods = tables.periods
    if periods is None or periods.shape != (1, 1) or "hours" not in periods:
        return None
    return float(periods["hours"].fillna(1.0).iloc[0]) if len(tables.storage) else None


def _read_hours(mpc: Mapping[str, Any], tables: Tables, errors: list[str]) -> None:
    hours = as_matrix("time_elapsed", mpc.get("time_elapsed", 1.0), errors)
    if hours.size != 1 or not 0 < hours.item() < np.inf:
        errors.append("`time_elapsed` must be one positive number of hours")
    elif hours.item() != 1:
        tables.periods = pd.DataFrame({"hours": [hours.item()]})
        tables.notes += (
            f"`time_elapsed` is {hours.item():g} hours, but `solve` runs storage for one hour;"
            " `schedule(case, case.periods)` takes that length.",
        )


def _first_bus(table: pd.DataFrame) -> np.ndarray:
    return table["bus" if "bus" in table else "from_bus"].to_numpy()


def _constraint_fields(tables: Tables) -> dict[str, Any]:
    terms, quantities = [], []
    for number, weights in enumerate(tables.constraint["terms"], 1):
        for (quantity, label), weight in weights.items():
            table = getattr(tables, QUANTITIES[quantity])
            row = table.index.get_loc(label)
            terms.append([_first_bus(table)[row], number, row + 1, weight])
            quantities.append(quantity)
    return {
        CONSTRAINTS: tables.constraint[list(COLUMNS[CONSTRAINTS])].to_numpy(dtype=float),
        _NAMES: [str(name) for name in tables.constraint.index],
        TERMS: np.array(terms, dtype=float),
        _QUANTITIES: quantities,
    }


def _read_constraints(mpc: Mapping[str, Any], tables: Tables, errors: list[str]) -> None:
    limits, terms = (as_matrix(field, mpc.get(field), errors) for field in COLUMNS)
    names, quantities = (as_texts(mpc.get(field)) or [] for field in (_NAMES, _QUANTITIES))
    if not len(limits):
        return
    if not (
        limits.shape == (len(names), len(COLUMNS[CONSTRAINTS]))
        and terms.shape == (len(quantities), len(COLUMNS[TERMS]))
        and set(quantities) <= set(QUANTITIES)
        and np.isin(terms[:, 1], np.arange(len(names)) + 1).all()
        and is_whole(terms[:, 2]).all()
    ):
        errors.append(f"`{CONSTRAINTS}`, `{_NAMES}`, `{TERMS}` and `{_QUANTITIES}` do not match")
        return
    weights: list[dict[tuple[str, int], float]] = [{} for _ in names]
    for quantity, (bus, number, row, weight) in zip(quantities, terms.tolist(), strict=True):
        key, at, term = QUANTITIES[quantity], int(number) - 1, (quantity, int(row))
        buses = _first_bus(getattr(tables, key))
        if not (1 <= row <= len(buses) and buses[int(row) - 1] == bus):
            errors.append(
                f"constraint {names[at]!r} was saved for {key} row {row:g} at bus {bus:g},"
                " which is no longer there"
            )
        weights[at][term] = weights[at].get(term, 0.0) + weight
    lower, upper, total = limits.T
    tables.constraint = pd.DataFrame(
        {"terms": weights, "lower": lower, "upper": upper, "total": total != 0},
        index=pd.Index(names, name="constraint"),
    )
