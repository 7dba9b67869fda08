"""The converter's buses, with their voltage limits and the set points of a power flow."""

import numpy as np
import pandas as pd

from cycleopf.formats.converting import note
from cycleopf.formats.pandapower.converter import Conversion
from cycleopf.formats.pandapower.elements import column, flag, names, working
from cycleopf.schema import BUS, ISOLATED_BUS, PQ_BUS, PV_BUS

_LOWEST, _HIGHEST = 0.0, 2.0  # pandapower's voltage limits where a net has none
_ROUNDING = 1e-9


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
    net, original = conversion.net, conversion.original
    gen, grid = working(original, "gen"), working(original, "ext_grid")

    # The tightest limits of all that meet at one bus.
    limited = pd.concat([original.bus.assign(bus=original.bus.index), gen], ignore_index=True)
    at = conversion.bus_numbers(limited["bus"])
    own = np.unique(at)
    bus.loc[own, "vmin"] = column(limited, "min_vm_pu", _LOWEST).groupby(at).max()
    bus.loc[own, "vmax"] = column(limited, "max_vm_pu", _HIGHEST).groupby(at).min()

    held = {
        "ext_grid": grid[~flag(grid, "controllable", False)],
        "gen": gen[~flag(gen, "controllable", True)],
    }
    if len(net.xward):
        held["xward"] = net.xward.assign(bus=net._pd2ppc_lookups["aux"]["xward"])
    overruling = []
    for kind, table in held.items():
        numbers = conversion.bus_numbers(table["bus"])
        for name, number, vm in zip(names(kind, table.index), numbers, table["vm_pu"], strict=True):
            state, low, high = bus.loc[number, ["type", "vmin", "vmax"]]
            inside = low - _ROUNDING <= vm <= high + _ROUNDING
            if not inside and kind != "xward" and state != ISOLATED_BUS:
                overruling.append(name)
            bus.loc[number, ["vmin", "vmax"]] = vm
    live = bus.loc[own].query(f"type != {ISOLATED_BUS}")
    conversion.notes += note(
        "As in runopp, buses without voltage limits may take 0 to 2 p.u.",
        names("bus", live.index[(live["vmin"] == _LOWEST) | (live["vmax"] == _HIGHEST)]),
    )
    conversion.notes += note(
        "As in runopp, the vm_pu of an element that is not controllable overrules the other "
        "limits and set points of its bus",
        overruling,
    )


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
