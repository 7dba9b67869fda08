"""Switches and current ratings, as PowerModels has them in its own data and in MATPOWER files.

A current is given as the MVA that it carries at 1 p.u.
"""

import numpy as np
import pandas as pd

from cycleopf.formats.converting import note
from cycleopf.formats.powermodels.keys import RATINGS
from cycleopf.formats.revisions import revised
from cycleopf.formats.tables import Tables, empty_table, numbered
from cycleopf.schema import BRANCH

CURRENTS = ["c_rating_a", "c_rating_b", "c_rating_c"]


def apply_current_ratings(tables: Tables, currents: pd.DataFrame, errors: list[str]) -> None:
    """`currents` has the rows of `branch`. The case takes the kind of rating that most have."""
    branch, currents = tables.branch, currents.replace(0.0, np.inf)
    if not (currents["c_rating_a"] < np.inf).any():
        return
    names = "branch " + branch.get("source_index", branch.index.to_series()).astype(str)
    is_current = _chosen(tables, branch, currents["c_rating_a"], names, errors)
    branch.loc[is_current, RATINGS] = currents.loc[is_current, CURRENTS].to_numpy()
    others = ~is_current & (branch["rate_a"] < np.inf) & (branch["status"] > 0)
    kinds = _kinds(tables, branch).mask(is_current, "current")
    if is_current.sum() > others.sum():
        tables.flow_limit = "current"
    _set_kinds(tables, kinds)


def add_closed_switches(tables: Tables, switch: pd.DataFrame, errors: list[str]) -> None:
    """Each becomes a branch without impedance, after the others."""
    switch = switch[(switch["status"] != 0) & (switch["state"] != 0)]
    for end in ("f_bus", "t_bus"):
        unknown = switch[end][~switch[end].isin(tables.bus.index)]
        errors += [f"switch {k}: there is no bus {number:.15g}" for k, number in unknown.items()]
    switch = switch[switch["f_bus"] != switch["t_bus"]]
    if switch.empty:
        return
    names = "switch " + switch.index.to_series().astype(str)
    rating = switch["thermal_rating"].replace(0.0, np.inf)
    ends = {"from_bus": switch["f_bus"], "to_bus": switch["t_bus"]}
    added = pd.DataFrame(BRANCH | ends | {"r": 0.0, "x": 0.0, "rate_a": rating, "name": names})
    current = switch["current_rating"].replace(0.0, np.inf)
    is_current = _chosen(tables, added, current, names, errors)
    added["rate_a"] = rating.mask(is_current, current)
    added["flow_limit"] = np.where(is_current, "current", "apparent")

    branch = tables.branch
    if "source_index" in branch:
        added["source_index"] = branch["source_index"].max() + 1 + np.arange(len(added))
    joined = pd.concat([part for part in (branch, added) if len(part)])
    tables.branch = numbered(joined.fillna({"name": ""}), "branch")
    _set_kinds(tables, _kinds(tables, tables.branch))


def limit_storage_currents(tables: Tables, current: pd.Series, errors: list[str]) -> None:
    """PowerModels keeps `ps` and `qs` each within the rated current times the bus's `vmax`."""
    unit = tables.storage
    errors += [f"storage row {k}: current_rating is negative" for k in current.index[current < 0]]
    most = current * _voltages(tables, unit["bus"], "vmax")
    if not (is_rated := (most >= 0) & (most < np.inf) & (unit["status"] > 0)).any():
        return
    before = unit.copy()
    most, loss = most.where(is_rated, np.inf), unit["p_loss"]
    unit["qmin"], unit["qmax"] = np.maximum(unit["qmin"], -most), np.minimum(unit["qmax"], most)
    # Without a resistance, ps is the charge less the discharge, plus the standing loss.
    is_linear = (unit["r"] == 0) & (loss.abs() <= most)
    for rating, limit in (("charge_rating", most - loss), ("discharge_rating", most + loss)):
        unit[rating] = unit[rating].mask(is_linear & (limit < unit[rating]), limit)
    tables.revisions += revised("storage", before, unit)
    rows = {
        f"current_rating of storage {label}": [{("ps", label): 1.0}, -limit, limit, False]
        for label, limit in most[is_rated & ~is_linear].items()
    }
    if rows:
        columns = empty_table("constraint").columns
        added = pd.DataFrame(rows.values(), pd.Index(rows, name="constraint"), columns, object)
        tables.constraint = pd.concat([tables.constraint.astype(object), added])


def _chosen(
    tables: Tables, branch: pd.DataFrame, current: pd.Series, names: pd.Series, errors: list[str]
) -> pd.Series:
    """Where the current is the limit. Of two ratings, that counts which implies the other.

    If neither does, it is the current only where all rated branches have one and some no other.
    """
    errors += [f"{name}: its current rating is negative" for name in names[current < 0]]
    ends = [branch["from_bus"], branch["to_bus"]]
    vmin = np.minimum(*(_voltages(tables, end, "vmin") for end in ends))
    vmax = np.maximum(*(_voltages(tables, end, "vmax") for end in ends))
    power, on = branch["rate_a"], branch["status"] > 0
    has_power, has_current = power < np.inf, current < np.inf
    is_tighter, is_looser = has_current & (current * vmax <= power), power <= current * vmin
    is_open = has_power & has_current & ~is_tighter & ~is_looser
    by_current = (on & has_current & ~has_power).any() and not (on & has_power & ~has_current).any()
    limit, other = ("current", "power") if by_current else ("power", "current")
    sentence = f"Of two ratings, that of the {limit} is the limit, and the {other} is not enforced"
    tables.notes += tuple(note(sentence, names[is_open & on]))
    return is_tighter | (is_open & by_current)


def _voltages(tables: Tables, buses: pd.Series, column: str) -> np.ndarray:
    """NaN at an unknown bus, which the check of the case reports."""
    limits = tables.bus[column]
    return limits[~limits.index.duplicated()].reindex(buses).to_numpy(dtype=float)


def _kinds(tables: Tables, branch: pd.DataFrame) -> pd.Series:
    own = branch.get("flow_limit", pd.Series(None, branch.index, object))
    return own.astype(object).where(own.notna(), tables.flow_limit)


def _set_kinds(tables: Tables, kinds: pd.Series) -> None:
    branch = tables.branch = tables.branch.drop(columns="flow_limit", errors="ignore")
    if (differs := (kinds != tables.flow_limit) & (branch["rate_a"] < np.inf)).any():
        branch["flow_limit"] = kinds.where(differs, None)
