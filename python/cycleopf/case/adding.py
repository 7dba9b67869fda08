"""Add one row to a case. It is checked at once, and an error leaves the case as it was."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from math import inf
from numbers import Integral
from typing import Any

import pandas as pd

from cycleopf.case.checking import checked
from cycleopf.case.labels import Memory
from cycleopf.case.strays import misspelt
from cycleopf.errors import raise_faults
from cycleopf.formats.tables import Tables, empty_table
from cycleopf.schema import (
    BUS_REFERENCES,
    COST,
    INPUTS,
    PQ_BUS,
    PRICED,
    PV_BUS,
    cost_degrees,
    defaults,
)

_BUSES = (*BUS_REFERENCES, "regulated_bus")
# For columns that a file must give.
_DEFAULTS: dict[str, dict[str, float]] = {
    "bus": {"vmin": 0.9, "vmax": 1.1},
    "gen": {"pmin": 0.0, "qmin": -inf, "qmax": inf},
    "branch": {"r": 0.0},
    "storage": {},
}


def add_row(
    case: Tables, table: str, label: Any, given: Mapping[str, Any], memory: Memory | None
) -> int:
    """Append a row under `label`, or else under the next number that nothing uses."""
    call, frame = f"add_{table}", getattr(case, table)
    frame = empty_table(table) if frame is None else frame
    given = {column: value for column, value in given.items() if value is not None}
    of_cost = [c for c in given if c in COST or c == "points" or cost_degrees([c])]
    cost = {c: given.pop(c) for c in of_cost} if table == "gen" else {}
    row = _DEFAULTS[table] | given
    label = _next_label(case, table, memory) if label is None else label
    raise_faults(call, _name_errors(table, row, frame) or _place_errors(case, table, label, row))
    if cost and case.gencost is None and len(frame):
        raise_faults(call, ["the other generators have no costs; set case.gencost first"])

    # Checked as a case of its own, so that neither the size nor the errors of the rest matter.
    ends = sorted({int(row[end]) for end in _BUSES if end in row})
    buses = pd.DataFrame(defaults("bus") | _DEFAULTS["bus"], index=ends)
    alone = Tables(call, 1.0, buses, empty_table("gen"), empty_table("branch"))
    setattr(alone, table, pd.DataFrame([defaults(table) | row], index=[label]))
    if table == "gen" and (case.gencost is not None or not len(frame)):
        alone.gencost = pd.DataFrame([COST | cost], index=[label])
    alone = checked(alone, edited=False).tables

    if alone.gencost is not None:
        costs = alone.gencost.iloc[:0] if case.gencost is None else case.gencost
        zeros = dict.fromkeys([*COST, *cost_degrees([*costs, *cost])], 0.0)
        case.gencost = _appended(costs, alone.gencost, zeros)
    if table == "gen" and ("vg" in given or "qg" not in given):
        _hold_voltage(case, int(row["bus"]))
    setattr(case, table, _appended(frame, getattr(alone, table), defaults(table)))
    return int(label)


def _next_label(case: Tables, table: str, memory: Memory | None) -> int:
    """Never that of a dropped row, to which a cost or a constraint may still refer."""
    owned = [getattr(case, name) for name, owner in PRICED.items() if owner == table]
    used = [frame.index for frame in (getattr(case, table), *owned) if frame is not None]
    references = memory.references.items() if memory else ()
    used += [pd.Index(labels) for (_, referred), labels in references if referred == table]
    numbers = [pd.to_numeric(labels, errors="coerce").dropna() for labels in used]
    return 1 + max((int(labels.max()) for labels in numbers if len(labels)), default=0)


def _name_errors(table: str, row: Mapping[str, Any], frame: pd.DataFrame) -> list[str]:
    known = [*INPUTS[table], "name", *((*COST, "points") if table == "gen" else ())]
    unknown = [column for column in row if column not in known and column not in frame]
    meant, errors = dict(misspelt(unknown, known)), []
    for column in unknown:
        near = [meant[column]] if column in meant else get_close_matches(column, known, 1)
        hint = f"did you mean {near[0]}" if near else f"it has {', '.join(known)}"
        errors.append(f"{table} has no column {column} ({hint}{'?' * len(near)})")
    required = [column for column, default in defaults(table).items() if default is None]
    return errors or [f"{column} must be given" for column in required if column not in row]


def _place_errors(case: Tables, table: str, label: Any, row: Mapping[str, Any]) -> list[str]:
    if table == "bus":
        if not _is_whole(label):
            return [f"a bus number must be a whole number, not {label!r:.40}"]
        return [f"there already is a bus {label}"] if label in case.bus.index else []
    return [
        f"there is no bus {row[end]}" if _is_whole(row[end]) else f"{end} must be a bus's number"
        for end in _BUSES
        if end in row and not (_is_whole(row[end]) and row[end] in case.bus.index)
    ]


def _is_whole(number: Any) -> bool:
    is_integer = isinstance(number, Integral) and not isinstance(number, bool)
    return is_integer or (isinstance(number, float) and number.is_integer())


def _hold_voltage(case: Tables, bus: int) -> None:
    """At a load bus, a power flow would take the first generator for a fixed injection."""
    if "type" in case.bus and bus not in set(case.gen.get("bus", ())):
        case.bus.loc[(case.bus.index == bus) & (case.bus["type"] == PQ_BUS), "type"] = PV_BUS


def _appended(frame: pd.DataFrame, row: pd.DataFrame, fill: Mapping[str, Any]) -> pd.DataFrame:
    """A column that only one of them has takes its value from `fill` in the other."""
    row = row.rename_axis(frame.index.name or row.index.name)
    parts = [part for part in (frame, row) if len(part)]
    joined = pd.concat([p.assign(**{c: fill[c] for c in fill if c not in p}) for p in parts])
    return joined.reindex(columns=frame.columns.union(joined.columns, sort=False))


def with_named_row(case: Tables, table: str, name: Any, cells: Mapping[str, Any]) -> Tables:
    """The case with one more constraint or reserve zone, not yet checked."""
    if not (isinstance(name, str) and name.strip()):
        raise_faults(f"add_{table}", [f"its name must be text, not {name!r:.40}"])
    frame = getattr(case, table)
    rows = frame.to_dict("records") if frame is not None else []
    names = [*(frame.index if rows else ()), name]
    extended: Any = pd.DataFrame([*rows, cells], index=pd.Index(names, name=table))
    return replace(case, **{table: extended})
