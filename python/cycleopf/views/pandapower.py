"""A result as pandapower's `res_*` tables."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import CaseError
from cycleopf.formats.pandapower.converter import pandapower_errors
from cycleopf.formats.pandapower.elements import column, flag
from cycleopf.formats.pandapower.operation import SHARES
from cycleopf.formats.pandapower.origin import NetOrigin
from cycleopf.formats.tables import Tables
from cycleopf.result.data import ResultData
from cycleopf.views.pandapower_set_points import chosen_positions, shed_loads, with_set_points
from cycleopf.views.pandapower_statuses import chosen_statuses, tables_with

_ELEMENTS = (
    "bus", "ext_grid", "gen", "sgen", "load", "storage", "motor", "shunt", "ward", "xward",
    "line", "trafo", "trafo3w", "impedance", "switch",
)  # fmt: skip


def result_to_pandapower(result: ResultData) -> dict[str, pd.DataFrame]:
    """Put the solution into the converter's matrices, and let pandapower derive its tables."""
    origin = _origin(result)
    from pandapower.results import _extract_results, init_results

    net, ppc = copy.deepcopy((origin.net, origin.ppc))
    _insert_solution(result, origin, ppc)
    controlled = bool(result.options.get("controls")) and result.bus["vm"].notna().any()
    positions = chosen_positions(result, origin) if controlled else {}
    statuses = chosen_statuses(result, origin)
    shed_loads(result, origin, net)
    # A loading is a share of the circuits that are closed.
    circuits = {place: own for place, own in statuses.items() if place[1] == "parallel"}
    net.update(tables_with(circuits, origin, net))
    if ("shunt", "step") in positions:
        net.shunt["step"] = positions["shunt", "step"]
    with pandapower_errors(result.case.name), np.errstate(invalid="ignore", divide="ignore"):
        init_results(net, "opf")
        _extract_results(net, ppc)
    tables = {f"res_{kind}": net[f"res_{kind}"] for kind in _ELEMENTS}
    _add_voltage_dependence(result.case, net, tables)
    if "gen" in origin.inputs:  # without the stand-ins for DC lines' ends
        tables["res_gen"] = tables["res_gen"].loc[origin.inputs["gen"].index]
    tables["res_dcline"] = _dclines(result, origin.inputs["dcline"], tables["res_bus"])
    for (kind, name), values in positions.items():
        tables[f"res_{kind}"][name] = values
    if controlled or statuses:
        tables |= with_set_points(result, origin, tables, positions)
    return tables | tables_with(statuses, origin, tables)


def _origin(result: ResultData) -> NetOrigin:
    origin = result.case.origin
    if not isinstance(origin, NetOrigin):
        raise CaseError(f"{result.case.name} did not come from a pandapower net")
    for kind, before in origin.as_read.items():
        now = getattr(result.case, kind).reindex(columns=before.columns).fillna(0.0)
        if not (now.index.equals(before.index) and np.array_equal(now, before)):
            raise CaseError(
                f"the case's {kind} table no longer matches the pandapower net, whose results "
                "would be wrong; make the change in the net and solve that"
            )
    return origin


def _insert_solution(result: ResultData, origin: NetOrigin, ppc: dict[str, Any]) -> None:
    from pandapower.pypower import idx_brch, idx_bus, idx_gen

    ppc["obj"] = result.objective
    columns = [idx_bus.VM, idx_bus.VA, idx_bus.LAM_P, idx_bus.LAM_Q]
    solved = result.bus.loc[origin.bus.index, ["vm", "va", "lmp", "lmp_q"]]
    ppc["bus"][np.ix_(origin.bus, columns)] = solved
    outputs = [idx_gen.PG, idx_gen.QG]
    ppc["gen"][np.ix_(origin.gen, outputs)] = result.gen[["pg", "qg"]]
    if len(origin.storage):
        ppc["gen"][np.ix_(origin.storage, outputs)] = -result.storage[["ps", "qs"]]

    # A line with both ends on one bus is not among our branches; it carries only its charging.
    branch = ppc["branch"]
    at_from = branch[:, idx_brch.BR_G] - 1j * branch[:, idx_brch.BR_B]
    at_to = at_from + branch[:, idx_brch.BR_G_ASYM] - 1j * branch[:, idx_brch.BR_B_ASYM]
    vm = ppc["bus"][branch[:, idx_brch.F_BUS].real.astype(int), idx_bus.VM]
    scale = np.nan_to_num(branch[:, idx_brch.BR_STATUS] * vm**2 * ppc["baseMVA"] / 2)[:, None]
    flows = [idx_brch.PF, idx_brch.QF, idx_brch.PT, idx_brch.QT]
    branch[:, flows] = scale * np.c_[at_from.real, at_from.imag, at_to.real, at_to.imag]
    own = result.branch[["pf", "qf", "pt", "qt"]].astype(float)
    own.loc[origin.turned] = own.loc[origin.turned, ["pt", "qt", "pf", "qf"]].to_numpy()
    summed = own.groupby(origin.branch).sum(min_count=1)  # over parallel circuits
    branch[np.ix_(summed.index, flows)] = summed


def _add_voltage_dependence(case: Tables, net: Any, tables: dict[str, pd.DataFrame]) -> None:
    """As `runpp` reports them, loads draw by their own shares."""
    load, res_load, res_bus = net.load, tables["res_load"], tables["res_bus"]
    vm = res_bus["vm_pu"].loc[load["bus"]].fillna(1.0).to_numpy()
    is_fixed, nominal = ~flag(load, "controllable", False), res_load.copy()
    for name in filter(case.bus.__contains__, SHARES):
        percent, power = SHARES[name]
        change = vm ** (2 if name.endswith("impedance") else 1) - 1
        added = nominal[power] * column(load, percent, 0.0) / 100 * change * is_fixed
        res_load[power] += added
        res_bus[power] += added.groupby(load["bus"]).sum().reindex(res_bus.index, fill_value=0.0)


def _dclines(result: ResultData, lines: pd.DataFrame, res_bus: pd.DataFrame) -> pd.DataFrame:
    """`res_dcline`, whose flows count into the line at both ends."""
    flow = result.dcline[["pf", "pt", "qf", "qt"]].astype(float).set_axis(lines.index)
    table = pd.DataFrame(
        {
            "p_from_mw": flow["pf"],
            "q_from_mvar": -flow["qf"],
            "p_to_mw": -flow["pt"],
            "q_to_mvar": -flow["qt"],
            "pl_mw": flow["pf"] - flow["pt"],
        }
    )
    for end in ("from", "to"):
        at = lines[f"{end}_bus"].to_numpy(np.int64)
        table[f"vm_{end}_pu"] = res_bus.loc[at, "vm_pu"].to_numpy()
        table[f"va_{end}_degree"] = res_bus.loc[at, "va_degree"].to_numpy()
    return table
