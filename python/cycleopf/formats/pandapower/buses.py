"""The converter's buses, with their voltage limits and the set points of a power flow."""

import numpy as np
import pandas as pd

from cycleopf.formats.converting import NO_VMAX, NO_VMIN, note
from cycleopf.formats.pandapower.converter import Conversion
from cycleopf.formats.pandapower.elements import column, names, optional, working
from cycleopf.schema import BUS, PQ_BUS, PV_BUS


def bus_table(conversion: Conversion) -> pd.DataFrame:
    numbers = pd.Index(conversion.numbers, name="bus")
    bus = pd.DataFrame(conversion.ppc["bus"][:, 1:13], columns=list(BUS), index=numbers)
    bus = bus[numbers >= 0].sort_index().astype(dict.fromkeys(["type", "area", "zone"], np.int64))
    _limit_voltages(conversion, bus)
    _add_unbalanced_elements(conversion, bus)
    line = conversion.live("dcline", "from_bus", "to_bus")
    for end in ("from", "to"):  # runpp puts a generator at either end
        for at, vm in zip(
            conversion.bus_numbers(line[f"{end}_bus"]),
            column(line, f"vm_{end}_pu", 1.0),
            strict=True,
        ):
            if bus.at[at, "type"] == PQ_BUS:
                bus.loc[at, ["type", "vm"]] = PV_BUS, vm
    name = conversion.original.bus["name"].map(str, na_action="ignore")
    return bus.assign(name=name).fillna({"name": ""})


def _limit_voltages(conversion: Conversion, bus: pd.DataFrame) -> None:
    """The tightest limits of all that meet at one bus."""
    original = conversion.original
    gen = working(original, "gen")
    limited = pd.concat([original.bus.assign(bus=original.bus.index), gen], ignore_index=True)
    at = conversion.bus_numbers(limited["bus"])
    own = np.unique(at)
    bus.loc[own, "vmin"] = column(limited, "min_vm_pu", NO_VMIN).groupby(at).max()
    bus.loc[own, "vmax"] = column(limited, "max_vm_pu", NO_VMAX).groupby(at).min()
    if len(conversion.net.xward):
        inner = conversion.bus_numbers(conversion.net._pd2ppc_lookups["aux"]["xward"])
        bus.loc[inner, ["vmin", "vmax"]] = NO_VMIN, NO_VMAX
    for side, tightest in (("min", "max"), ("max", "min")):
        after = optional(original.bus, f"{side}_vm_nminus1_pu")
        if after.notna().any():
            by_bus = after.groupby(conversion.bus_numbers(after.index))
            bus[f"v{side}_outage"] = by_bus.agg(tightest)


def _add_unbalanced_elements(conversion: Conversion, bus: pd.DataFrame) -> None:
    summed = []
    for kind, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        table = conversion.live(kind)
        summed += names(kind, table.index)
        for load, power in (("pd", "p_{}_mw"), ("qd", "q_{}_mvar")) if len(table) else ():
            phases = table[[power.format(phase) for phase in "abc"]].astype(float)
            total = phases.sum(axis=1) * column(table, "scaling", 1.0)
            by_bus = total.groupby(conversion.bus_numbers(table["bus"])).sum()
            bus.loc[by_bus.index, load] += sign * by_bus
    conversion.notes += note(
        "As in runpp, the phases of unbalanced elements are summed into a balanced power", summed
    )
