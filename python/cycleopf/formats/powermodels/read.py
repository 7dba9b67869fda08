"""PowerModels network data to tables, with the meaning that its `solve_opf` gives it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats.converting import JUST_ABOVE_ZERO_MW, note
from cycleopf.formats.dispatchable import keeps_power_factor
from cycleopf.formats.powermodels.constraints import read_constraints
from cycleopf.formats.powermodels.costs import reactive_costs, read_costs
from cycleopf.formats.powermodels.equipment import (
    CURRENTS,
    add_closed_switches,
    apply_current_ratings,
    limit_storage_currents,
)
from cycleopf.formats.powermodels.keys import (
    FULL_TURN,
    GEN_POWERS,
    LINK_KEYS,
    RAMPS,
    RATINGS,
)
from cycleopf.formats.powermodels.multinetwork import as_time_series
from cycleopf.formats.powermodels.ranges import with_ranges
from cycleopf.formats.powermodels.read_series import read_periods
from cycleopf.formats.powermodels.rules import read_rules
from cycleopf.formats.powermodels.source import Components, Source, labelled, lenient_numbers
from cycleopf.formats.powermodels.storage import read_storage
from cycleopf.formats.tables import Tables, numbered
from cycleopf.formats.uses import error_about, raise_unless_forgivable
from cycleopf.schema import (
    BRANCH,
    BUS,
    DCLINE,
    FLOW_LIMITS,
    GEN,
    ISOLATED_BUS,
    REFERENCE_BUS,
    Defaults,
)

_UNSUPPORTED = {"convdc": "a converter of a DC grid", "branchdc": "a branch of a DC grid"}
_READ = (
    "bus", "load", "shunt", "gen", "branch", "dcline", "storage", "switch", "ne_branch",
    "time_series",
)  # fmt: skip
_DESCRIPTIVE = ("area", "areas", "zone", "zones", "owner", "busdc", "user_defined_params")
# Key -> default. Limits must be present; null, as PowerModels writes Inf, is no limit.
_BUS: Defaults = {
    "bus_type": None, "vmin": None, "vmax": None, "vm": 1.0, "va": 0.0, "base_kv": 0.0,
    "area": 1, "zone": 1,
}  # fmt: skip
_GEN: Defaults = {"gen_bus": None, "gen_status": 1} | {
    key: default for key, default in GEN.items() if key not in ("bus", "status")
}
_ENDS: Defaults = {"f_bus": None, "t_bus": None, "br_status": 1}
_BRANCH: Defaults = _ENDS | dict.fromkeys([*RATINGS, *CURRENTS, "angmax"], math.inf) | {
    "br_r": None, "br_x": None, "g_fr": 0.0, "b_fr": 0.0, "g_to": 0.0, "b_to": 0.0,
    "tap": 1.0, "shift": 0.0, "angmin": -math.inf,
}  # fmt: skip
_DC_POWERS: Defaults = dict.fromkeys(["pf", "pt", "qf", "qt", "loss0"], 0.0) | {
    f"{power}{side}{end}": None for power in "pq" for side in ("min", "max") for end in "ft"
}
_DCLINE: Defaults = _ENDS | _DC_POWERS | {"loss1": 0.0, "vf": 1.0, "vt": 1.0}
_SWITCH: Defaults = {"f_bus": None, "t_bus": None, "status": 1, "state": 1} | dict.fromkeys(
    ["thermal_rating", "current_rating"], math.inf
)


def is_powermodels(mapping: Mapping[str, Any]) -> bool:
    """Whether a dict is PowerModels data rather than PYPOWER's matrices."""
    return any(isinstance(mapping.get(key), Mapping) for key in ("bus", "nw", "it"))


def from_powermodels(mapping: Mapping[str, Any], name: str, path: str | None = None) -> Tables:
    """Read one network, per unit or in mixed units, and list every error at once."""
    mapping, differences = as_time_series(mapping, path or name)
    source = Source(mapping, path or name)
    _account_for_other_tables(source)
    gens, dclines = source.components("gen"), source.components("dcline")
    bus, (branch, currents) = _buses(source), _branches(source)
    storage, storage_currents = read_storage(source, bus.index)
    if (flow_limit := mapping.get("flow_limit", "apparent")) not in FLOW_LIMITS:
        source.errors.append(
            f'flow_limit must be "apparent", "current" or "active", not {flow_limit!r:.40}'
        )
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
        storage=storage,
    )
    if source.is_pandapowers:
        _undo_pandapowers_export(source, tables)
    tables.constraint = read_constraints(source, tables)
    switch = source.numbers("switch", _closed_switches(source), _SWITCH)
    raise_unless_forgivable(source.place, source.errors)

    read_rules(source, tables)
    apply_current_ratings(tables, currents, source.errors)
    limit_storage_currents(tables, storage_currents, source.errors)
    switch[["thermal_rating", "current_rating"]] *= source.megawatts
    add_closed_switches(tables, switch, source.errors)
    errors, source.errors = source.errors, differences
    periods = read_periods(source, tables)
    tables.periods = None if source.errors else periods
    errors += [error_about("periods", error) for error in source.errors]
    raise_unless_forgivable(source.place, errors)
    tables.notes, tables.reader_errors = (*source.notes, *tables.notes), tuple(errors)
    return tables


def _closed_switches(source: Source) -> Components:
    items = source.components("switch").items()
    return {k: item for k, item in items if item.get("status") != 0 and item.get("state") != 0}


def _account_for_other_tables(source: Source) -> None:
    for kind, what in _UNSUPPORTED.items():
        for index, item in source.components(kind).items():
            if item.get("status", 1) != 0:
                source.errors.append(
                    f"{kind} {index}: {what} is not supported; remove it or set status to 0"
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
    gen.loc[keeps_power_factor(gen) & ~held, "pmax"] = JUST_ABOVE_ZERO_MW
    shares = lenient_numbers(items, {"participation": None}).dropna(axis=1, how="all")
    return labelled(gen[list(GEN)].join(shares), items, "gen")


def _branches(source: Source) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The branches, and their current ratings."""
    items = source.components("branch")
    given = _links(source, "branch", items, _BRANCH)
    given[RATINGS + CURRENTS] = given[RATINGS + CURRENTS].replace(0.0, np.inf) * source.megawatts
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
    return labelled(branch, items, "branch"), numbered(given[CURRENTS], "branch")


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
