"""Whatever the converter dispatches, as generators and storage units."""

import copy
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats.converting import JUST_ABOVE_ZERO_MW, note
from cycleopf.formats.dispatchable import keeps_power_factor
from cycleopf.formats.pandapower.converter import Conversion
from cycleopf.formats.pandapower.costs import priced
from cycleopf.formats.pandapower.elements import flag, names, optional
from cycleopf.formats.pandapower.operation import is_distributed
from cycleopf.formats.tables import empty_table
from cycleopf.schema import GEN, PQ_BUS, PV_BUS, STORAGE

_LIMITS = ["pmin", "pmax", "qmin", "qmax"]
_NO_LIMIT_MW = 1e9  # what the converter puts where a limit is missing


def unit_elements(net: Any) -> list[tuple[str, int]]:
    """The kind and the index in a converted net of each row of its generator matrix."""
    return [
        (kind, index)
        for group in net._gen_order
        for kind in [group.removesuffix("_controllable")]
        for index in net[kind].index[net._is_elements[group]]
    ]


def unit_table(conversion: Conversion, bus: pd.DataFrame) -> pd.DataFrame:
    """Generator columns, `kind` and `element`, under the rows of the converter's matrix."""
    net, ppc = conversion.net, conversion.ppc
    unit = pd.DataFrame(ppc["gen"][:, : len(GEN)], columns=list(GEN))
    unit["bus"], unit["status"] = conversion.numbers[unit["bus"].astype(np.int64)], 1
    unit["mbase"] = unit["mbase"].fillna(ppc["baseMVA"])
    absent = unit[_LIMITS].abs() >= _NO_LIMIT_MW
    unit[_LIMITS] = unit[_LIMITS].mask(absent, np.copysign(np.inf, unit[_LIMITS])) + 0.0
    sources = unit_elements(net)
    unit[["kind", "element"]] = pd.DataFrame(sources, columns=["kind", "element"])
    unit["name"] = [f"{kind} {index}" for kind, index in sources]

    rows = unit.index[unit["kind"] == "gen"]
    gens = net.gen.loc[unit.loc[rows, "element"]].set_axis(rows)
    unit.loc[rows, "pg"] = (gens["p_mw"] * gens["scaling"]).astype(float)
    fixed = rows[~flag(gens, "controllable", True)]
    unit.loc[fixed, "pmin"] = unit.loc[fixed, "pmax"] = unit.loc[fixed, "pg"]
    # A power flow takes a bus's voltage from any of its generators.
    at = bus.loc[unit["bus"]].set_axis(unit.index)
    follows = unit["kind"].isin(["sgen", "load", "storage"]) & (at["type"] != PQ_BUS)
    unit["vg"] = unit["vg"].mask(follows, at["vm"])
    unit.loc[keeps_power_factor(unit), "pmax"] = JUST_ABOVE_ZERO_MW

    is_stand_in = (unit["kind"] == "gen") & ~unit["element"].isin(conversion.original.gen.index)
    unit = unit[~is_stand_in].copy()
    _hold_further_slacks(conversion, unit, bus)
    unlimited = np.isinf(unit[_LIMITS]).any(axis=1) & ~unit["kind"].isin(["ext_grid", "xward"])
    conversion.notes += note("Missing power limits are taken as none", unit["name"][unlimited])
    return unit


def _hold_further_slacks(conversion: Conversion, unit: pd.DataFrame, bus: pd.DataFrame) -> None:
    """runopp frees the angles of an island's further slacks, and runpp holds them.

    With runpp's output as their set point, another program's power flow finds runpp's voltages.
    """
    from pandapower import LoadflowNotConverged, runpp

    gen = conversion.original.gen
    slack_gens = names("gen", gen.index[flag(gen, "slack", False)])
    is_slack = (unit["kind"] == "ext_grid") | unit["name"].isin(slack_gens)
    further = unit[is_slack & (bus.loc[unit["bus"], "type"].to_numpy() == PV_BUS)]
    if further.empty:
        return
    conversion.notes += note(
        "As in runopp, only the first slack of an island holds its angle; free are", further["name"]
    )
    if is_distributed(conversion):  # then runpp frees them too
        return
    bus.loc[further["bus"], "flow_reference"] = 1.0
    net = copy.deepcopy(conversion.original)
    net.user_pf_options = {}
    depends = bool(conversion.options.get("voltage_depend_loads", True))
    with suppress(LoadflowNotConverged, UserWarning):  # it raises this for clashing set points
        runpp(net, numba=False, voltage_depend_loads=depends)
        for row, kind, element in further[["kind", "element"]].itertuples(name=None):
            unit.loc[row, "pg"] = net[f"res_{kind}"].at[element, "p_mw"]


def storage_table(conversion: Conversion, unit: pd.DataFrame) -> pd.DataFrame:
    """The units that `storage` can hold. It counts energy from `min_e_mwh`, and has no costs."""
    unit = unit[unit["kind"] == "storage"]
    if unit.empty:
        return empty_table("storage")
    given = conversion.original.storage.loc[unit["element"]].set_axis(unit.index)
    empty, full = optional(given, "min_e_mwh").fillna(0.0), optional(given, "max_e_mwh")
    energy = optional(given, "soc_percent") / 100 * full - empty
    storage = pd.DataFrame(STORAGE, index=unit.index).assign(
        bus=unit["bus"],
        ps=0.0 - unit["pg"],
        qs=0.0 - unit["qg"],
        energy=energy.clip(0.0, full - empty),
        energy_rating=full - empty,
        charge_rating=0.0 - unit["pmin"],
        discharge_rating=unit["pmax"].replace(JUST_ABOVE_ZERO_MW, 0.0),
        qmin=0.0 - unit["qmax"],
        qmax=0.0 - unit["qmin"],
        name=unit["name"],
    )
    rates = storage[["charge_rating", "discharge_rating"]]
    has_energy = energy.notna() & (full > empty)
    fits = has_energy & ((rates >= 0) & (rates < np.inf)).all(axis=1)
    fits &= ~unit["element"].isin(priced(conversion.original, "storage"))
    conversion.notes += note(
        "Unlike in runopp, storage keeps within its energy, without losses and for one hour "
        "in `solve`",
        unit["name"][fits],
    )
    conversion.notes += note(
        "A soc_percent outside min_e_mwh to max_e_mwh is moved to the nearer one",
        unit["name"][fits & ~np.isclose(energy, storage["energy"])],
    )
    conversion.notes += note(
        "As in runopp, a battery's energy is unlimited if it has a cost, no soc_percent or "
        "capacity, or no finite range of power that includes 0",
        unit["name"][~fits],
    )
    return storage[fits]
