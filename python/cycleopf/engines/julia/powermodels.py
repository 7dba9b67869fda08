"""PowerModels' own conic relaxations, and the nearest problem that it and cycleopf share."""

from collections.abc import Iterable
from math import pi
from typing import Any

import numpy as np

from cycleopf.case import Case
from cycleopf.engines.julia import runtime
from cycleopf.formats.powermodels.keys import CAPABILITY_CURVE, RANGES
from cycleopf.network.build import build_network
from cycleopf.schema import LOAD_SHARES
from cycleopf.study.voltages import with_fixed_voltages

Record = dict[str, Any]

_DEFAULT_ANGLE_LIMIT = 1.0472  # PowerModels' literal for 60°
# Keys that its plain optimal power flow passes over, and what dropping each one means.
_PASSED_OVER = {
    "flow_limit": "ratings as limits on apparent power",
    "constraint": "none of the case's constraints",
    "reserve": "no reserve zones",
    "time_series": "no periods",
}


def solve_relaxation(data: Record, form: str) -> Record:
    """`termination_status`, and if solved `objective`, `bus` and `gen`, of "WR" or "BF".

    `data` comes from `shared_problem`, since PowerModels is left to correct nothing.
    """
    return runtime.call("CrossCheck", {"data": data, "form": form})


def obstacle(case: Case) -> str | None:
    """What keeps PowerModels' conic models from a case, if anything does."""
    if case.unsupported:
        return "the case has data that is not supported"
    if case.gencost is None:
        return "the case has no costs"
    network = build_network(case)
    if (network.branch.z == 0).any():
        return "it takes a branch without impedance for an open one"
    if (network.branch.angmin == network.branch.angmax).any():
        return "it cannot fix an angle difference"
    data = case.to_powermodels()
    for kind, status in (("gen", "gen_status"), ("dcline", "br_status")):
        if any(x[status] and x["model"] == 2 and x["ncost"] > 3 for x in data[kind].values()):
            return "a cost is of degree 3 or more"
    return None


def energised_data(case: Case) -> Record:
    """The case as PowerModels data, with the buses and the voltage limits that cycleopf uses."""
    data, bus = case.to_powermodels(), with_fixed_voltages(build_network(case), case).bus
    for number in np.setdiff1d(case.bus.index, bus.number):
        data["bus"][str(number)]["bus_type"] = 4
    if "fixed_vg" in case.gen.columns:  # the export also lets a generator hold another island's bus
        for number, vmin, vmax in zip(bus.number, bus.vmin, bus.vmax, strict=True):
            data["bus"][str(number)] |= {"vmin": float(vmin), "vmax": float(vmax)}
    return data


def shared_problem(case: Case) -> tuple[Record, list[str]]:
    """The case as PowerModels would solve it, and a phrase for each way in which that differs."""
    data = energised_data(case)
    changes = [change for key, change in _PASSED_OVER.items() if data.pop(key, None)]
    if any(unit["status"] for unit in data["storage"].values()):
        changes.append("no storage")
    data["storage"] = {}
    data.pop("time_elapsed", None)
    for item in (*data["bus"].values(), *data["branch"].values()):
        for key in item.keys() & set().union(*RANGES.values()):
            del item[key]
            changes.append("fixed taps, shifts and shunts")
    for bus in data["bus"].values():
        for share in LOAD_SHARES:
            if bus.pop(share, 0):
                changes.append("loads of constant power")
    del data["unlimited"]  # so that its stand-in for infinity is a limit to both sides
    for branch in data["branch"].values():
        if branch.pop("flow_limit", "apparent") != "apparent":
            changes.append(_PASSED_OVER["flow_limit"])
        for key, sign in (("angmin", -1), ("angmax", 1)):
            if sign * branch[key] >= pi / 2:
                branch[key] = sign * _DEFAULT_ANGLE_LIMIT
                changes.append("60° for absent or wide angle limits")
    _align_parallel_branches(data["branch"].values())
    for gen in data["gen"].values():
        if gen.pop("fixed_vg", 0) and gen["gen_status"]:  # the bus has it in its limits
            changes.append("vmin = vmax for fixed_vg")
        if gen.pop("constant_power_factor", False):
            changes.append("free power factors for dispatchable loads")
        if gen.pop("qcost", {}).get("cost"):
            changes.append("no reactive costs")
        if gen["pc1"] != gen["pc2"]:
            changes.append("no capability curves")
        gen |= dict.fromkeys(CAPABILITY_CURVE, 0.0)
    return data, list(dict.fromkeys(changes))


def _align_parallel_branches(branches: Iterable[Record]) -> None:
    """Point parallel branches one way, which PowerModels needs to share their voltage product.

    Its own reversal multiplies the from shunt by tap², and so changes a charged transformer.
    """
    seen = set()
    for branch in branches:
        if (branch["t_bus"], branch["f_bus"]) in seen:
            ratio = branch["tap"] ** 2
            branch |= {
                "f_bus": branch["t_bus"],
                "t_bus": branch["f_bus"],
                "tap": 1 / branch["tap"],
                "shift": -branch["shift"],
                "angmin": -branch["angmax"],
                "angmax": -branch["angmin"],
                "br_r": branch["br_r"] * ratio,
                "br_x": branch["br_x"] * ratio,
                "g_fr": branch["g_to"] / ratio,
                "b_fr": branch["b_to"] / ratio,
                "g_to": branch["g_fr"] / ratio,
                "b_to": branch["b_fr"] / ratio,
            }
        seen.add((branch["f_bus"], branch["t_bus"]))
