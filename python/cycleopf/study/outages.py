"""What an outage leaves of a bare network, and who makes up for it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cycleopf.case import Case
from cycleopf.case.bus_changes import bus_columns, changed_buses, changed_outputs
from cycleopf.case.outages import Outage
from cycleopf.formats.dispatchable import is_dispatchable_load
from cycleopf.formats.tables import optional_column
from cycleopf.network.network import Network
from cycleopf.schema import REFERENCE_BUS
from cycleopf.study.states import part
from cycleopf.study.voltages import outage_voltage_limits

_ROUNDING = 1e-12  # per unit. A load that is set to nothing must be exactly 0.


def in_emergency(network: Network, case: Case) -> Network:
    """With the limits after an outage and no cost. Each island has one Δ, so one reference."""
    vmin, vmax = outage_voltage_limits(case)[:, network.bus.row]
    bus, branch = replace(network.bus, vmin=vmin, vmax=vmax), network.branch
    rate_b, rate_c = (case.branch[c].to_numpy()[branch.row] for c in ("rate_b", "rate_c"))
    short_term = np.where(np.isfinite(rate_c), rate_c, np.where(np.isfinite(rate_b), rate_b, 0.0))
    first = np.sort(np.unique(bus.island[bus.reference], return_index=True)[1])
    return replace(
        network,
        bus=replace(
            bus, reference=bus.reference[first], reference_angle=bus.reference_angle[first]
        ),
        branch=replace(branch, rating=np.maximum(branch.rating, short_term / network.base_mva)),
        parent=network.period,
    )


def without(network: Network, outage: Outage, case: Case) -> Network:
    """A part that is cut off without load goes, with its generators. One without supply stays."""
    if outage.changes:
        network = _with_outputs_held(_with_buses_changed(network, outage, case), outage, case)
    unit = network.unit
    branches, units = ~np.isin(network.branch.row, outage.branch_out), np.ones(len(unit), bool)
    units[: unit.n_gen] = ~np.isin(unit.row[: unit.n_gen], outage.gen_out)
    if outage.dcline_out:
        units[unit.n_gen :] = ~np.isin(unit.row[unit.n_gen :], outage.dcline_out)
    after = part(network, np.ones(len(network.bus), dtype=bool), branches, units)
    if units.all() and after.bus.island.max() == network.bus.island.max():
        return after
    if (alive := _has_a_purpose(network, after)).all():
        return after
    return part(network, alive, branches, units)


def _with_buses_changed(network: Network, outage: Outage, case: Case) -> Network:
    """The difference is added, since the network may hold more than the case's: storage as load."""

    def per_unit(table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        p, q = table["pd"], 1j * table["qd"]
        powers = {
            "load": p + q,
            "current_load": p * table["p_current"] + q * table["q_current"],
            "impedance_load": p * table["p_impedance"] + q * table["q_impedance"],
            "shunt": table["gs"] + 1j * table["bs"],
        }
        return {name: power[network.bus.row] / case.base_mva for name, power in powers.items()}

    before = bus_columns(case)
    old, new = per_unit(before), per_unit(changed_buses(before, outage.changes))
    changed: dict[str, Any] = {}
    for name in old:
        present = getattr(network.bus, name)
        rest = np.where(np.abs(present - old[name]) > _ROUNDING, present - old[name], 0)
        changed[name] = np.where(new[name] == old[name], present, rest + new[name])
    return replace(network, bus=replace(network.bus, **changed))


def _with_outputs_held(network: Network, outage: Outage, case: Case) -> Network:
    """A generator whose output the outage sets has that for both its limits."""
    unit = network.unit
    lower, upper = unit.lower.copy(), unit.upper.copy()
    for row, output in changed_outputs(case, outage.changes, outage.gen_out).items():
        at = np.flatnonzero(unit.row[: unit.n_gen] == row)
        lower[at] = upper[at] = output / case.base_mva
    return replace(network, unit=replace(unit, lower=lower, upper=upper))


def is_output_held(network: Network, case: Case) -> np.ndarray:
    """Mask of the units whose output an outage has set. They take no part in the response."""
    unit, is_held = network.unit, np.zeros(len(network.unit), dtype=bool)
    if len(at := np.flatnonzero((unit.pmin == unit.pmax)[: unit.n_gen])):
        for limit in ("pmin", "pmax"):
            is_held[at] |= case.gen[limit].to_numpy()[unit.row[at]] / case.base_mva != unit.pmax[at]
    return is_held


def _has_a_purpose(intact: Network, after: Network) -> np.ndarray:
    """Mask of the buses whose island has a load, or something that a DC line can serve."""
    island, unit = after.bus.island, after.unit

    def in_island(buses: np.ndarray, labels: np.ndarray = island) -> np.ndarray:
        return np.bincount(labels[buses], minlength=len(labels))[labels]

    loads = np.append(np.flatnonzero(after.bus.load), unit.bus[is_load(after)])
    units, dc_ends = in_island(unit.bus), in_island(unit.bus[unit.n_gen :])
    useful = (in_island(loads) > 0) | ((dc_ends > 0) & (units > 1))
    # Where there never was a load, the part with the reference bus is not the one cut off.
    was_idle = in_island(np.flatnonzero(useful), intact.bus.island) == 0
    return useful | (was_idle & (units > 0) & (in_island(intact.bus.reference) > 0))


def is_load(network: Network) -> np.ndarray:
    """Mask of the units that are dispatchable loads."""
    unit = network.unit
    return is_dispatchable_load(unit.pmin, unit.pmax) & (np.arange(len(unit)) < unit.n_gen)


def shares(network: Network, case: Case) -> np.ndarray:
    """Each unit's share of its island's Δ. They add up to 1, or to 0 where there is no supply.

    An island goes by the first of these that it has: `participation`, pmax − pmin, pmax,
    generators at a reference bus, a DC line. Dispatchable loads need a `participation`.
    """
    unit, gens = network.unit, slice(network.unit.n_gen)
    island, share = network.bus.island[unit.bus], np.zeros(len(unit))
    is_open = np.ones(unit.n_gen, dtype=bool)
    for weight in _weights(network, case):
        share[gens] += is_open * np.maximum(weight, 0.0)
        if not (is_open := np.bincount(island, share)[island[gens]] == 0).any():
            break
    share = with_dc_supply(network, share)
    total = np.bincount(island, share)[island]
    return share / np.where(total > 0, total, 1.0)


def _weights(network: Network, case: Case) -> Iterator[np.ndarray]:
    """Of the generators, in the order of `shares`. Each is only worked out if it is needed."""
    unit, gens = network.unit, slice(network.unit.n_gen)
    if "participation" in case.gen.columns:
        given = optional_column(case.gen, "participation", 0.0)[unit.row[gens]]
        yield given * ~is_output_held(network, case)[gens]
    pmin, pmax = unit.pmin[gens], unit.pmax[gens]
    if not np.isfinite(pmax - pmin).all():
        reach = max(np.hypot(case.bus["pd"], case.bus["qd"]).sum() / case.base_mva, 1.0)
        pmin, pmax = np.nan_to_num([pmin, pmax], posinf=reach, neginf=-reach)
    yield (pmax - pmin) * ~is_load(network)[gens]
    yield pmax * ~is_output_held(network, case)[gens]
    yield case.bus["type"].to_numpy()[network.bus.row[unit.bus[gens]]] == REFERENCE_BUS


def with_dc_supply(network: Network, share: np.ndarray) -> np.ndarray:
    """An island in which no unit has a share is balanced by a DC line from one that is supplied."""
    if not len(network.unit.dc_from):
        return share
    unit, share = network.unit, share.copy()
    island = network.bus.island[unit.bus]
    near, far = np.append(unit.dc_to, unit.dc_from), np.append(unit.dc_from, unit.dc_to)
    while len(near):
        is_supplied = np.bincount(island, share)[island] > 0
        if not len(ends := near[~is_supplied[near] & is_supplied[far]]):
            break
        share[ends[0]] = 1.0
    return share


def supplied_part(network: Network, share: np.ndarray) -> Network:
    """Without the islands in which no unit has a share."""
    island = network.bus.island
    buses = np.bincount(island[network.unit.bus], share, len(island))[island] > 0
    if buses.all():
        return network
    return part(network, buses, np.ones(len(network.branch), bool), np.ones(len(share), bool))
