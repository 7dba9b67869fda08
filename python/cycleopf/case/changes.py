"""A scenario, and the case that it makes. Batches, periods and outage lists share this."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import nan

import numpy as np
import pandas as pd

from cycleopf.case.bus_changes import Change, apply_changes
from cycleopf.case.case import Case
from cycleopf.formats.frames import columns_by_name, overwrite
from cycleopf.schema import QUANTITIES, cost_degrees

# Table, column and row position of a cell of the case. Two kinds are factors instead:
# ("area", "load_scale_area", the area's number) and ("gencost", "cost_scale", row position).
Target = tuple[str, str, int]


@dataclass(frozen=True, slots=True)
class Scenario:
    name: str
    load_scale: float = 1.0
    values: np.ndarray | None = None  # one for each target; NaN keeps what the case has
    branch_out: tuple[int, ...] = ()  # row positions
    gen_out: tuple[int, ...] = ()
    error: str = ""  # why it cannot be solved
    hours: float = 1.0  # how long it lasts, as a period
    # Only an outage has these; see `Outage`.
    dcline_out: tuple[int, ...] = ()
    bus_out: tuple[int, ...] = ()
    changes: tuple[Change, ...] = ()


def apply_scenario(case: Case, targets: Sequence[Target], scenario: Scenario) -> Case:
    """A changed copy of a checked case. `load` has yet to check the changes."""
    case = case.copy()
    cells: defaultdict[tuple[str, str], dict[int, float]] = defaultdict(dict)
    if scenario.values is not None:
        for k in np.flatnonzero(~np.isnan(scenario.values)).tolist():
            table, column, row = targets[k]
            cells[table, column][row] = scenario.values[k]
    # Factors come first, so that a value that is given outright is not scaled.
    _scale_loads(case.bus, scenario.load_scale, cells.pop(("area", "load_scale_area"), {}))
    if factors := cells.pop(("gencost", "cost_scale"), {}):
        assert case.gencost is not None
        _scale_costs(case.gencost, factors)
    for table, rows in _switched_off(case, scenario).items():
        for row in rows:
            cells[table, "status"][row] = 0
        if rows and len(case.constraint):
            case.constraint = _without(case.constraint, table, getattr(case, table).index[[*rows]])
    if scenario.gen_out and "must_run" in case.gen:  # an outage comes first
        cells["gen", "must_run"] |= dict.fromkeys(scenario.gen_out, 0)
    for (table, column), changes in cells.items():
        frame = getattr(case, table)
        values = np.array(columns_by_name(frame).get(column, np.full(len(frame), nan)))
        values[list(changes)] = list(changes.values())
        overwrite(frame, {column: values})
    if scenario.changes:
        apply_changes(case, scenario.changes, scenario.gen_out)
    return case


def _switched_off(case: Case, scenario: Scenario) -> dict[str, Sequence[int]]:
    rows: dict[str, Sequence[int]] = {
        "branch": scenario.branch_out, "gen": scenario.gen_out, "dcline": scenario.dcline_out,
    }  # fmt: skip
    if scenario.bus_out:
        is_lost = case.storage["bus"].isin(case.bus.index[list(scenario.bus_out)])
        rows["storage"] = np.flatnonzero(is_lost).tolist()
    return rows


def target_heading(case: Case, target: Target) -> str:
    """Such as pd_9."""
    table, column, row = target
    return f"{column}_{row if table == 'area' else getattr(case, table).index[row]}"


def branch_title(case: Case, row: int) -> str:
    """Such as "branch 14 (7-8)", for a row position."""
    return branch_titles(case, [row])[0]


def branch_titles(case: Case, rows: list[int]) -> list[str]:
    columns = case.branch.index, case.branch["from_bus"], case.branch["to_bus"]
    labels, starts, ends = (column.to_numpy()[rows].tolist() for column in columns)
    return list(map("branch {} ({}-{})".format, labels, starts, ends))


def _scale_loads(bus: pd.DataFrame, everywhere: float, by_area: dict[int, float]) -> None:
    if everywhere == 1 and not by_area:
        return
    scale, given = np.full(len(bus), everywhere), columns_by_name(bus)
    for area, factor in by_area.items():
        scale[given["area"] == area] *= factor
    overwrite(bus, {column: given[column] * scale for column in ("pd", "qd")})


def _scale_costs(costs: pd.DataFrame, factors: dict[int, float]) -> None:
    scale, points = np.ones(len(costs)), costs["points"].to_numpy(copy=True)
    for row, factor in factors.items():
        scale[row] = factor
        if points[row] is not None:
            points[row] = tuple((power, cost * factor) for power, cost in points[row])
    for column in cost_degrees(costs.columns):
        costs[column] = costs[column].to_numpy() * scale
    costs["points"] = points


def _without(constraints: pd.DataFrame, table: str, out: pd.Index) -> pd.DataFrame:
    """What is out carries no power, so its terms go.

    A constraint that loses them all goes too, unless 0 breaks it. Then `load` names it, or for
    branches the diagnosis.
    """
    terms, kept = [], []
    for given, lower, upper in constraints[["terms", "lower", "upper"]].itertuples(index=False):
        left = {t: w for t, w in given.items() if not (QUANTITIES[t[0]] == table and t[1] in out)}
        terms.append(left or given)
        kept.append(bool(left) or not lower <= 0 <= upper)
    return constraints.assign(terms=terms).loc[kept]
