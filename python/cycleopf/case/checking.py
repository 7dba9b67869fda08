"""Bring tables into the form that the model trusts, or list everything that is wrong."""

from collections.abc import Collection, Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case.constraints import checked_constraints
from cycleopf.case.costs import CostSheet
from cycleopf.case.sheet import Sheet
from cycleopf.errors import raise_faults
from cycleopf.formats.tables import Tables, is_whole, no_dclines, no_storage, spell_out_limits
from cycleopf.schema import (
    BRANCH,
    BUS,
    CONTROLS,
    COST,
    DCLINE,
    GEN,
    INPUTS,
    ISOLATED_BUS,
    STORAGE,
    Defaults,
)

_NETWORK = {"bus": BUS, "gen": GEN, "branch": BRANCH, "dcline": DCLINE, "storage": STORAGE}
# Cost table -> the table that it prices, and the limits of the priced power.
_COSTS = {
    "gencost": ("gen", "pmin", "pmax"),
    "qcost": ("gen", "qmin", "qmax"),
    "dclinecost": ("dcline", "pmin", "pmax"),
}
# What MATPOWER, PowerModels and pandapower call a column, where that is more than its spelling.
_OTHER_NAMES = {
    "status": "br_status gen_status in_service", "type": "bus_type",
    "pd": "p_mw", "qd": "q_mvar", "vmax": "max_vm_pu", "vmin": "min_vm_pu",
    "pmax": "max_p_mw", "pmin": "min_p_mw", "qmax": "max_q_mvar", "qmin": "min_q_mvar",
    "bus": "gen_bus", "from_bus": "f_bus", "to_bus": "t_bus",
    "r": "br_r", "x": "br_x", "b": "br_b", "tap": "ratio",
}  # fmt: skip


def checked(tables: Tables, edited: bool) -> Tables:
    """A normalised copy. In `edited` tables, appended rows take the defaults for their blanks."""
    source = tables.path if tables.path and not edited else tables.name
    frames: dict[str, Any] = {name: getattr(tables, name, None) for name in (*_NETWORK, *_COSTS)}
    for name, empty in (("dcline", no_dclines), ("storage", no_storage)):
        if frames[name] is None:
            frames[name] = empty()
    faults = [
        f"the case has an attribute {given}, which is not read; its name is {meant}"
        for given, meant in _misspelt(vars(tables), ("base_mva", "constraint", *frames))
    ]
    for name, frame in frames.items():
        if frame is not None or name in _NETWORK:
            faults += _layout_faults(name, frame, _NETWORK.get(name, COST))
    raise_faults(source, faults)

    if not (isinstance(tables.base_mva, Real) and 0 < float(tables.base_mva) < np.inf):
        faults.append(f"the base MVA must be a positive number, not {tables.base_mva!r:.40}")
    frames["bus"] = _numbered_buses(frames["bus"], faults)
    with np.errstate(all="ignore"):  # values that overflow are reported, not warned of
        sheets = {
            name: Sheet(name, frames[name], schema, faults, edited)
            for name, schema in _NETWORK.items()
        }
        working = _check_network(**sheets)
        for name, (owner, low, high) in _COSTS.items():
            if frames[name] is not None:
                sheets[name] = costs = CostSheet(name, frames[name], sheets[owner], edited)
                costs.check_curves(working[owner], sheets[owner][low], sheets[owner][high])
    constraint = checked_constraints(getattr(tables, "constraint", None), frames, working, faults)
    raise_faults(source, faults)
    return Tables(
        tables.name,
        float(tables.base_mva),
        **{name: sheet.finished() for name, sheet in sheets.items()},
        path=tables.path,
        origin=tables.origin,
        notes=tables.notes,
        flow_limit=tables.flow_limit,
        constraint=constraint,
        periods=None if tables.periods is None else tables.periods.copy(),
    )


def _layout_faults(name: str, frame: object, schema: Defaults) -> list[str]:
    if not isinstance(frame, pd.DataFrame):
        return [f"{name} must be a pandas DataFrame, not {type(frame).__name__}"]
    if frame.index.nlevels > 1 or frame.columns.nlevels > 1:
        return [f"{name} must have one level of row labels and one of column names"]
    if name == "bus" and not len(frame):
        return ["the case has no buses"]
    columns = frame.columns.tolist()
    faults = []
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        faults += [f"{name} has several columns named {column}" for column in repeated]
    faults += [
        f"{name} has a column {given}, which is not read; its name is {meant}"
        for given, meant in _misspelt(columns, INPUTS.get(name, schema))
    ]
    required = [column for column in schema if schema[column] is None and len(frame)]
    return faults + [f"{name} has no column {c}" for c in required if c not in columns]


def _misspelt(given: Iterable[Any], known: Collection[str]) -> Iterator[tuple[Any, str]]:
    """`case.bus["Pd"] = ...` or `case.baseMVA = ...` would add something that nothing reads."""
    spellings = {
        spelling.replace("_", ""): name
        for name in known
        for spelling in (name, *_OTHER_NAMES.get(name, "").split())
    }
    for name in given:
        if name not in known and (meant := spellings.get(str(name).lower().replace("_", ""))):
            yield name, meant


def _numbered_buses(bus: pd.DataFrame, faults: list[str]) -> pd.DataFrame:
    if "bus" in bus.columns and bus.index.name != "bus":  # after reset_index()
        bus = bus.set_index("bus")
    if bus.index.dtype != np.int64:
        numbers = pd.to_numeric(bus.index.to_numpy(dtype=object), errors="coerce").astype(float)
        if (whole := is_whole(numbers)).all():
            bus = bus.set_axis(pd.Index(numbers.astype(np.int64), name="bus"))
        for row in np.flatnonzero(~whole):
            faults.append(f"bus row {row + 1}: its number {bus.index[row]} is not a whole number")
    if not bus.index.is_unique:
        repeated = np.flatnonzero(bus.index.duplicated())
        faults += [f"bus {bus.index[row]}: row {row + 1} repeats this number" for row in repeated]
    return bus


def _check_network(
    bus: Sheet, gen: Sheet, branch: Sheet, dcline: Sheet, storage: Sheet
) -> dict[str, np.ndarray]:
    """Check the tables of equipment, and say which of their rows are in service."""
    live = bus["type"] != ISOLATED_BUS
    bus["type"] = np.where(bus["type"] == 0, 1, bus["type"])  # PowerModels lets a type be unset
    bus.report((bus["type"] < 1) | (bus["type"] > ISOLATED_BUS), "type is {type}, not 1, 2, 3 or 4")
    bus.report(live & (bus["vmax"] <= 0), "vmax is {vmax}, but must be positive")
    bus.report(live & (bus["vmin"] < 0), "vmin is {vmin}, but cannot be negative")
    _check_order(bus, live & (bus["vmax"] > 0), "vmin", "vmax")
    _check_numbers_kept(bus, branch)

    # MATPOWER would multiply a branch's admittance by any other status.
    branch.report((branch["status"] < 0) | (branch["status"] > 1), "status is {status}, not 0 or 1")
    numbers = np.asarray(pd.to_numeric(bus.frame.index.to_numpy(), errors="coerce"), dtype=float)
    working = {
        "gen": _in_service(gen, ("bus",), numbers, live),
        "branch": _in_service(branch, ("from_bus", "to_bus"), numbers, live),
        "dcline": _in_service(dcline, ("from_bus", "to_bus"), numbers, live),
        "storage": _in_service(storage, ("bus",), numbers, live),
    }
    if len(storage):
        _check_storage(storage, working["storage"])
    for table, column in CONTROLS.values():
        _check_range(bus if table == "bus" else branch, column)
    if "participation" in gen:
        gen.report(gen["participation"] < 0, "participation is {participation}, below 0")
    _check_generators(gen, working["gen"])
    _check_branches(branch, working["branch"])
    for link in (branch, dcline):
        link.report(link["from_bus"] == link["to_bus"], "both ends are at the same bus")
    for low, high in (("pmin", "pmax"), ("qminf", "qmaxf"), ("qmint", "qmaxt")):
        _check_order(dcline, working["dcline"], low, high)
    return working


def _check_numbers_kept(bus: Sheet, branch: Sheet) -> None:
    """Counting the buses anew from 0 would quietly move every load to the bus before."""
    index = bus.frame.index
    is_recounted = isinstance(index, pd.RangeIndex) and index.name is None and index[0] == 0
    if is_recounted and len(branch) and 0 not in branch["from_bus"] and 0 not in branch["to_bus"]:
        bus.faults.append(
            "bus is indexed 0, 1, 2, ... and seems to have lost its bus numbers, as happens with"
            " ignore_index=True; if these are the numbers, name the index 'bus'"
        )


def _in_service(
    sheet: Sheet, ends: tuple[str, ...], numbers: np.ndarray, live: np.ndarray
) -> np.ndarray:
    on = sheet["status"] > 0
    if not len(sheet):
        return on
    sheet["status"] = on
    order = np.argsort(numbers)
    for end in ends:
        at = order[np.searchsorted(numbers[order], sheet[end]).clip(max=len(order) - 1)]
        unknown = (numbers[at] != sheet[end]) & is_whole(sheet[end])
        sheet.report(unknown, f"there is no bus {{{end}}}")
        on &= live[at] | unknown
    return on


def _check_generators(gen: Sheet, working: np.ndarray) -> None:
    _check_order(gen, working, "pmin", "pmax")
    _check_order(gen, working, "qmin", "qmax")
    _check_order(gen, working, "pc1", "pc2")
    is_empty = (gen["qc1min"] > gen["qc1max"]) & (gen["qc2min"] > gen["qc2max"])
    # As in MATPOWER, a curve without width passes only where the reactive power is fixed anyway.
    is_flat = (gen["qc1min"] >= gen["qc1max"]) & (gen["qc2min"] >= gen["qc2max"])
    gen.report(
        working & (gen["pc1"] < gen["pc2"]) & (is_empty | (is_flat & (gen["qmin"] < gen["qmax"]))),
        "its capability curve leaves no room: {qc1min} to {qc1max} MVAr at pc1, "
        "and {qc2min} to {qc2max} at pc2",
    )
    is_load = (gen["pmin"] < 0) & (gen["pmax"] == 0) & ((gen["qmin"] == 0) != (gen["qmax"] == 0))
    gen.report(
        working & is_load & (np.isinf(gen["pmin"]) | np.isinf(gen["qmin"] + gen["qmax"])),
        "a dispatchable load takes its power factor from its limits, so they must be finite",
    )


def _check_branches(branch: Sheet, working: np.ndarray) -> None:
    columns = ("rate_a", "rate_b", "rate_c", "tap", "angmin", "angmax")
    for column, values in spell_out_limits({key: branch[key] for key in columns}).items():
        branch[column] = values
    for column in ("rate_a", "rate_b", "rate_c", "tap"):
        branch.report(branch[column] < 0, f"{column} is {{{column}}}, but cannot be negative")
    _check_order(branch, working, "angmin", "angmax")


def _check_storage(store: Sheet, working: np.ndarray) -> None:
    sizes = "energy final_energy energy_rating charge_rating discharge_rating thermal_rating r"
    for column in sizes.split():
        store.report(store[column] < 0, f"{column} is {{{column}}}, but cannot be negative")
    for column in ("charge_efficiency", "discharge_efficiency"):
        outside = (store[column] <= 0) | (store[column] > 1)
        store.report(outside, f"{column} is {{{column}}}, but must be above 0 and at most 1")
    store.report(
        working & (store["thermal_rating"] == 0), "thermal_rating is 0; write inf for none"
    )
    for low, high in (
        ("energy", "energy_rating"),
        ("final_energy", "energy_rating"),
        ("qmin", "qmax"),
    ):
        _check_order(store, working, low, high)


def _check_range(sheet: Sheet, column: str) -> None:
    """A control has both ends of its range or neither, and a step only with them."""
    low, high, step = names = [f"{column}_{part}" for part in ("min", "max", "step")]
    if not any(name in sheet for name in names):
        return
    has = {n: ~np.isnan(sheet[n]) if n in sheet else np.zeros(len(sheet), bool) for n in names}
    sheet.report(has[low] != has[high], f"{low} and {high} must be given together")
    if low in sheet and high in sheet:
        _check_order(sheet, has[low], low, high)
    if step in sheet:
        sheet.report(sheet[step] < 0, f"{step} is {{{step}}}, but cannot be negative")
    if low == "tap_min" and low in sheet:
        sheet.report(sheet[low] <= 0, "tap_min is {tap_min}, but must be positive")


def _check_order(sheet: Sheet, rows: np.ndarray, low: str, high: str) -> None:
    sheet.report(rows & (sheet[low] > sheet[high]), f"{low} {{{low}}} is above {high} {{{high}}}")
