"""A result as the positions and set points of a pandapower net's own tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import CaseError
from cycleopf.formats.pandapower.elements import flag
from cycleopf.formats.pandapower.origin import NetOrigin
from cycleopf.result.data import ResultData
from cycleopf.views.solved_case import served_share, with_controls

Positions = dict[tuple[str, str], pd.Series]  # (kind, column) -> a value for each element

# What makes up the load of a bus, and the columns that scale it.
_DEMAND = {
    **{kind: ["scaling"] for kind in ("load", "sgen", "storage", "motor")},
    **{kind: ["scaling"] for kind in ("asymmetric_load", "asymmetric_sgen")},
    **{kind: ["ps_mw", "qs_mvar"] for kind in ("ward", "xward")},
}
_UNMOVED, _SAME_MOVE = 1e-7, 1e-5
_LEAST_FORWARD_MW = 1e-9  # at 0, runopp would turn a DC line round


def chosen_positions(result: ResultData, origin: NetOrigin) -> Positions:
    """`tap_pos` and `step` of every transformer and shunt. Off the steps they are fractions."""
    from pandapower.pypower.idx_brch import SHIFT, TAP

    if "trafo" not in origin.inputs:
        raise CaseError("the case was pickled without its tap changers; load the net again")
    positions = {
        (kind, column): origin.inputs[kind][column].astype(float)
        for kind, columns in (
            ("trafo", ["tap_pos", "tap2_pos"]), ("trafo3w", ["tap_pos"]), ("shunt", ["step"])
        )
        for column in columns
        if column in origin.inputs[kind]
    }  # fmt: skip
    given = origin.ppc["branch"][origin.branch][:, [TAP, SHIFT]].real
    before = pd.DataFrame(given, index=origin.branch.index, columns=["tap", "shift"])
    before.loc[origin.turned, "tap"] **= -1
    before.loc[origin.turned, "shift"] *= -1
    chosen = with_controls(result.case, result)
    moved = chosen.branch[["tap", "shift"]] - before
    labels = pd.Series(origin.branch.index, index=origin.branch.to_numpy())
    for changer in origin.tap_changers[origin.tap_changers["row"].isin(labels.index)].itertuples():
        circuits = labels.loc[[changer.row]].to_numpy()
        change = moved.loc[circuits, changer.control]
        if change.max() - change.min() > _SAME_MOVE:
            raise CaseError(
                f"the parallel circuits of {changer.kind} {changer.element} were given different "
                "positions; set its column controllable to True, and they move as one"
            )
        if abs(change.mean()) > _UNMOVED:
            position = changer.position + change.mean() / changer.slope
            positions[changer.kind, f"{changer.prefix}_pos"][changer.element] = _tidy(position)
            moved.loc[circuits, changer.control] = 0.0

    added = chosen.bus["bs"] - result.case.bus["bs"]
    for bus, shunts in origin.shunts.groupby("bus"):
        if abs(added[bus]) > _UNMOVED:
            positions["shunt", "step"][shunts.index] = _steps(shunts, added[bus])
            added[bus] = 0.0
    stuck = [f"branch {label}" for label in moved.index[(moved.abs() > _UNMOVED).any(axis=1)]]
    stuck += [f"the shunt of bus {bus}" for bus in added.index[added.abs() > _UNMOVED]]
    if stuck:
        raise CaseError(
            f"no tap_pos or step in the pandapower net gives what was chosen for {stuck[0]}; "
            "free only the ranges that come from the net"
        )
    return positions


def shed_loads(result: ResultData, origin: NetOrigin, net: Any) -> None:
    """Scale down, in the tables of `net`, all that makes up the load of a bus that sheds."""
    if not (result.bus["shed"] > 0).any():
        return
    kept = pd.Series(served_share(result), result.bus.index)
    by_row = kept[origin.bus.index].set_axis(origin.bus.to_numpy())
    for kind, columns in _DEMAND.items():
        table = net[kind]
        rows = origin.net._pd2ppc_lookups["bus"][table["bus"].to_numpy(np.int64)]
        share = np.where(flag(table, "controllable", False), 1.0, by_row[rows])
        table[columns] = table[columns].mul(share, axis=0)


def with_set_points(
    result: ResultData, origin: NetOrigin, res: Mapping[str, pd.DataFrame], positions: Positions
) -> dict[str, pd.DataFrame]:
    """The net's tables that must change for `runpp` to find the result."""
    net = {kind: table.copy() for kind, table in origin.inputs.items()}
    shed_loads(result, origin, net)
    for (kind, column), values in positions.items():
        net[kind][column] = values

    def set_from_bus(kind: str, column: str, quantity: str, bus: str = "bus") -> None:
        solved = res["res_bus"][quantity].loc[net[kind][bus]].set_axis(net[kind].index)
        net[kind][column] = solved.fillna(net[kind][column].astype(float))

    set_from_bus("ext_grid", "va_degree", "va_degree")
    for kind in ("ext_grid", "gen"):
        set_from_bus(kind, "vm_pu", "vm_pu")
    for end in ("from", "to"):
        set_from_bus("dcline", f"vm_{end}_pu", "vm_pu", f"{end}_bus")
    for kind in ("gen", "sgen", "load", "storage"):
        table, powers = net[kind], ["p_mw"] if kind == "gen" else ["p_mw", "q_mvar"]
        is_on = origin.net._is_elements.get(kind if kind == "gen" else f"{kind}_controllable")
        if is_on is not None:
            rows = table.index[is_on[: len(table)] & flag(table, "controllable", True)]
            table.loc[rows, "scaling"] = scaling = table.loc[rows, "scaling"].replace(0.0, 1.0)
            table.loc[rows, powers] = res[f"res_{kind}"].loc[rows, powers].div(scaling, axis=0)
    line, flow = net["dcline"], res["res_dcline"]
    forward = flow["p_from_mw"].clip(lower=_LEAST_FORWARD_MW)
    sent = forward.where(line["p_mw"] > 0, -flow["p_to_mw"].clip(lower=0.0))
    line["p_mw"] = sent.where(flag(line, "in_service", True), line["p_mw"])
    changed = {kind for kind, table in net.items() if not table.equals(origin.inputs[kind])}
    changed |= {kind for kind, column in positions if column == "tap_pos"} | {"shunt"}
    return {kind: table for kind, table in net.items() if len(table) and kind in changed}


def _steps(shunts: pd.DataFrame, added_mvar: float) -> list[float]:
    """Fill the banks of one bus in turn, and never switch on capacitors beside reactors."""
    rest = (shunts["slope"] * shunts["step"]).sum() + added_mvar
    steps = []
    for slope, most in zip(shunts["slope"], shunts["max_step"], strict=True):
        steps.append(min(max(rest / slope, 0.0), most))
        rest -= steps[-1] * slope
    steps[-1] += rest / shunts["slope"].iloc[-1]  # beyond the net's own range, if the case is wider
    return [_tidy(step) for step in steps]


def _tidy(position: float) -> float:
    return float(round(position)) if abs(position - round(position)) < 1e-5 else position
