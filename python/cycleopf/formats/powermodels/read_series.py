"""PowerModels' `time_series` and `time_elapsed` as a scenario table of periods."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats.converting import JUST_ABOVE_ZERO_MW
from cycleopf.formats.dispatchable import keeps_power_factor
from cycleopf.formats.powermodels.costs import cost_row
from cycleopf.formats.powermodels.keys import LIMITS, RATINGS, STATUS
from cycleopf.formats.powermodels.source import Source, index_of, is_list, number, row_labels
from cycleopf.formats.tables import Tables, length_column
from cycleopf.schema import COST

_MOST_STEPS = 10**6
_VARYING = {
    "load": ["pd", "qd", "status"],
    "gen": [*LIMITS, "gen_status", "cost"],
    "branch": [*RATINGS, "br_status"],
}
_TERMS = ["c2", "c1", "c0"]

Series = dict[int, dict[str, np.ndarray]]  # of one kind of component: index -> field -> values


def read_periods(source: Source, tables: Tables) -> pd.DataFrame | None:
    """Only for data without errors, since the series refers to its components."""
    given = source.data.get("time_series")
    hours = source.data.get("time_elapsed", 1.0)
    if not given:
        if not (tables.storage["status"] > 0).any() or number(hours) == 1:
            return None
        source.notes.append(
            "`solve` runs storage units for one hour, not for time_elapsed; "
            "`schedule(case, case.periods)` uses that."
        )
        return pd.DataFrame({"hours": _hours(source, hours, 1)})
    steps = number(given.get("num_steps")) if isinstance(given, Mapping) else None
    if steps is None or not 0 < steps <= _MOST_STEPS or steps % 1:
        source.errors.append(
            f"time_series needs num_steps, a whole number from 1 to {_MOST_STEPS:,}"
        )
        return None
    steps = int(steps)
    series = _series(source, given, steps)
    columns: dict[str, Any] = {}
    if is_list(given.get("name")) and len(given["name"]) == steps:
        columns["name"] = list(map(str, given["name"]))
    columns |= length_column(_hours(source, given.get("time_elapsed", hours), steps).tolist())
    columns |= _loads(source, series["load"], steps)
    columns |= _limits(source, series["gen"], tables.gen)
    columns |= _costs(series["gen"], tables.gen)
    columns |= _ratings(source, series["branch"], tables.branch)
    for kind in STATUS:
        columns |= _outages(source, kind, series[kind], getattr(tables, kind), steps)
    taken = f"the data without its time_series of {steps:,} steps"
    if source.data.get("multinetwork"):
        taken = f"the first of {steps:,} networks, with all in service whose status varies"
    source.notes.append(f"`solve` takes {taken}; `schedule(case, case.periods)` solves those.")
    return pd.DataFrame(columns)


def _values(given: Any, steps: int) -> np.ndarray | None:
    values = [number(value) for value in given] if is_list(given) else []
    return np.array(values) if len(values) == steps and None not in values else None


def _hours(source: Source, given: Any, steps: int) -> np.ndarray:
    hours = _values(given if is_list(given) else [given] * steps, steps)
    if hours is None or not ((hours > 0) & (hours < math.inf)).all():
        source.errors.append(f"time_elapsed must be a positive number of hours, not {given!r:.40}")
        return np.ones(steps)
    return hours


def _series(source: Source, given: Mapping[str, Any], steps: int) -> dict[str, Series]:
    series: dict[str, Series] = {kind: {} for kind in _VARYING}
    for kind, table in given.items():
        # PowerModels takes a single value for a remark on the whole series.
        is_remark = not (is_list(table) or isinstance(table, Mapping))
        if kind in ("time_elapsed", "name") or is_remark:
            continue
        if is_list(table) or not all(isinstance(fields, Mapping) for fields in table.values()):
            source.errors.append(f"time_series: a varying {kind} is not supported")
            continue
        known = source.components(kind) if kind in _VARYING else {}
        for key, fields in table.items():
            for field, cells in fields.items():
                place, index = f"time_series of {kind} {key}", index_of(key)
                if field not in _VARYING.get(kind, []):
                    source.errors.append(f"{place}: a varying {field} is not supported")
                elif index is None or index not in known:
                    source.errors.append(f"{place}: there is no such {kind}")
                elif field == "cost":
                    if (values := _polynomials(source, known[index], cells, steps)) is None:
                        source.errors.append(
                            f"{place}: cost must be {steps:,} polynomials of degree 2 at most"
                        )
                    else:
                        series[kind].setdefault(index, {})[field] = values
                elif (values := _values(cells, steps)) is None:
                    source.errors.append(f"{place}: {field} must be a list of {steps:,} numbers")
                else:
                    series[kind].setdefault(index, {})[field] = values
    return series


def _polynomials(
    source: Source, gen: Mapping[str, Any], given: Any, steps: int
) -> np.ndarray | None:
    """A row of `_TERMS` for each step."""
    costs = [gen.get("cost"), *given] if is_list(given) else []
    try:
        rows = [cost_row({"model": gen.get("model"), "cost": c}, source.megawatts) for c in costs]
    except ValueError:
        return None
    if len(rows) != steps + 1 or any(row.keys() - COST.keys() for row in rows):
        return None
    return np.array([[row.get(term, 0.0) for term in _TERMS] for row in rows[1:]])


def _costs(series: Series, gen: pd.DataFrame) -> dict[str, np.ndarray]:
    labels = row_labels(gen)
    return {
        f"{term}_{labels[index]}": values
        for index, fields in series.items()
        if "cost" in fields
        for term, values in zip(_TERMS, fields["cost"].T, strict=True)
    }


def _ratings(source: Source, series: Series, branch: pd.DataFrame) -> dict[str, np.ndarray]:
    labels, items, columns = row_labels(branch), source.components("branch"), {}
    for index, fields in series.items():
        for rating in filter(fields.__contains__, RATINGS):
            if "c_rating_a" in items[index]:
                source.errors.append(
                    f"time_series of branch {index}: a varying {rating} is not supported beside "
                    "a c_rating_a"
                )
            columns[f"{rating}_{labels[index]}"] = fields[rating] * source.megawatts
    return columns


def _loads(source: Source, series: Series, steps: int) -> dict[str, np.ndarray]:
    """A column holds all the load of its bus, also that which does not vary."""
    loads = source.components("load")
    columns = {
        f"{power}_{int(loads[index]['load_bus'])}": np.zeros(steps)
        for index, fields in series.items()
        for power in ("pd", "qd")
        if power in fields or "status" in fields
    }
    for index, load in loads.items():
        fields = {"status": 1, **load, **series.get(index, {})}
        for power in ("pd", "qd"):
            if (column := f"{power}_{int(load['load_bus'])}") in columns:
                columns[column] += fields[power] * (fields["status"] != 0) * source.megawatts
    return columns


def _limits(source: Source, series: Series, gen: pd.DataFrame) -> dict[str, pd.Series]:
    labels, items = row_labels(gen), source.components("gen")
    columns: dict[str, pd.Series] = {}
    for index, fields in series.items():
        label = labels[index]
        given = source.powers(pd.DataFrame({k: fields[k] for k in LIMITS if k in fields}))
        if given.empty:
            continue
        limits = given.assign(**{key: gen.at[label, key] for key in LIMITS if key not in given})
        consumes = keeps_power_factor(limits)
        if consumes.any() and not items[index].get("constant_power_factor"):
            given["pmax"] = limits["pmax"].mask(consumes, JUST_ABOVE_ZERO_MW)
        columns |= {f"{key}_{label}": given[key] for key in given}
    return columns


def _outages(
    source: Source, kind: str, series: Series, table: pd.DataFrame, steps: int
) -> dict[str, list[str]]:
    labels, status = row_labels(table), STATUS[kind]
    out: list[list[str]] = [[] for _ in range(steps)]
    for index, fields in series.items():
        if status not in fields:
            continue
        if table.at[labels[index], "status"] == 0 and fields[status].any():
            source.errors.append(
                f"time_series of {kind} {index}: a period cannot switch it on; "
                f"set its own {status} to 1"
            )
        for step in np.flatnonzero(fields[status] == 0):
            out[step].append(str(labels[index]))
    return {f"{kind}_out": [" ".join(rows) for rows in out]} if any(out) else {}
