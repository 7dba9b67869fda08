"""Notes on what a net holds that the converter passes over, or fills in."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cycleopf.formats.converting import note
from cycleopf.formats.pandapower.converter import Conversion
from cycleopf.formats.pandapower.elements import flag, names, optional, working
from cycleopf.formats.tables import Tables
from cycleopf.schema import ISOLATED_BUS

_INJECTIONS = (
    "load", "motor", "asymmetric_load", "ward", "xward", "storage", "gen", "sgen", "asymmetric_sgen"
)  # fmt: skip
_WINDINGS = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
# The options of runpp that change its answer, each with the value that is used here.
_OPTIONS = {
    "calculate_voltage_angles": True, "trafo_model": "t", "trafo3w_losses": "hv",
    "switch_rx_ratio": 2, "consider_line_temperature": False, "tdpf": False,
    "neglect_open_switch_branches": False, "enforce_p_lims": False,
    "enforce_q_lims": False, "trafo_loading": "current",
}  # fmt: skip


def omissions(conversion: Conversion, tables: Tables) -> Iterator[str]:
    net = conversion.original
    yield from _unsupplied(conversion)
    yield from note("Controllers do not run", names("controller", working(net, "controller").index))
    options = conversion.options
    yield from note(
        "As in runopp, user_pf_options are not applied",
        (key for key, used in _OPTIONS.items() if options.get(key, used) != used),
    )
    yield from _clipped_sgens(conversion)
    line = conversion.live("dcline", "from_bus", "to_bus")
    yield from note(
        "As in runopp, a DC line with a p_mw of 0 can only send from its to_bus",
        names("dcline", line.index[line["p_mw"] == 0]),
    )
    yield from _ratings(conversion, tables)
    yield from _inner_voltage_limits(conversion, tables)
    yield from _characteristics(conversion)


def _unsupplied(conversion: Conversion) -> list[str]:
    net = conversion.original
    switched_on = working(net, "bus").index
    dropped, load_mw = [], 0.0
    for kind in _INJECTIONS:
        table = working(net, kind)
        table = table[table["bus"].isin(switched_on) & ~conversion.is_live(table["bus"])]
        dropped += names(kind, table.index)
        if kind == "load":
            load_mw = (table["p_mw"] * table["scaling"]).sum()
    return note(
        "As in runopp, parts without a connection to an ext_grid or slack gen are switched off, "
        f"with {load_mw:,.6g} MW of load",
        dropped,
    )


def _clipped_sgens(conversion: Conversion) -> list[str]:
    sgen = conversion.live("sgen")
    sgen = sgen[~flag(sgen, "controllable", False)]
    outside = flag(sgen, "reactive_capability_curve", False)
    for power in ("p_mw", "q_mvar"):
        value = optional(sgen, power)
        outside |= value < optional(sgen, f"min_{power}")
        outside |= value > optional(sgen, f"max_{power}")
    return note(
        "As in runopp but not in runpp, fixed sgens are clipped to their own limits",
        names("sgen", sgen.index[outside]),
    )


def _ratings(conversion: Conversion, tables: Tables) -> Iterator[str]:
    net, branch = conversion.original, tables.branch
    live = tables.bus.index[tables.bus["type"] != ISOLATED_BUS]
    branch = branch[
        (branch["status"] > 0) & branch["from_bus"].isin(live) & branch["to_bus"].isin(live)
    ]
    element = branch["name"].astype(str).str.removesuffix(" hv")
    unrated, rated = element[branch["rate_a"] == np.inf], element[branch["rate_a"] < np.inf]
    yield from note(
        "As in runopp, lines and transformers without a max_loading_percent have no limit, "
        "but a power flow checks them at 100%",
        unrated[unrated.str.fullmatch(r"(line|trafo|trafo3w) \S+")],
    )
    switch = net.switch[flag(net.switch, "closed", True)]
    yield from note(
        "As in runopp, the in_ka of a switch is no limit",
        names("switch", switch.index[optional(switch, "in_ka") > 0]),
    )
    yield from note(
        "As in runopp, the sn_mva of an impedance is also its rating",
        rated[rated.str.startswith("impedance")],
    )
    off_nominal = []
    for kind, sides in _WINDINGS.items():
        table = net[kind]
        for side in sides:
            bus_kv = net.bus["vn_kv"].reindex(table[f"{side}_bus"]).to_numpy(float)
            differs = ~np.isclose(optional(table, f"vn_{side}_kv"), bus_kv, rtol=1e-3)
            off_nominal += names(kind, table.index[differs])
    yield from note(
        "As in runopp, a transformer's current limit is taken at the vn_kv of its buses, so "
        "loading_percent misses max_loading_percent where its own voltages differ",
        rated[rated.isin(off_nominal)],
    )


def _inner_voltage_limits(conversion: Conversion, tables: Tables) -> list[str]:
    """The limits that the converter invents, where they are tighter than a neighbour's."""
    bus, branch = tables.bus, tables.branch
    branch = branch[(branch["status"] > 0) & ~branch["name"].astype(str).str.startswith("xward")]
    tighter = np.zeros(len(branch), bool)
    for inner, outer in (("from_bus", "to_bus"), ("to_bus", "from_bus")):
        own, other = (bus.loc[branch[end]].set_axis(branch.index) for end in (inner, outer))
        is_inner = (branch[inner] > conversion.net.bus.index.max()) & (own["type"] != ISOLATED_BUS)
        tighter |= (
            is_inner & ((own["vmin"] > other["vmin"]) | (own["vmax"] < other["vmax"]))
        ).to_numpy()
    return note(
        "As in runopp, an open end keeps within 0.9 to 1.1 p.u., and a star point within the "
        "limits of its hv bus",
        (" ".join(name.split()[:2]) for name in branch["name"][tighter]),
    )


def _characteristics(conversion: Conversion) -> Iterator[str]:
    net = conversion.original
    ignored, misread = [], []
    for kind in _WINDINGS:
        table = working(net, kind)
        if "tap_dependency_table" not in table:
            continue
        tabled = flag(table, "tap_dependency_table", False)
        ignored += names(kind, table.index[flag(table, "tap_dependent_impedance", False) & ~tabled])
        if tabled.any():
            wanted = table.loc[tabled, ["id_characteristic_table", "tap_pos"]].astype(float)
            known = net.trafo_characteristic_table[["id_characteristic", "step"]].astype(float)
            absent = ~pd.MultiIndex.from_frame(wanted).isin(pd.MultiIndex.from_frame(known))
            shared = wanted.groupby("id_characteristic_table")["tap_pos"].transform("nunique") > 1
            misread += names(kind, wanted.index[absent | shared])
    yield from note(
        "As in pandapower, tap_dependent_impedance has no effect beside a column "
        "tap_dependency_table",
        ignored,
    )
    yield from note(
        "pandapower takes wrong values from a trafo_characteristic_table that lacks the tap_pos, "
        "or that transformers at different positions share, and those values are used",
        misread,
    )
