"""A power flow as a result, and the states after its outages."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.case.changes import Scenario, apply_scenario
from cycleopf.case.outages import Outage
from cycleopf.methods.flow.intact import Flow
from cycleopf.methods.flow.screening import Screening
from cycleopf.methods.flow.summary import OutageRow, outage_row
from cycleopf.methods.options import Options
from cycleopf.methods.outcome import Dispatch, Outcome
from cycleopf.methods.study import Study
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcCheck, AcPoint, check_point
from cycleopf.network.constraints import with_constraints
from cycleopf.network.network import Network
from cycleopf.network.store_flows import with_stores_again
from cycleopf.result.data import ResultData
from cycleopf.result.outages import outage_table
from cycleopf.result.tables import build_result
from cycleopf.result.violations import violation_table
from cycleopf.run import Run

_NAMED = 3  # buses in a message
_LARGE_SLACK = 0.25  # of the load


def intact_result(case: Case, flow: Flow, notes: list[str], run: Run) -> ResultData:
    """Checked against all that the case limits, its stores and constraints included."""
    network, point = with_stores_again(flow.network, flow.point, case)
    if not len(flow.unsupplied):
        network = with_constraints(network, case)
    result = _result(case, flow, network, point, run)
    result.notes += notes
    return result


def _result(case: Case, flow: Flow, network: Network, point: AcPoint, run: Run) -> ResultData:
    options = Options(bound=None, flow_limit=network.flow_limit, engine="clarabel")
    study, check = Study(case, [case], [""], network, options), check_point(network, point)
    status, cost, has_point = _status(flow, check), nan, len(network.bus) > 0
    if has_point and status != "not_converged" and case.gencost is not None:
        cost = study.objective.value(point, (check.s_from + check.s_to).real)
    run.record("flow", cost, check.worst)
    dispatch = Dispatch(point, check, cost, np.zeros(len(network.bus), complex), 0.0, False)
    result = build_result(study, Outcome(status, "", dispatch if has_point else None), run)
    result.objective, result.charges = None if np.isnan(cost) else cost, None
    result.options = {"method": "flow", "engine": "newton", "objective": "cost"}
    result.options |= {"flow_limit": network.flow_limit, "q_limits": flow.set_points.q_limits}
    result.ac_feasible &= status == "solved"
    if status == "not_converged":
        result.message = _divergence(flow, check)
    else:
        result.violations = violation_table(case, network, point, check, flow.unsupplied)
        result.message = _findings(flow, result.violations)
    if len(flow.unsupplied):
        lost = case.bus["pd"].iloc[flow.unsupplied].clip(lower=0.0)
        result.bus.loc[lost.index, "shed"] = lost
        result.message = f"{_lack_of_supply(case, flow)} {result.message * has_point}".strip()
    return result


def _status(flow: Flow, check: AcCheck) -> str:
    equations = np.append(check.violations["power balance"], check.violations["voltage drop"])
    if not (flow.converged and (equations <= FEASIBILITY_TOLERANCE).all()):
        return "not_converged"
    return "solved" if flow.solved else "infeasible"


def _findings(flow: Flow, violations: pd.DataFrame) -> str:
    counts = Counter(limit for limit in violations["limit"] if limit != "supply")
    kinds = ", ".join(f"{limit}: {count:,}" for limit, count in counts.most_common())
    text = "The power flow converged" + (" in the rest" if len(flow.unsupplied) else "")
    if counts:
        text += f", and breaks {_counted(counts.total(), 'limit')} ({kinds})."
    else:
        text += ", within all limits."
    if count := len(np.unique(flow.network.unit.bus[flow.limited])):
        text += f" Reactive limits keep {_counted(count, 'bus', 'es')} from the voltage set point."
    return text


def _counted(count: int, noun: str, plural: str = "s") -> str:
    return f"{count:,} {noun}{plural * (count != 1)}"


def _lack_of_supply(case: Case, flow: Flow) -> str:
    numbers = case.bus.index[flow.unsupplied]
    more = f" and {len(numbers) - _NAMED:,} more" * (len(numbers) > _NAMED)
    return (
        f"No generator can supply bus {', '.join(map(str, numbers[:_NAMED]))}{more}, "
        f"with {_lost_load(case, flow):,.6g} MW of load."
    )


def _lost_load(case: Case, flow: Flow) -> float:
    return float(case.bus["pd"].to_numpy()[flow.unsupplied].clip(min=0.0).sum())


def _divergence(flow: Flow, check: AcCheck) -> str:
    bus, branch, vm = flow.network.bus, flow.network.branch, flow.point.vm
    if (drop := check.violations["voltage drop"][: len(branch.jumpers)]).max(initial=0) > 1e-6:
        k = branch.jumpers[drop.argmax()]
        return (
            f"The power flow has no solution: branch {bus.number[branch.from_bus[k]]}-"
            f"{bus.number[branch.to_bus[k]]} is in a loop without impedance whose taps or shifts "
            "do not cancel."
        )
    mismatch = check.mismatch[: len(bus)] * flow.network.base_mva
    size = np.abs(mismatch)
    style = "z,.2f" if size.max() >= 1 else "z.2g"
    places = "; ".join(
        f"bus {bus.number[k]} ({mismatch[k].real:{style}} MW, {mismatch[k].imag:{style}} MVAr)"
        for k in np.argsort(-size)[:_NAMED]
        if size[k] >= 0.01 * size.max()
    )
    cause = " within the reactive limits" if flow.limited.any() else ""
    advice = "Check the loads, set points and impedances near these buses."
    lacking, load = np.array([flow.delta.sum(), bus.load.real.sum()]) * flow.network.base_mva
    if abs(lacking) > _LARGE_SLACK * abs(load):
        advice = f"The outputs are {abs(lacking):,.6g} MW off their set points; check pg."
    return (
        f"The power flow did not converge{cause}. At the nearest point found, supply less demand "
        f"is furthest from 0 at {places}. The lowest voltage is {vm.min():.3f} p.u., at bus "
        f"{bus.number[vm.argmin()]}. {advice}"
    )


def screened(screening: Screening, outages: Sequence[Outage], run: Run) -> pd.DataFrame:
    """`Result.outage`. Each state is checked, and then forgotten."""
    rows = []
    for flow in screening.flows(outages):
        check = check_point(flow.network, flow.point)
        status, row = _status(flow, check), OutageRow("not_converged")
        if status != "not_converged":
            row = outage_row(flow.network, flow.point, check)
        if status == "infeasible":
            row = row._replace(status="load_lost", shed=_lost_load(screening.case, flow))
        rows.append(row)
        run.show(f"outage {len(rows):,} of {len(outages):,}")
    return outage_table(screening.case, [outage.name for outage in outages], rows)


@dataclass(frozen=True)
class StatesAfter:
    """Computes the state after an outage again. It is what `ResultData.state_after` holds."""

    screening: Screening
    outages: dict[str, Outage]
    storage: pd.DataFrame  # the stores go on as before

    def __call__(self, name: str) -> ResultData:
        run, outage, intact = Run(), self.outages[name], self.screening.case
        flow = self.screening.flow(outage)
        changes = Scenario(name, branch_out=outage.branch_out, gen_out=outage.gen_out)
        case = apply_scenario(intact, [], changes)
        case.name, case.constraint = f"{intact.name} without {name}", case.constraint[:0]
        network = replace(flow.network, is_costed=np.ones(1, dtype=bool))
        result = _result(case, flow, network, flow.point, run)
        result.storage, result.solved = self.storage.copy(), None
        is_dead = result.bus["vm"].reindex(case.storage["bus"]).isna().to_numpy()
        result.storage.loc[is_dead, ["ps", "qs", "sc", "sd"]] = 0.0
        result.storage.loc[is_dead, "energy"] = case.storage["energy"][is_dead]
        result.times = {"total": run.elapsed}
        return result
