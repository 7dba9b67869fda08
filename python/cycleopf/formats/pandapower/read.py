"""A pandapower net to tables, through the converter that its own `runopp` uses."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import CaseError, raise_faults
from cycleopf.formats.converting import JUST_ABOVE_ZERO_MW, is_dispatchable_load
from cycleopf.formats.pandapower.costs import read_costs
from cycleopf.formats.tables import Tables
from cycleopf.schema import BRANCH, BUS, DCLINE, GEN

_UNSUPPORTED = {
    "storage": "storage",
    "svc": "a FACTS device (static var compensator)",
    "ssc": "a FACTS device (static synchronous compensator)",
    "tcsc": "a FACTS device (controlled series capacitor)",
    "asymmetric_load": "an unbalanced load",
    "asymmetric_sgen": "an unbalanced generator",
} | dict.fromkeys(
    ["vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "line_dc", "load_dc", "source_dc"],
    "a DC grid (a dcline can stand in for a two-terminal link)",
)
_NO_LIMIT_MW = 1e9  # what the converter puts where a limit is missing


@dataclass(frozen=True, eq=False)
class NetOrigin:
    """The converted copy of a net, and where the rows of our tables are in its matrices."""

    net: Any
    ppc: dict[str, Any]
    bus: pd.Series  # bus number -> row of ppc["bus"]
    gen: pd.DataFrame  # element, index; row k is row k - 1 of ppc["gen"]
    branch: pd.Series  # branch row -> row of ppc["branch"]
    dcline: pd.DataFrame  # the net's table; row k is its k-th row
    as_read: dict[str, pd.DataFrame]  # the columns that the net's own results rest on


def is_pandapower(obj: Any) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(obj).__mro__)


def from_pandapower(net: Any, name: str | None = None, path: str | None = None) -> Tables:
    """Convert a copy of `net`. docs/formats.md says where this departs from `runopp`."""
    name = name or str(net.get("name") or "pandapower net")
    place = path or name
    with pandapower_errors(place):
        raise_faults(place, list(_unsupported(net)))
        converted, ppc = _convert(net)
        numbers = _bus_numbers(converted, ppc)
        bus = _buses(net, converted, ppc, numbers)
        gen, elements = _generators(converted, ppc, numbers)
        branch, branch_rows = _branches(converted, ppc, numbers, bus)
        dcline = _dclines(net.dcline, numbers[converted._pd2ppc_lookups["bus"]])
        gencost, qcost, dclinecost = read_costs(net, elements, place)
    rows = pd.Series(np.flatnonzero(numbers >= 0), index=numbers[numbers >= 0])
    as_read = {
        "bus": bus[["pd", "qd", "gs", "bs"]].copy(),
        "gen": gen[["bus"]].copy(),
        "branch": branch[["from_bus", "to_bus"]].copy(),
        "dcline": dcline[["from_bus", "to_bus"]].copy(),
    }
    origin = NetOrigin(converted, ppc, rows, elements, branch_rows, net.dcline.copy(), as_read)
    base = float(ppc["baseMVA"])
    return Tables(name, base, bus, gen, branch, gencost, qcost, dcline, dclinecost, path, origin)


@contextmanager
def pandapower_errors(place: str) -> Iterator[None]:
    """pandapower reports a faulty net with whichever exception comes up first."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            yield
    except (CaseError, MemoryError):
        raise
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        raise CaseError(f"{place}: pandapower cannot convert the net ({reason})") from error


def _flag(table: pd.DataFrame, column: str, default: bool) -> pd.Series:
    if column not in table:
        return pd.Series(default, index=table.index, dtype=bool)
    return table[column].map(lambda value: default if pd.isna(value) else value).astype(bool)


def _column(table: pd.DataFrame, column: str, default: float) -> pd.Series:
    if column not in table:
        return pd.Series(default, index=table.index, dtype=float)
    return table[column].astype(float).fillna(default)


def _working(net: Any, kind: str) -> pd.DataFrame:
    table = net.get(kind, pd.DataFrame())
    return table[_flag(table, "in_service", True)]


def _unsupported(net: Any) -> Iterator[str]:
    if net.bus.empty:
        yield "the net has no buses"
    for kind, what in _UNSUPPORTED.items():
        for index in _working(net, kind).index:
            yield f"{kind} {index}: {what} is not supported; take it out of service"
    shares = _working(net, "load").filter(regex="^const_[zi]_").astype(float).fillna(0.0)
    for index in shares.index[(shares != 0).any(axis=1)]:
        yield f"load {index}: a voltage-dependent load is not supported; set its const_* to 0"
    link = _working(net, "impedance")
    for index in link.index[
        (link["rft_pu"] != link["rtf_pu"]) | (link["xft_pu"] != link["xtf_pu"])
    ]:
        yield f"impedance {index}: a series impedance that depends on direction is not supported"
    for kind in ("gen", "sgen"):
        units = _working(net, kind)
        curved = _flag(units, "reactive_capability_curve", False)
        for index in units.index[curved & _flag(units, "controllable", kind == "gen")]:
            yield f"{kind} {index}: a reactive_capability_curve is not supported; use fixed limits"


def _convert(original: Any) -> tuple[Any, dict[str, Any]]:
    """Run the converter without the costs, DC lines and voltage limits, which we read ourselves.

    It misplaces those when elements are out of service or not numbered from zero.
    """
    from pandapower.auxiliary import _init_runopp_options
    from pandapower.pd2ppc import _pd2ppc

    net = copy.deepcopy(original)
    for kind in ("poly_cost", "pwl_cost", "dcline", *_UNSUPPORTED):
        if kind in net and kind != "storage":
            net[kind] = net[kind].iloc[:0]
    net.ext_grid["controllable"] = True
    net.gen["controllable"] = _flag(net.gen, "controllable", True)
    net.gen = net.gen.drop(columns=["min_vm_pu", "max_vm_pu"], errors="ignore")
    # A cost table that is not empty keeps the converter from warning about the default cost.
    net.poly_cost = net.poly_cost.reindex([0]).fillna(0).assign(et="none")
    _init_runopp_options(
        net, calculate_voltage_angles=True, check_connectivity=True, switch_rx_ratio=2,
        delta=0.0, init="flat", numba=False, trafo3w_losses="hv",
    )  # fmt: skip
    ppc, _ = _pd2ppc(net)
    return net, ppc


def _bus_numbers(net: Any, ppc: dict[str, Any]) -> np.ndarray:
    """Our number for each row of the converter's buses, or -1 for a row that fusing left over.

    Fused buses share their lowest index. Auxiliary buses follow the net's highest index.
    """
    own = np.sort(net.bus.index.to_numpy(np.int64))
    rows, first = np.unique(net._pd2ppc_lookups["bus"][own], return_index=True)
    numbers = np.full(len(ppc["bus"]), -1, np.int64)
    numbers[rows] = own[first]
    ends = np.r_[ppc["branch"][:, :2].real.ravel(), ppc["gen"][:, 0]].astype(np.int64)
    auxiliary = np.setdiff1d(ends, rows)
    numbers[auxiliary] = own[-1] + 1 + np.arange(len(auxiliary))
    return numbers


def _buses(original: Any, net: Any, ppc: dict[str, Any], numbers: np.ndarray) -> pd.DataFrame:
    bus = pd.DataFrame(ppc["bus"][:, 1:13], columns=list(BUS), index=pd.Index(numbers, name="bus"))
    bus = bus[numbers >= 0].sort_index().astype(dict.fromkeys(["type", "area", "zone"], np.int64))
    number_of = numbers[net._pd2ppc_lookups["bus"]]
    gen, grid = _working(original, "gen"), _working(original, "ext_grid")

    # The tightest limits of all that meet at one bus.
    limited = pd.concat([original.bus.assign(bus=original.bus.index), gen], ignore_index=True)
    at = number_of[limited["bus"].to_numpy(np.int64)]
    own = np.unique(at)
    bus.loc[own, "vmin"] = _column(limited, "min_vm_pu", 0.0).groupby(at).max()
    bus.loc[own, "vmax"] = _column(limited, "max_vm_pu", 2.0).groupby(at).min()

    held = [grid[~_flag(grid, "controllable", False)], gen[~_flag(gen, "controllable", True)]]
    if len(net.xward):
        held.append(net.xward.assign(bus=net._pd2ppc_lookups["aux"]["xward"]))
    for table in held:
        for at_bus, vm in zip(table["bus"], table["vm_pu"], strict=True):
            bus.loc[number_of[at_bus], ["vmin", "vmax"]] = vm
    return bus.assign(name=original.bus["name"].map(str, na_action="ignore")).fillna({"name": ""})


def _generators(
    net: Any, ppc: dict[str, Any], numbers: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows = pd.RangeIndex(1, len(ppc["gen"]) + 1, name="gen")
    gen = pd.DataFrame(ppc["gen"][:, : len(GEN)], columns=list(GEN), index=rows)
    gen["bus"], gen["status"] = numbers[gen["bus"].astype(np.int64)], 1
    gen["mbase"] = gen["mbase"].fillna(ppc["baseMVA"])
    for limit in ("pmin", "pmax", "qmin", "qmax"):
        absent = gen[limit].abs() >= _NO_LIMIT_MW
        gen[limit] = gen[limit].mask(absent, np.copysign(np.inf, gen[limit])) + 0.0
    sources = []
    for group, (start, _) in net._gen_order.items():
        kind = group.removesuffix("_controllable")
        units = net[kind][net._is_elements[group]]
        sources += [(kind, index) for index in units.index]
        if kind == "gen":
            fixed = ~units["controllable"].to_numpy()
            output = (units["p_mw"] * units["scaling"]).to_numpy(float)[fixed]
            for column in ("pg", "pmin", "pmax"):
                gen.loc[rows[start + np.flatnonzero(fixed)], column] = output
    gen.loc[is_dispatchable_load(gen), "pmax"] = JUST_ABOVE_ZERO_MW
    gen["name"] = [f"{kind} {index}" for kind, index in sources]
    return gen, pd.DataFrame(sources, columns=["element", "index"], index=rows)


def _branches(
    net: Any, ppc: dict[str, Any], numbers: np.ndarray, bus: pd.DataFrame
) -> tuple[pd.DataFrame, pd.Series]:
    """The branches and their rows in the converter's matrix. Loops become shunts of `bus`."""
    from pandapower.pypower.idx_brch import BR_B_ASYM, BR_G, BR_G_ASYM

    matrix = ppc["branch"].real
    branch = pd.DataFrame(matrix[:, :11], columns=list(BRANCH)[:11])
    for end in ("from_bus", "to_bus"):
        branch[end] = numbers[branch[end].astype(np.int64)]
    for rating in ("rate_a", "rate_b", "rate_c"):
        branch[rating] = branch[rating].fillna(0.0).replace(0.0, np.inf)
    branch = branch.astype({"status": np.int64}).assign(
        angmin=-np.inf,
        angmax=np.inf,
        g_from=matrix[:, BR_G] / 2,
        b_from=0.0,
        g_to=(matrix[:, BR_G] + matrix[:, BR_G_ASYM]) / 2,
        b_to=matrix[:, BR_B_ASYM] / 2,
        name=list(_branch_names(net)),
    )
    # Closed switches can join both ends of a line, which leaves only its charging.
    loop = (branch["from_bus"] == branch["to_bus"]) & (branch["tap"] == 1) & (branch["shift"] == 0)
    for line in branch[loop & (branch["status"] > 0)].itertuples():
        bus.loc[line.from_bus, "gs"] += (line.g_from + line.g_to) * ppc["baseMVA"]
        bus.loc[line.from_bus, "bs"] += (line.b + line.b_to) * ppc["baseMVA"]
    rows = pd.RangeIndex(1, (~loop).sum() + 1, name="branch")
    return branch[~loop].set_axis(rows), pd.Series(np.flatnonzero(~loop), index=rows)


def _branch_names(net: Any) -> Iterator[str]:
    for kind in net._pd2ppc_lookups["branch"]:
        table = net.switch[net._impedance_bb_switches] if kind == "switch" else net[kind]
        for winding in (" hv", " mv", " lv") if kind == "trafo3w" else ("",):
            yield from (f"{kind} {index}{winding}" for index in table.index)


def _dclines(line: pd.DataFrame, number_of: np.ndarray) -> pd.DataFrame:
    """As in `runopp`, power flows one way, and sent = received × (1 + share) + fixed loss."""
    share, fixed = _column(line, "loss_percent", 0.0) / 100, _column(line, "loss_mw", 0.0)
    most, forward = _column(line, "max_p_mw", np.inf), line["p_mw"] > 0
    table = pd.DataFrame(DCLINE, index=line.index).assign(
        from_bus=number_of[line["from_bus"].to_numpy(np.int64)],
        to_bus=number_of[line["to_bus"].to_numpy(np.int64)],
        status=_flag(line, "in_service", True).astype(np.int64),
        vf=_column(line, "vm_from_pu", 1.0),
        vt=_column(line, "vm_to_pu", 1.0),
        pmin=fixed.where(forward, (fixed - most) / (1 + share)),
        pmax=most.where(forward, 0.0),
        qminf=_column(line, "min_q_from_mvar", -np.inf),
        qmaxf=_column(line, "max_q_from_mvar", np.inf),
        qmint=_column(line, "min_q_to_mvar", -np.inf),
        qmaxt=_column(line, "max_q_to_mvar", np.inf),
        loss0=(fixed / (1 + share)).where(forward, fixed),
        loss1=(share / (1 + share)).where(forward, -share),
    )
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="dcline"))
