"""Voltage limits other than a bus's usual ones: after an outage, and where a unit is not free."""

from dataclasses import replace

import numpy as np

from cycleopf.case import Case
from cycleopf.errors import raise_faults
from cycleopf.formats.regulation import regulated_positions
from cycleopf.formats.tables import optional_column
from cycleopf.network.network import Network


def outage_voltage_limits(case: Case) -> np.ndarray:
    """The least and the greatest voltage of each of the case's buses."""
    after = np.array([optional_column(case.bus, f"{side}_outage") for side in ("vmin", "vmax")])
    return np.where(np.isnan(after), [case.bus["vmin"], case.bus["vmax"]], after).clip(min=0.0)


def fixed_buses(case: Case) -> np.ndarray:
    """For each generator with `fixed_vg`, the position of the bus that it holds; else -1."""
    is_fixed = optional_column(case.gen, "fixed_vg", 0.0) > 0
    return np.where(is_fixed, regulated_positions(case), -1)


def without_fixed_voltages(case: Case, gens: np.ndarray) -> Case:
    """A copy in which a mask of generators holds no voltage, and the limits allow their `vg`."""
    case, bus = case.copy(), fixed_buses(case)
    at = np.flatnonzero(gens & (bus >= 0))
    case.gen["fixed_vg"] = case.gen["fixed_vg"].where(~gens, 0)
    for column in case.bus.columns.intersection(["vmin", "vmax", "vmin_outage", "vmax_outage"]):
        limit, wider = (
            case.bus[column].to_numpy(float, copy=True),
            np.minimum if "min" in column else np.maximum,
        )
        wider.at(limit, bus[at], case.gen["vg"].to_numpy()[at])
        case.bus[column] = limit
    return case


def with_fixed_voltages(network: Network, case: Case) -> Network:
    """A bare network of one state, in which `vg` is both limits of each bus that is so held."""
    if "fixed_vg" not in case.gen.columns:
        return network
    bus, unit = network.bus, network.unit
    position = np.full(len(case.bus) + 1, -1)
    position[bus.row] = np.arange(len(bus))
    rows, own = unit.row[: unit.n_gen], unit.bus[: unit.n_gen]
    at = position[fixed_buses(case)[rows]]
    holds = (at >= 0) & (bus.island[at] == bus.island[own])
    rows, at = rows[holds], at[holds]
    vmin, vmax, vg = bus.vmin.copy(), bus.vmax.copy(), case.gen["vg"].to_numpy()[rows]
    vmin[at] = vmax[at] = vg
    errors = [
        f"gen row {case.gen.index[rows[k]]} has fixed_vg, but its vg of {vg[k]:g} "
        + ("is not above 0" if vg[k] <= 0 else f"is not the {vmin[at[k]]:g} of another at its bus")
        for k in np.flatnonzero((vg <= 0) | (np.abs(vg - vmin[at]) > 1e-9))
    ]
    raise_faults(case.name, errors)
    return replace(network, bus=replace(bus, vmin=vmin, vmax=vmax))
