"""How `runpp` and `runopp` operate a net: its set points, its slack and its loads."""

import numpy as np
import pandas as pd

from cycleopf.formats.converting import NO_VMAX, NO_VMIN, note
from cycleopf.formats.pandapower.converter import Conversion
from cycleopf.formats.pandapower.elements import column, flag, names, optional
from cycleopf.schema import ISOLATED_BUS

# Our column -> that of a load, and the power that it is a share of.
SHARES = {
    "p_current": ("const_i_p_percent", "p_mw"),
    "q_current": ("const_i_q_percent", "q_mvar"),
    "p_impedance": ("const_z_p_percent", "p_mw"),
    "q_impedance": ("const_z_q_percent", "q_mvar"),
}
_USUAL_WEIGHTS = {"ext_grid": 1.0, "gen": 0.0, "xward": 0.0}  # the kinds that hold a voltage
_ROUNDING = 1e-9


def is_distributed(conversion: Conversion) -> bool:
    return bool(conversion.options.get("distributed_slack"))


def unit_rules(
    conversion: Conversion, gen: pd.DataFrame, bus: pd.DataFrame
) -> dict[str, pd.Series]:
    """The optional columns of `gen` that say something. `gen` has `kind` and `element`."""
    rules = {
        "participation": _participation(conversion, gen),
        "regulates": pd.Series(0.0, gen.index).mask(gen["kind"].isin(_USUAL_WEIGHTS)),
        "fixed_vg": pd.Series(1.0, gen.index).where(_is_fixed(conversion, gen, bus)),
    }
    return {name: values for name, values in rules.items() if values.notna().any()}


def _of_units(gen: pd.DataFrame, by_kind: dict[str, pd.Series], otherwise: object) -> pd.Series:
    units = zip(gen["kind"], gen["element"], strict=True)
    values = [by_kind[kind][index] if kind in by_kind else otherwise for kind, index in units]
    return pd.Series(values, gen.index, type(otherwise))


def _participation(conversion: Conversion, gen: pd.DataFrame) -> pd.Series:
    """Only if the user has asked for a distributed slack, or has given weights for one."""
    net = conversion.original
    given = {k: optional(net[k], "slack_weight").fillna(w) for k, w in _USUAL_WEIGHTS.items()}
    weight = _of_units(gen, given, 0.0)
    is_given = (weight != gen["kind"].map(_USUAL_WEIGHTS).fillna(0.0)).any() and weight.min() >= 0
    if not (is_given or is_distributed(conversion)):
        return weight * np.nan
    conversion.notes += note(
        "Unlike in runpp, an xward takes its share of the slack behind its impedance",
        gen["name"][(gen["kind"] == "xward") & (weight > 0)],
    )
    return weight


def _is_fixed(conversion: Conversion, gen: pd.DataFrame, bus: pd.DataFrame) -> pd.Series:
    """Of the set points at one bus, the last counts."""
    net = conversion.original
    is_free = {kind: flag(net[kind], "controllable", kind == "gen") for kind in ("ext_grid", "gen")}
    fixed = gen[~_of_units(gen, is_free, True) | (gen["kind"] == "xward")]
    at = bus.loc[fixed["bus"]].set_axis(fixed.index)
    vg = fixed["vg"].groupby(fixed["bus"])
    overrules = (fixed["vg"] - fixed["vg"].clip(at["vmin"], at["vmax"])).abs() > _ROUNDING
    overrules |= vg.diff().abs() > _ROUNDING
    is_open = ((bus["vmin"] == NO_VMIN) | (bus["vmax"] == NO_VMAX)) & (bus["type"] != ISOLATED_BUS)
    is_open &= bus.index.isin(net.bus.index) & ~bus.index.isin(fixed["bus"])
    conversion.notes += note(
        "As in runopp, buses without voltage limits may take 0 to 2 p.u.",
        names("bus", bus.index[is_open]),
    )
    conversion.notes += note(
        "As in runopp, the vm_pu of an element that is not controllable overrules the other "
        "limits and set points of its bus",
        fixed["name"][overrules & (at["type"] != ISOLATED_BUS)],
    )
    counts = (fixed["vg"] - vg.transform("last")).abs() <= _ROUNDING
    return counts.reindex(gen.index, fill_value=False)


def load_shares(conversion: Conversion, bus: pd.DataFrame) -> dict[str, pd.Series]:
    """`runpp` applies the plain mean of the loads' shares to all the power of their bus."""
    load = conversion.live("load")
    own = pd.DataFrame({name: column(load, SHARES[name][0], 0.0) / 100 for name in SHARES})
    if not (conversion.options.get("voltage_depend_loads", True) and own.any(axis=None)):
        return {}
    # Of buses that a switch joins, the one counts that its loop over this set comes to last.
    order = list(set(conversion.original.load["bus"]))
    means = own.groupby(load["bus"]).mean().reindex(order).dropna()
    means = means.groupby(conversion.bus_numbers(means.index)).last()
    shares = means.reindex(bus.index, fill_value=0.0)

    at, is_free = conversion.bus_numbers(load["bus"]), flag(load, "controllable", False)
    differs = pd.Series(False, bus.index)
    for name, (_, power) in SHARES.items():
        drawn = (column(load, power) * column(load, "scaling", 1.0)).mask(is_free, 0.0)
        meant = (own[name] * drawn).groupby(at).sum().reindex(bus.index, fill_value=0.0)
        differs |= ~np.isclose(meant, shares[name] * bus[f"{name[0]}d"])
    conversion.notes += note(
        "Unlike in runopp, loads depend on the voltage in an optimal power flow too",
        names("load", own.index[own.any(axis=1) & ~is_free]),
    )
    conversion.notes += note(
        "As in runpp, the plain mean of the loads' voltage-dependent shares applies to all that is "
        "fixed at their bus, sgens included",
        names("bus", bus.index[differs]),
    )
    _note_controllable(conversion, shares.index[shares.any(axis=1)])
    return {name: shares[name] for name in SHARES if shares[name].any()}


def _note_controllable(conversion: Conversion, dependent: pd.Index) -> None:
    constant = []
    for kind in ("load", "sgen", "storage"):
        table = conversion.live(kind)
        is_there = np.isin(conversion.bus_numbers(table["bus"]), dependent)
        constant += names(kind, table.index[flag(table, "controllable", False) & is_there])
    conversion.notes += note(
        "Unlike in runpp, the power of a controllable element does not depend on the voltage",
        constant,
    )
