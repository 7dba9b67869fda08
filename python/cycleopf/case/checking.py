"""Bring tables into the form that the model trusts, or list everything that is wrong."""

from collections.abc import Collection, Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case.costs import CostSheet
from cycleopf.case.sheet import Sheet
from cycleopf.errors import raise_faults
from cycleopf.formats.tables import Tables, is_whole, spell_out_limits
from cycleopf.schema import BRANCH, BUS, COST, DCLINE, GEN, ISOLATED_BUS, Defaults

_NETWORK = {"bus": BUS, "gen": GEN, "branch": BRANCH, "dcline": DCLINE}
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
    frames = {name: getattr(tables, name) for name in (*_NETWORK, *_COSTS)}
    if frames["dcline"] is None:
        frames["dcline"] = pd.DataFrame()
    faults = [
        f"the case has an attribute {given}, which is not read; its name is {meant}"
        for given, meant in _misspelt(vars(tables), ("base_mva", *frames))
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
                costs.check_convex(working[owner], sheets[owner][low], sheets[owner][high])
    raise_faults(source, faults)
    return Tables(
        tables.name,
        float(tables.base_mva),
        **{name: sheet.finished() for name, sheet in sheets.items()},
        path=tables.path,
        origin=tables.origin,
        notes=tables.notes,
        flow_limit=tables.flow_limit,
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
        for given, meant in _misspelt(columns, schema)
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


def _check_network(bus: Sheet, gen: Sheet, branch: Sheet, dcline: Sheet) -> dict[str, np.ndarray]:
    """Check the four tables, and say which of their rows are in service."""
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
    }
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


def _check_order(sheet: Sheet, rows: np.ndarray, low: str, high: str) -> None:
    sheet.report(rows & (sheet[low] > sheet[high]), f"{low} {{{low}}} is above {high} {{{high}}}")
