"""PowerModels network data to tables, with the meaning that its `solve_opf` gives it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import raise_faults
from cycleopf.formats.converting import JUST_ABOVE_ZERO_MW, is_dispatchable_load, note
from cycleopf.formats.powermodels.constraints import read_constraints
from cycleopf.formats.powermodels.costs import reactive_costs, read_costs
from cycleopf.formats.powermodels.keys import (
    FULL_TURN,
    GEN_POWERS,
    LINK_KEYS,
    RAMPS,
    RATINGS,
    STORAGE_POWERS,
)
from cycleopf.formats.powermodels.ranges import with_ranges
from cycleopf.formats.powermodels.read_series import read_periods
from cycleopf.formats.powermodels.source import Components, Source, labelled, lenient_numbers
from cycleopf.formats.tables import Tables, empty_table
from cycleopf.schema import BRANCH, BUS, DCLINE, GEN, ISOLATED_BUS, REFERENCE_BUS, STORAGE, Defaults

# Table -> what it holds and the flags that take one of them out of the network when zero.
_UNSUPPORTED = {
    "switch": ("a closed switch", ["status", "state"]),
    "convdc": ("a converter of a DC grid", ["status"]),
    "branchdc": ("a branch of a DC grid", ["status"]),
}
_READ = ("bus", "load", "shunt", "gen", "branch", "dcline", "storage", "ne_branch", "time_series")
_DESCRIPTIVE = ("area", "areas", "zone", "zones", "owner", "busdc", "user_defined_params")
_CURRENTS = ["c_rating_a", "c_rating_b", "c_rating_c"]
# Key -> default. Limits must be present; null, as PowerModels writes Inf, is no limit.
_BUS: Defaults = {
    "bus_type": None, "vmin": None, "vmax": None, "vm": 1.0, "va": 0.0, "base_kv": 0.0,
    "area": 1, "zone": 1,
}  # fmt: skip
_GEN: Defaults = {"gen_bus": None, "gen_status": 1} | {
    key: default for key, default in GEN.items() if key not in ("bus", "status")
}
_ENDS: Defaults = {"f_bus": None, "t_bus": None, "br_status": 1}
_BRANCH: Defaults = _ENDS | dict.fromkeys([*RATINGS, *_CURRENTS, "angmax"], math.inf) | {
    "br_r": None, "br_x": None, "g_fr": 0.0, "b_fr": 0.0, "g_to": 0.0, "b_to": 0.0,
    "tap": 1.0, "shift": 0.0, "angmin": -math.inf,
}  # fmt: skip
_DC_POWERS: Defaults = dict.fromkeys(["pf", "pt", "qf", "qt", "loss0"], 0.0) | {
    f"{power}{side}{end}": None for power in "pq" for side in ("min", "max") for end in "ft"
}
_DCLINE: Defaults = _ENDS | _DC_POWERS | {"loss1": 0.0, "vf": 1.0, "vt": 1.0}
_STORAGE: Defaults = {"storage_bus": None, "current_rating": math.inf} | {
    key: default for key, default in STORAGE.items() if key != "bus"
}


def is_powermodels(mapping: Mapping[str, Any]) -> bool:
    """Whether a dict is PowerModels data rather than PYPOWER's matrices."""
    return any(isinstance(mapping.get(key), Mapping) for key in ("bus", "nw", "it"))


def from_powermodels(mapping: Mapping[str, Any], name: str, path: str | None = None) -> Tables:
    """Read one network, per unit or in mixed units, and list every error at once."""
    source = Source(mapping, path or name)
    _account_for_other_tables(source)
    gens, dclines = source.components("gen"), source.components("dcline")
    bus, (branch, flow_limit) = _buses(source), _branches(source)
    own_name = mapping.get("name")
    tables = Tables(
        name=own_name if isinstance(own_name, str) and own_name and not path else name,
        base_mva=source.base,
        bus=bus,
        gen=_generators(source, gens),
        branch=branch,
        gencost=read_costs(source, "gen", gens, source.megawatts),
        qcost=read_costs(source, "gen", reactive_costs(gens), 1.0, optional=True),
        dcline=_dclines(source, dclines),
        dclinecost=read_costs(source, "dcline", dclines, source.megawatts, optional=True),
        path=path,
        flow_limit=flow_limit,
        storage=_storage(source, bus.index),
    )
    if source.is_pandapowers:
        _undo_pandapowers_export(source, tables)
    tables.constraint = read_constraints(source, tables)
    if not source.errors:
        tables.periods = read_periods(source, tables)
    raise_faults(path or name, source.errors)
    tables.notes = tuple(source.notes)
    return tables


def _account_for_other_tables(source: Source) -> None:
    for kind, (what, flags) in _UNSUPPORTED.items():
        for index, item in source.components(kind).items():
            if all(item.get(flag, 1) != 0 for flag in flags):
                source.errors.append(
                    f"{kind} {index}: {what} is not supported; remove it or set {flags[0]} to 0"
                )
    candidates = source.components("ne_branch")
    source.note(
        "Candidate branches for network expansion are left out",
        "ne_branch",
        (index for index, item in candidates.items() if item.get("br_status", 1) != 0),
    )
    known = (*_READ, *_UNSUPPORTED, *_DESCRIPTIVE)
    others = [key for key, table in source.data.items() if isinstance(table, Mapping) and table]
    source.notes += note(
        "Tables that PowerModels does not define are not read",
        (key for key in others if key not in known),
    )


def _buses(source: Source) -> pd.DataFrame:
    items = source.components("bus")
    bus = source.numbers("bus", items, _BUS).rename(columns={"bus_type": "type"})
    bus["va"] *= source.degrees
    if not source.is_ours:
        _zero_the_references(source, bus)
    for kind, columns in (("load", ["pd", "qd"]), ("shunt", ["gs", "bs"])):
        at = f"{kind}_bus"
        schema: Defaults = {at: None, "status": 1} | dict.fromkeys(columns)
        parts = source.numbers(kind, source.components(kind), schema)
        for index, number in parts.loc[~parts[at].isin(bus.index), at].dropna().items():
            source.errors.append(f"{kind} {index}: there is no bus {number:.15g}")
        # An isolated bus keeps its load, as in MATPOWER, where it does not count either.
        counts = (parts["status"] != 0) | parts[at].isin(bus.index[bus["type"] == ISOLATED_BUS])
        totals = parts[counts].groupby(at)[columns].sum()
        bus[columns] = totals.reindex(bus.index, fill_value=0.0).to_numpy() * source.megawatts
    return labelled(with_ranges(source, "bus", items, bus[list(BUS)], ["bs"]), items, "bus")


def _zero_the_references(source: Source, bus: pd.DataFrame) -> None:
    """PowerModels holds each reference bus at angle 0, where a case holds it at its `va`."""
    angles = bus.loc[bus["type"] == REFERENCE_BUS, "va"]
    if angles.nunique() == 1:
        bus["va"] -= angles.iloc[0]
    else:
        bus.loc[angles.index, "va"] = 0.0
        source.note(
            "As in PowerModels, every reference bus is held at angle 0 and not at its va",
            "bus",
            angles.index[angles != 0],
        )


def _generators(source: Source, items: Components) -> pd.DataFrame:
    gen = source.numbers("gen", items, _GEN | {"mbase": source.base})
    gen[GEN_POWERS + RAMPS] = source.powers(gen[GEN_POWERS + RAMPS])
    gen["bus"], gen["status"] = gen["gen_bus"], (gen["gen_status"] != 0).astype(int)
    held = np.array([bool(item.get("constant_power_factor")) for item in items.values()], bool)
    gen.loc[is_dispatchable_load(gen) & ~held, "pmax"] = JUST_ABOVE_ZERO_MW
    shares = lenient_numbers(items, {"participation": None}).dropna(axis=1, how="all")
    return labelled(gen[list(GEN)].join(shares), items, "gen")


def _branches(source: Source) -> tuple[pd.DataFrame, str]:
    """The branches, and what their ratings limit."""
    items = source.components("branch")
    given = _links(source, "branch", items, _BRANCH)
    given[RATINGS], flow_limit = _ratings(source, given)
    angles = given[["angmin", "angmax"]] * source.degrees
    neither = (angles == 0).all(axis=1)
    turn = math.degrees(FULL_TURN) - 1e-3  # files round 2π to as few as six digits
    even = given["b_from"] == given["b_to"]
    branch = given.assign(
        b=(2 * given["b_from"]).where(even, 0.0),
        tap=given["tap"].replace(0.0, 1.0),
        shift=given["shift"] * source.degrees,
        angmin=angles["angmin"].mask(neither | (angles["angmin"] <= -turn), -np.inf),
        angmax=angles["angmax"].mask(neither | (angles["angmax"] >= turn), np.inf),
        b_from=given["b_from"].mask(even, 0.0),
        b_to=given["b_to"].mask(even, 0.0),
    )
    branch = with_ranges(source, "branch", items, branch[list(BRANCH)], ["tap", "shift"])
    return labelled(branch, items, "branch"), flow_limit


def _ratings(source: Source, given: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """A case has one kind of rating, so take a kind that every rated branch has."""
    rated = given[RATINGS + _CURRENTS].replace(0.0, np.inf) * source.megawatts
    power, current = (
        (rated[k] < np.inf) & (given["status"] != 0) for k in ("rate_a", "c_rating_a")
    )
    both, only_current = given.index[power & current], given.index[current & ~power]
    if only_current.empty:
        source.note("rate_a is the limit, and c_rating_a is not enforced", "branch", both)
        flow_limit = source.data.get("flow_limit", "apparent")
        if flow_limit not in ("apparent", "current", "active"):
            source.errors.append(
                f'flow_limit must be "apparent", "current" or "active", not {flow_limit!r:.40}'
            )
        return rated[RATINGS], flow_limit
    for index in given.index[power & ~current][:1]:
        source.errors.append(
            f"branch {only_current[0]}: c_rating_a alone is not supported while branch {index} "
            "has rate_a alone; give all rated branches the same kind of rating"
        )
    source.note("c_rating_a is the limit, and rate_a is not enforced", "branch", both)
    return rated[_CURRENTS].set_axis(RATINGS, axis=1), "current"


def _dclines(source: Source, items: Components) -> pd.DataFrame:
    given = _links(source, "dcline", items, _DCLINE)
    mw = source.powers(given[list(_DC_POWERS)])
    for index in given.index[given["loss1"] >= 1]:
        source.errors.append(f"dcline {index}: loss1 must be below 1")
    # The to-end limits bound pf too, through pt = loss0 - (1 - loss1) pf.
    low, high = ((mw["loss0"] - mw[key]) / (1 - given["loss1"]) for key in ("pmaxt", "pmint"))
    rounding, far = 1e-9 * source.base, source.unlimited_mw
    line = given.assign(
        pf=mw["pf"], pt=-mw["pt"], qf=-mw["qf"], qt=-mw["qt"], loss0=mw["loss0"],
        pmin=mw["pminf"].mask((low > mw["pminf"] + rounding) & (low > -far), low),
        pmax=mw["pmaxf"].mask((high < mw["pmaxf"] - rounding) & (high < far), high),
        qminf=-mw["qmaxf"], qmaxf=-mw["qminf"], qmint=-mw["qmaxt"], qmaxt=-mw["qmint"],
    )  # fmt: skip
    return labelled(line[list(DCLINE)], items, "dcline")


def _links(source: Source, kind: str, items: Components, schema: Defaults) -> pd.DataFrame:
    """Branches or DC lines, under our names."""
    table = source.numbers(kind, items, schema)
    table["br_status"] = (table["br_status"] != 0).astype(int)
    return table.rename(columns={key: column for column, key in LINK_KEYS.items()})


def _storage(source: Source, buses: pd.Index) -> pd.DataFrame:
    """With the meaning that `solve_opf_strg` gives it."""
    items = source.components("storage")
    if not items:
        return empty_table("storage")
    draft = lenient_numbers(items, _STORAGE)
    kept = (draft["status"] != 0) | _is_sound(draft, buses)
    items = {index: items[index] for index in draft.index[kept]}
    storage = source.numbers("storage", items, _STORAGE)
    working = storage["status"] != 0
    if source.is_pandapowers:
        source.errors += [
            f"storage {index}: storage that pandapower exported is not supported; pass the net"
            for index in storage.index[working]
        ]
    source.note(
        "As in PowerModels' storage problems, a storage unit's current_rating is not enforced",
        "storage",
        storage.index[working & (storage["current_rating"] < math.inf)],
    )
    storage[STORAGE_POWERS] = source.powers(storage[STORAGE_POWERS])
    storage = storage.assign(bus=storage["storage_bus"], status=working.astype(int))
    return labelled(storage[list(STORAGE)], items, "storage")


def _is_sound(storage: pd.DataFrame, buses: pd.Index) -> pd.Series:
    """An idle storage unit is kept only if its data could be used."""
    efficiencies = storage[["charge_efficiency", "discharge_efficiency"]]
    sizes = storage.filter(regex="energy|rating|^r$")
    return (
        storage.notna().all(axis=1)
        & storage["storage_bus"].isin(buses)
        & ((efficiencies > 0) & (efficiencies <= 1)).all(axis=1)
        & (sizes >= 0).all(axis=1)
    )


def _undo_pandapowers_export(source: Source, tables: Tables) -> None:
    """convert_pp_to_pm aims at a base of 1 MVA, but scales shunts and conductances wrongly."""
    if source.data.get("per_unit"):
        tables.bus[["gs", "bs"]] *= source.base
        tables.branch[["r", "x", "g_from", "g_to"]] *= source.base
        tables.branch[["b", "b_from", "b_to"]] /= source.base
    tables.flow_limit = "current"
    version = " 2.11 or later" if source.data.get("per_unit") else ""
    source.notes.append(
        f"The data is taken for an export of pandapower{version}, in MW and with currents as "
        "ratings; such an export loses DC lines and reactive costs, so the net itself is safer."
    )
