"""The case with its solution filled in, in MATPOWER's and in PowerModels' terms."""

from typing import Any

import numpy as np

from cycleopf.case import Case
from cycleopf.case.changes import Scenario, apply_scenario
from cycleopf.case.service import bus_positions, in_service, label_islands
from cycleopf.formats.matpower.dc_lines import price_stated_limits
from cycleopf.formats.matpower.layout import NOTES, RESULT_COLUMNS
from cycleopf.formats.matpower.matrices import to_matrices
from cycleopf.formats.powermodels.write import to_powermodels
from cycleopf.result.data import ResultData, ScheduleData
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


def switched(result: ResultData) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the case's branches that `switch` has opened, and of those that it has closed."""
    was_closed = result.case.branch["status"].to_numpy() > 0
    is_closed = was_closed
    if result.solved and "closed" in result.branch and len(was_closed):
        # In a schedule a closed branch may still be out in some periods.
        is_closed = result.branch["closed"].to_numpy(bool).reshape(-1, len(was_closed)).any(axis=0)
    if isinstance(listed := result.options.get("switch"), list):
        is_closed = np.where(result.case.branch.index.isin(listed), is_closed, was_closed)
    return was_closed & ~is_closed, is_closed & ~was_closed


def switched_off(result: ResultData) -> np.ndarray:
    """Mask of the generators that `commit` has switched off. A schedule has no one such state."""
    was_on = result.case.gen["status"].to_numpy() > 0
    if isinstance(result, ScheduleData) or not (result.solved and "on" in result.gen):
        return np.zeros_like(was_on)
    return was_on & ~result.gen["on"].to_numpy(bool)


def with_statuses(result: ResultData) -> Case:
    """A copy of the case with its branches and generators switched as was chosen.

    The terms of what is then out leave the case's constraints, as they do after an outage.
    """
    (opened, closed), off = switched(result), switched_off(result)
    branches, gens = (tuple(np.flatnonzero(mask).tolist()) for mask in (opened, off))
    case = apply_scenario(result.case, [], Scenario("", branch_out=branches, gen_out=gens))
    if closed.any():
        case.branch["status"] = case.branch["status"].mask(closed, 1)
    return case


def at_solution(result: ResultData) -> Case:
    """The case with set points at which a power flow finds the solution again."""
    case = with_statuses(result)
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
