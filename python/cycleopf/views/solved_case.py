"""The case with its solution filled in, in MATPOWER's and in PowerModels' terms."""

from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.case.service import bus_positions, in_service, label_islands
from cycleopf.formats.matpower.matrices import to_matrices
from cycleopf.formats.powermodels.write import to_powermodels
from cycleopf.result.data import ResultData
from cycleopf.schema import ISOLATED_BUS, PV_BUS, REFERENCE_BUS

_FLOWS = ["pf", "qf", "pt", "qt"]
# What MATPOWER appends to each matrix of a solved case, in its order.
_RESULT_COLUMNS = {
    "bus": ["lmp", "lmp_q", "mu_vmax", "mu_vmin"],
    "gen": ["mu_pmax", "mu_pmin", "mu_qmax", "mu_qmin"],
    "branch": [*_FLOWS, "mu_sf", "mu_st", "mu_angmin", "mu_angmax"],
    "dcline": ["mu_pmin", "mu_pmax", "mu_qminf", "mu_qmaxf", "mu_qmint", "mu_qmaxt"],
}
_BUS_COLUMNS = {"bus": 1, "gen": 1, "branch": 2, "dcline": 2}  # how many lead each matrix


def solved_matrices(result: ResultData) -> dict[str, Any]:
    """A solved MATPOWER case. Results that are undefined are zero, as they are in MATPOWER."""
    mpc = to_matrices(_at_solution(result))
    for key, columns in _RESULT_COLUMNS.items():
        if key in mpc:
            results = getattr(result, key)[columns].to_numpy(float)
            mpc[key] = np.hstack([mpc[key], np.where(np.isfinite(results), results, 0.0)])
            mpc[key][:, : _BUS_COLUMNS[key]] += _bus_offset(result)
    outcome = {"success": float(result.status == "solved" and result.ac_feasible)}
    if result.objective is not None:
        outcome["f"] = float(result.objective)
    return {"version": mpc["version"], "baseMVA": mpc["baseMVA"]} | outcome | mpc


def notes(result: ResultData) -> list[str]:
    """What a reader of the solved MATPOWER case should know first."""
    options = ", ".join(f"{key}={value!r}" for key, value in result.options.items())
    lines = [
        f"{result.case.name}, written by cycleopf",
        f"{result.status}: {result.message}",
        options,
    ]
    if result.bus["vm"].isna().all():
        lines.append("There is no solution: voltages and dispatch are those of the input.")
    elif not result.ac_feasible:
        lines.append("This point is not AC-feasible.")
    if result.method != "ac":
        lines.append("This method gives no limit multipliers; the mu columns are zero.")
    if offset := _bus_offset(result):
        lines.append(f"Bus numbers are raised by {offset}, as MATPOWER needs them positive.")
    return lines


def solved_powermodels(result: ResultData) -> dict[str, Any]:
    """PowerModels data after its `update_data!` with the solution."""
    data = to_powermodels(_at_solution(result))
    base = result.case.base_mva
    # PowerModels' multiplier of a bus balance is minus the price, per unit.
    prices = -base * result.bus[["lmp", "lmp_q"]].set_axis(["lam_kcl_r", "lam_kcl_i"], axis=1)
    for kind, table in (("bus", prices), ("branch", result.branch[_FLOWS] / base)):
        for component, values in zip(data[kind].values(), table.to_dict("records"), strict=True):
            component |= {key: value for key, value in values.items() if np.isfinite(value)}
    return data


def _bus_offset(result: ResultData) -> int:
    return max(0, 1 - int(result.case.bus.index.min()))


def _at_solution(result: ResultData) -> Case:
    """The case with set points at which a power flow finds the solution again."""
    case = result.case.copy()
    vm = result.bus["vm"]
    if vm.isna().all():
        return case
    for table, solved, columns in (
        (case.bus, result.bus, ["vm", "va"]),
        (case.gen, result.gen, ["pg", "qg"]),
        (case.dcline, result.dcline, _FLOWS),
    ):
        table[columns] = solved[columns].astype(float).fillna(table[columns])
    for table, end, set_point in (
        (case.gen, "bus", "vg"),
        (case.dcline, "from_bus", "vf"),
        (case.dcline, "to_bus", "vt"),
    ):
        held = vm.to_numpy(float)[bus_positions(case, table, end)]
        table[set_point] = np.where(np.isnan(held), table[set_point], held)
    case.bus["type"] = _bus_types(case, vm.notna().to_numpy())
    return case


def _bus_types(case: Case, energised: np.ndarray) -> np.ndarray:
    """A power flow needs dead buses marked, and a reference with a generator in each island."""
    types = np.where(energised, case.bus["type"], ISOLATED_BUS)
    working = in_service(case, energised)
    branch, gen = case.branch.iloc[working.branch], case.gen.iloc[working.gen]
    ends = (bus_positions(case, branch, end) for end in ("from_bus", "to_bus"))
    island = label_islands(len(types), *ends)
    at = bus_positions(case, gen, "bus")
    candidates = pd.DataFrame(
        {
            "island": island[at],
            "is_reference": types[at] == REFERENCE_BUS,
            "pmax": gen["pmax"],
            "at": at,
        }
    )
    best = candidates.sort_values(["is_reference", "pmax"], ascending=False, kind="stable")
    chosen = best.drop_duplicates("island").query("not is_reference")
    types[(types == REFERENCE_BUS) & np.isin(island, chosen["island"])] = PV_BUS
    types[chosen["at"]] = REFERENCE_BUS
    return types
