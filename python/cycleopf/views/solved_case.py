"""The case with its solution filled in, in MATPOWER's and in PowerModels' terms."""

from typing import Any

import numpy as np

from cycleopf.case import Case
from cycleopf.case.service import bus_positions, in_service, label_islands
from cycleopf.formats.matpower.dc_lines import price_stated_limits
from cycleopf.formats.matpower.layout import NOTES, RESULT_COLUMNS
from cycleopf.formats.matpower.matrices import to_matrices
from cycleopf.formats.powermodels.write import to_powermodels
from cycleopf.result.data import ResultData
from cycleopf.schema import CONTROLS, ISOLATED_BUS, PV_BUS, REFERENCE_BUS

_FLOWS = ["pf", "qf", "pt", "qt"]
_ROUNDING = 1e-10


def solved_matrices(result: ResultData) -> dict[str, Any]:
    """A solved MATPOWER case. Results that are undefined are zero, as they are in MATPOWER."""
    case = at_solution(result)
    case.flow_limit = result.options.get("flow_limit") or case.flow_limit
    mpc = to_matrices(case, as_operated(case, result))
    mpc[NOTES] = list(dict.fromkeys([*notes(result), *mpc.get(NOTES, ())]))
    for key, columns in RESULT_COLUMNS.items():
        if key in mpc:
            results = getattr(result, key)[columns].to_numpy(float)
            results = np.where(np.isfinite(results), results, 0.0)
            if key == "dcline":
                price_stated_limits(mpc[key], results)
            mpc[key] = np.hstack([mpc[key], results])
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
    has_voltages = result.bus["vm"].notna().any()
    if not has_voltages:
        lines.append("There is no solution: voltages and dispatch are those of the input.")
    elif not result.ac_feasible:
        lines.append("This point is not AC-feasible.")
    if has_voltages and (len(result.case.storage) or _shed(result).any()):
        lines.append("Pd and Qd are the loads that are served, with what any storage unit draws.")
    if has_voltages and "regulated_bus" in result.case.gen:
        lines.append("Each generator holds its own bus at the solved voltage, and no remote bus.")
    if result.method != "ac":
        lines.append("This method gives no limit multipliers; the mu columns are zero.")
    return [*lines, *result.notes]


def solved_powermodels(result: ResultData) -> dict[str, Any]:
    """PowerModels data after its `update_data!` with the solution."""
    data = to_powermodels(with_controls(at_solution(result), result))
    base = result.case.base_mva
    # PowerModels' multiplier of a bus balance is minus the price, per unit.
    prices = -base * result.bus[["lmp", "lmp_q"]].set_axis(["lam_kcl_r", "lam_kcl_i"], axis=1)
    shed = _shed(result)
    prices["shed"] = np.where(shed > 0, shed / base, np.nan)
    for kind, table in (("bus", prices), ("branch", result.branch[_FLOWS] / base)):
        for component, values in zip(data[kind].values(), table.to_dict("records"), strict=True):
            component |= {key: value for key, value in values.items() if np.isfinite(value)}
    return data


def at_solution(result: ResultData) -> Case:
    """The case with set points at which a power flow finds the solution again."""
    case = result.case.copy()
    vm = result.bus["vm"]
    if vm.isna().all():
        return case
    for table, solved, columns in (
        (case.bus, result.bus, ["vm", "va"]),
        (case.gen, result.gen, ["pg", "qg"]),
        (case.dcline, result.dcline, _FLOWS),
        (case.storage, result.storage, ["ps", "qs"]),
    ):
        table[columns] = solved[columns].astype(float).fillna(table[columns])
    for table, end, set_point in (
        (case.gen, "bus", "vg"),
        (case.dcline, "from_bus", "vf"),
        (case.dcline, "to_bus", "vt"),
    ):
        held = vm.to_numpy(float)[bus_positions(case, table, end)]
        table[set_point] = np.where(np.isnan(held), table[set_point], held)
    if "regulated_bus" in case.gen:  # other tools, too, then find each generator's reactive output
        case.gen["regulated_bus"] = np.nan
    case.bus["type"] = _bus_types(case, vm.notna().to_numpy())
    return case


def _shed(result: ResultData) -> np.ndarray:
    return result.bus["shed"].fillna(0.0).to_numpy(float)


def served_share(result: ResultData) -> np.ndarray:
    """Of each bus's load."""
    demand = result.case.bus["pd"].to_numpy(float)
    return 1 - np.divide(_shed(result), demand, out=np.zeros(len(demand)), where=demand > 0)


def with_controls(case: Case, result: ResultData) -> Case:
    """A copy with the taps, shifts and shunts that were chosen."""
    case = case.copy()
    for key, column in CONTROLS.values():
        table, chosen = getattr(case, key), getattr(result, key)[column]
        table[column] = table[column].mask((chosen - table[column]).abs() > _ROUNDING, chosen)
    return case


def as_operated(case: Case, result: ResultData) -> Case:
    """What a plain power flow must see: also the loads that are served, and storage as loads."""
    if result.bus["vm"].isna().all():
        return case
    case = with_controls(case, result)
    served, at = served_share(result), bus_positions(case, case.storage, "bus")
    for part in "pq":
        drawn = case.storage[f"{part}s"] * (case.storage["status"] > 0)
        load, stored = case.bus[f"{part}d"] * served, np.bincount(at, drawn, len(served))
        case.bus[f"{part}d"] = load + stored
        for share in case.bus.columns.intersection([f"{part}_current", f"{part}_impedance"]):
            case.bus[share] *= (load / (load + stored)).where(
                (stored != 0) & (load != -stored), 1.0
            )
    return case


def _bus_types(case: Case, energised: np.ndarray) -> np.ndarray:
    """A power flow needs dead buses marked, and a reference with a generator in each island."""
    types = np.where(energised, case.bus["type"], ISOLATED_BUS)
    working = in_service(case, energised)
    branch, gen = case.branch.iloc[working.branch], case.gen.iloc[working.gen]
    ends = (bus_positions(case, branch, end) for end in ("from_bus", "to_bus"))
    island = label_islands(len(types), *ends)
    at = bus_positions(case, gen, "bus")
    is_reference = types[at] == REFERENCE_BUS
    ranked = at[np.lexsort((-gen["pmax"].to_numpy(), ~is_reference))]
    best = ranked[np.unique(island[ranked], return_index=True)[1]]
    chosen = best[types[best] != REFERENCE_BUS]
    types[(types == REFERENCE_BUS) & np.isin(island, island[chosen])] = PV_BUS
    types[chosen] = REFERENCE_BUS
    return types
