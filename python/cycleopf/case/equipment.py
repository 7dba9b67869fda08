"""The rules that buses, generators, branches, DC lines and storage units must obey."""

import numpy as np
import pandas as pd

from cycleopf.case.commitment import check_commitment
from cycleopf.case.sheet import Sheet
from cycleopf.formats.dispatchable import keeps_power_factor
from cycleopf.formats.tables import is_whole, spell_out_limits
from cycleopf.schema import BUS_REFERENCES, CONTROLS, ISOLATED_BUS

_LOOKUP_SIZE = 200_000  # bus numbers up to this are found in an array


def check_network(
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
    numbers = bus.frame.index.to_numpy()
    if numbers.dtype != np.int64:
        numbers = np.asarray(pd.to_numeric(numbers, errors="coerce"), dtype=float)
    working = {
        sheet.name: _in_service(sheet, numbers, live) for sheet in (gen, branch, dcline, storage)
    }
    if len(storage):
        _check_storage(storage, working["storage"])
    for table, column in CONTROLS.values():
        _check_range(bus if table == "bus" else branch, column)
    if "participation" in gen:
        gen.report(gen["participation"] < 0, "participation is {participation}, below 0")
    if "q_percent" in gen:
        gen.report(gen["q_percent"] <= 0, "q_percent is {q_percent}, but must be above 0")
    _check_flags(bus, "flow_reference")
    _check_flags(gen, "regulates", "fixed_vg", "must_run")
    _check_flags(dcline, "regulates_from", "regulates_to")
    if "regulated_bus" in gen:
        is_unknown = ~np.isnan(gen["regulated_bus"]) & ~np.isin(gen["regulated_bus"], numbers)
        gen.report(is_unknown, "regulated_bus is {regulated_bus}, but there is no such bus")
    _check_outage_voltages(bus, live)
    _check_generators(gen, working["gen"])
    check_commitment(gen, working["gen"])
    _check_branches(branch, working["branch"])
    for link in filter(len, (branch, dcline)):
        is_loop = working[link.name] & (link["from_bus"] == link["to_bus"])
        link.report(is_loop, "both ends are at the same bus")
    for low, high in (("pmin", "pmax"), ("qminf", "qmaxf"), ("qmint", "qmaxt")):
        _check_order(dcline, working["dcline"], low, high)
    return working


def _check_numbers_kept(bus: Sheet, branch: Sheet) -> None:
    """Counting the buses anew from 0 would quietly move every load to the bus before."""
    index = bus.frame.index
    is_recounted = isinstance(index, pd.RangeIndex) and index.name is None and index[0] == 0
    if is_recounted and len(branch) and 0 not in branch["from_bus"] and 0 not in branch["to_bus"]:
        bus.errors.append(
            "bus is indexed 0, 1, 2, ... and seems to have lost its bus numbers, as happens with"
            " ignore_index=True; if these are the numbers, name the index 'bus'"
        )


def _in_service(sheet: Sheet, numbers: np.ndarray, live: np.ndarray) -> np.ndarray:
    on = sheet["status"] > 0
    if not len(sheet):
        return on
    sheet["status"] = on
    for end in filter(sheet.__contains__, BUS_REFERENCES):
        at = _positions(numbers, sheet[end])
        if np.count_nonzero(unknown := numbers[at] != sheet[end]):
            unknown &= is_whole(sheet[end])
            sheet.report(unknown, f"there is no bus {{{end}}}")
        on &= live[at] | unknown
    return on


def _positions(numbers: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted number is among `numbers`, and any position for one that is not."""
    if numbers.dtype == np.int64 and numbers.min() >= 0 and numbers.max() < _LOOKUP_SIZE:
        position = np.zeros(numbers.max() + 1, dtype=np.intp)  # ten times as quick as a search
        position[numbers] = np.arange(len(numbers))
        return position.take(wanted.astype(np.intp), mode="clip")
    order = np.argsort(numbers)
    return order.take(np.searchsorted(numbers[order], wanted), mode="clip")


def _check_flags(sheet: Sheet, *columns: str) -> None:
    for column in filter(sheet.__contains__, columns):
        is_odd = ~np.isnan(sheet[column]) & (sheet[column] != 0) & (sheet[column] != 1)
        sheet.report(is_odd, f"{column} is {{{column}}}, not 0 or 1")


def _check_outage_voltages(bus: Sheet, live: np.ndarray) -> None:
    if "vmin_outage" not in bus and "vmax_outage" not in bus:
        return
    low, high = (
        np.where(np.isnan(bus.optional(after)), bus[usual], bus.optional(after))
        for usual, after in (("vmin", "vmin_outage"), ("vmax", "vmax_outage"))
    )
    is_wrong = live & (bus["vmin"] <= bus["vmax"]) & (bus["vmax"] > 0) & (bus["vmin"] >= 0)
    is_wrong &= (low > high) | (low < 0) | (high <= 0)
    bus.report(is_wrong, "vmin_outage and vmax_outage leave no positive voltage after an outage")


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
        about="pc1",
    )
    is_unlimited = np.isinf(gen["pmin"]) | np.isinf(gen["qmin"] + gen["qmax"])
    gen.report(
        working & keeps_power_factor(gen) & is_unlimited,
        "a dispatchable load takes its power factor from its limits, so they must be finite",
        about="pmin",
    )


def _check_branches(branch: Sheet, working: np.ndarray) -> None:
    columns = ("rate_a", "rate_b", "rate_c", "tap", "angmin", "angmax")
    for column, values in spell_out_limits({key: branch[key] for key in columns}).items():
        branch[column] = values
    _check_not_negative(branch, "rate_a", "rate_b", "rate_c", "tap")
    if "rate_nominal" in branch:
        branch.report(branch["rate_nominal"] <= 0, "rate_nominal is {rate_nominal}, not above 0")
    _check_order(branch, working, "angmin", "angmax")


def _check_storage(storage: Sheet, working: np.ndarray) -> None:
    sizes = "energy final_energy energy_rating charge_rating discharge_rating thermal_rating r"
    _check_not_negative(storage, *sizes.split())
    for column in ("charge_efficiency", "discharge_efficiency"):
        outside = (storage[column] <= 0) | (storage[column] > 1)
        storage.report(outside, f"{column} is {{{column}}}, but must be above 0 and at most 1")
    storage.report(
        working & (storage["thermal_rating"] == 0), "thermal_rating is 0; write inf for none"
    )
    _check_order(storage, working, "energy", "energy_rating")
    _check_order(storage, working, "final_energy", "energy_rating")
    _check_order(storage, working, "qmin", "qmax")


def _check_range(sheet: Sheet, column: str) -> None:
    """A control has both ends of its range or neither, and a step only with them."""
    low, high, step = names = [f"{column}_{part}" for part in ("min", "max", "step")]
    if not any(name in sheet for name in names):
        return
    has = {n: ~np.isnan(sheet.optional(n)) for n in names}
    sheet.report(has[low] != has[high], f"{low} and {high} must be given together")
    if low in sheet and high in sheet:
        _check_order(sheet, has[low], low, high)
    if step in sheet:
        _check_not_negative(sheet, step)
    if low == "tap_min" and low in sheet:
        sheet.report(sheet[low] <= 0, "tap_min is {tap_min}, but must be positive")


def _check_not_negative(sheet: Sheet, *columns: str) -> None:
    for column in columns:
        sheet.report(sheet[column] < 0, f"{column} is {{{column}}}, but cannot be negative")


def _check_order(sheet: Sheet, rows: np.ndarray, low: str, high: str) -> None:
    sheet.report(rows & (sheet[low] > sheet[high]), f"{low} {{{low}}} is above {high} {{{high}}}")
