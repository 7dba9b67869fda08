"""A power flow as a result, and the states after its outages."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import nan

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.case.outages import Outage
from cycleopf.errors import counted, listing
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcCheck, AcPoint, check_in_model
from cycleopf.network.links import REACTIVE
from cycleopf.network.network import Network
from cycleopf.network.objective import no_objective
from cycleopf.powerflow.case_flow import FlowOptions
from cycleopf.powerflow.intact import Flow
from cycleopf.powerflow.remarks import flow_warnings
from cycleopf.powerflow.screening import Screening
from cycleopf.powerflow.storage import with_storage_again
from cycleopf.powerflow.summary import OutageRow, outage_row
from cycleopf.result.build import build_result, case_after
from cycleopf.result.data import ResultData
from cycleopf.result.later import stored
from cycleopf.result.tables import outage_table, records
from cycleopf.result.violations import violation_rows
from cycleopf.run import Run
from cycleopf.search.outcome import Outcome, Solution, checked
from cycleopf.search.starts import Problem
from cycleopf.study.constraints import with_constraints
from cycleopf.study.limits import BrokenLimit, broken_limits
from cycleopf.study.options import Options
from cycleopf.study.study import Study

_NAMED = 3  # buses in a message
_LARGE_SLACK = 0.25  # of the load
_DC_SINGULAR = "The DC power flow has no solution, as reactances of both signs cancel."


def intact_result(case: Case, flow: Flow, asked: FlowOptions, run: Run) -> ResultData:
    """Checked against all that the case limits, its storage and constraints included."""
    network, point = with_storage_again(flow.network, flow.point, case)
    if not len(flow.unsupplied):
        network = with_constraints(network, case)
    return _result(case, flow, network, point, asked, run)


def _result(
    case: Case, flow: Flow, network: Network, point: AcPoint, asked: FlowOptions, run: Run
) -> ResultData:
    options = Options(bound=None, flow_limit=network.flow_limit, engine="clarabel")
    study = Study(case, options, network, [case])
    has_cost = case.gencost is not None and len(network.bus) > 0
    found = checked(Problem(network, study.objective if has_cost else no_objective(network)), point)
    is_dc = asked.method == "dc"
    check = check_in_model(network, point) if is_dc else found.check
    status, dispatch = _status(flow, check), found if len(network.bus) else None
    cost = found.objective if has_cost and status != "not_converged" else None
    run.record("flow", nan if cost is None else cost, found.check.worst)
    outcome = Outcome(status, "", dispatch, plain=Solution(dispatch=dispatch))
    result = build_result(study, outcome, run)
    result.objective, result.charges = cost, None
    engine = "linear" if is_dc else "newton"
    result.options = {"method": "flow", "engine": engine, "objective": "cost"}
    result.options |= {"flow_limit": network.flow_limit, "q_limits": asked.q_limits}
    result.options |= {"slack": asked.slack, "model": asked.method}
    result.ac_feasible &= status == "solved"
    if status == "not_converged":
        result.message = _DC_SINGULAR if is_dc and not flow.converged else _divergence(flow, check)
    else:
        broken = _broken(study, point, check)
        stored(result)["violations"] = partial(_violations, case, broken, flow.unsupplied)
        result.message = _findings(flow, broken)
    if len(flow.unsupplied):
        lost = case.bus["pd"].iloc[flow.unsupplied].clip(lower=0.0)
        result.bus.loc[lost.index, "shed"] = lost
        lack = f"bus {listing(lost.index, _NAMED)}, with {lost.sum():,.6g} MW of load"
        rest = f" {result.message}" if dispatch else ""
        result.message = f"No generator can supply {lack}.{rest}"
    return result


def _violations(case: Case, broken: list[BrokenLimit], unsupplied: np.ndarray) -> pd.DataFrame:
    """Loads without supply first."""
    bus = case.bus
    loads = ((int(bus.index[k]), bus["pd"].iloc[k], bus["qd"].iloc[k]) for k in unsupplied)
    rows: list[tuple[object, ...]] = [
        (f"bus {number}", "supply", 0.0, load, abs(load), "MW", "bus", number)
        for number, load, reactive in loads
        if load or reactive
    ]
    return records("violations", rows + violation_rows(case, broken))


def _broken(study: Study, point: AcPoint, check: AcCheck) -> list[BrokenLimit]:
    """In the order of their excess in per unit."""
    broken = broken_limits(study, point, check, FEASIBILITY_TOLERANCE)
    if point.dc_flow is not None:
        ignored = [own.names for own in study.network.links if len(own.positions(*REACTIVE))]
        tables = {names.table for names in ignored if names} - {"gen"}
        broken = [own for own in broken if _is_active(own) and own.table not in tables]
    return sorted(broken, key=lambda own: -own.excess)


def _is_active(broken: BrokenLimit) -> bool:
    """Whether the DC model has this kind of limit."""
    is_reactive = broken.unit == "MVAr" or (broken.table, broken.unit) == ("gen", "MVA")
    return not is_reactive and broken.unit != "p.u."


def _status(flow: Flow, check: AcCheck) -> str:
    equations = np.append(check.violations["power balance"], check.violations["voltage drop"])
    if not (flow.converged and (equations <= FEASIBILITY_TOLERANCE).all()):
        return "not_converged"
    return "solved" if flow.solved else "infeasible"


def _findings(flow: Flow, broken: list[BrokenLimit]) -> str:
    counts = Counter(own.limit for own in broken)
    kinds = ", ".join(f"{limit}: {count:,}" for limit, count in counts.most_common())
    is_dc = flow.point.dc_flow is not None
    text = "The DC power flow is solved" if is_dc else "The power flow converged"
    text += " in the rest" * bool(len(flow.unsupplied))
    if counts:
        text += f", and breaks {counted(counts.total(), 'limit')} ({kinds})."
    else:
        text += ", within all limits" + " of the DC model" * is_dc + "."
    if count := len(np.unique(flow.network.unit.bus[flow.limited])):
        text += f" Reactive limits keep {counted(count, 'bus', 'es')} from the voltage set point."
    return text


def _divergence(flow: Flow, check: AcCheck) -> str:
    bus, branch, vm = flow.network.bus, flow.network.branch, flow.point.vm
    among = branch.jumpers if flow.point.dc_flow is None else np.arange(len(branch))
    if (drop := check.violations["voltage drop"][: len(among)]).max(initial=0) > 1e-6:
        k = among[drop.argmax()]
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
    rows: dict[int, OutageRow] = {}
    for k, row in _outage_rows(screening, outages):
        rows[k] = row
        run.show(f"outage {len(rows):,} of {len(outages):,}")
    names = [outage.name for outage in outages]
    return outage_table(screening.case, names, [rows[k] for k in range(len(outages))])


def _outage_rows(
    screening: Screening, outages: Sequence[Outage]
) -> Iterator[tuple[int, OutageRow]]:
    """Each with its position among the outages."""
    rest = dict(enumerate(outages))
    for k, found in screening.quick_rows(outages):
        outage = rest.pop(k)
        if isinstance(found, Flow):
            found = _row(screening.case, outage, found, check_in_model(found.network, found.point))
        yield k, found
    for k, (flow, check) in zip(rest, screening.checked_flows(list(rest.values())), strict=True):
        yield k, _row(screening.case, outages[k], flow, check)


def _row(case: Case, outage: Outage, flow: Flow, check: AcCheck) -> OutageRow:
    if (status := _status(flow, check)) == "not_converged":
        return OutageRow(status)
    row = outage_row(flow.network, flow.point, check)
    if status == "infeasible":
        lost = outage.loads(case)[flow.unsupplied].clip(min=0.0).sum()
        row = row._replace(status="load_lost", shed=float(lost))
    return row


@dataclass(frozen=True)
class FlowsAfter:
    """Computes the state after an outage again, by its name."""

    screening: Screening
    outages: dict[str, Outage]
    storage: pd.DataFrame  # which goes on as before
    options: FlowOptions

    def __call__(self, name: str) -> ResultData:
        run, case = Run(), case_after(self.screening.case, self.outages[name])
        flow = self.screening.flow(self.outages[name])
        result = _result(case, flow, flow.network.as_state(0), flow.point, self.options, run)
        warnings = flow_warnings(flow.set_points, flow, after_outage=True)
        result.message = " ".join([result.message, *warnings])
        result.storage, result._start = self.storage.copy(), None
        is_dead = result.bus["vm"].reindex(case.storage["bus"]).isna().to_numpy()
        result.storage.loc[is_dead, ["ps", "qs", "sc", "sd"]] = 0.0
        result.storage.loc[is_dead, "energy"] = case.storage["energy"][is_dead]
        result.times = {"total": run.elapsed}
        return result
