"""`power_flow`: from a case or a result to the state at its set points, and after outages."""

from typing import Any

import numpy as np

from cycleopf.case import Case, load
from cycleopf.case.outages import Outage, read_outages
from cycleopf.errors import CaseError
from cycleopf.powerflow.case_flow import case_flow, screening_at
from cycleopf.powerflow.intact import Flow
from cycleopf.progress import status_line
from cycleopf.result.data import ResultData, ScheduleData
from cycleopf.result.flow import FlowsAfter, intact_result, screened
from cycleopf.run import Run
from cycleopf.views.headline import has_point
from cycleopf.views.result import Result
from cycleopf.views.solved_case import as_operated, at_solution


def power_flow(source: Any, q_limits: bool = False, outages: Any = None) -> Result:
    """Newton's power flow at the set points of `source`, which is never changed.

    Args:
        source: Whatever `load` takes, or a `Result`, whose solution then gives the set points.
        q_limits: Whether a bus gives up its voltage when its generators reach a reactive limit.
        outages: What to take out in turn, for `Result.outage` and `Result.after`: "branches",
            "generators", "all", a table or file of name, branch_out and gen_out, a MATPOWER
            contab or a PSS/E .con file.

    Raises:
        CaseError: The case or the outages are wrong. A flow that diverges is a result.
    """
    if not isinstance(q_limits, bool | np.bool_):
        raise CaseError(f"q_limits must be True or False, not {q_limits!r:.40}.")
    run, flows = Run(), None
    with run.stage("read"):
        if isinstance(source, ResultData):
            flows = source.branch["pf"].to_numpy() + 1j * source.branch["qf"].to_numpy()
            source = _operated_case(source)
        case = load(source)
        listed, left_out = ([], []) if outages is None else read_outages(outages, case)
    flow, notes = case_flow(case, bool(q_limits), run, flows)
    with run.stage("results"):
        result = Result(**vars(intact_result(case, flow, run)))
        result.notes += notes + left_out
    if listed and (result.status == "not_converged" or not has_point(result)):
        result.message += " So no outage was analysed."
    elif listed:
        with run.stage("outages"), status_line(case.name, None) as run.watcher:
            _add_outages(result, flow, listed, run)
    result.times = {**run.times, "total": run.elapsed}
    return result


def _operated_case(result: ResultData) -> Case:
    if isinstance(result, ScheduleData):
        raise CaseError("A power flow is of one period: give schedule[k], not the whole schedule.")
    if not has_point(result):
        raise CaseError(
            f"The result of {result.case.name} has no dispatch to take set points from."
        )
    case = at_solution(result)
    storage, case.storage = case.storage, case.storage[:0]  # it is to stay storage, not load
    case = as_operated(case, result)
    case.storage, case.flow_limit = storage, result.options.get("flow_limit") or case.flow_limit
    return case


def _add_outages(result: Result, flow: Flow, outages: list[Outage], run: Run) -> None:
    screening = screening_at(flow, result.case.copy())  # a copy, as the result's may be edited
    result.outage = screened(screening, outages, run)
    by_name = {outage.name: outage for outage in outages}
    result._state_after = FlowsAfter(screening, by_name, result.storage.copy())
    counts = result.outage["status"].value_counts(sort=False)
    found = (f"{count:,} {str(status).replace('_', ' ')}" for status, count in counts.items())
    result.message += f" Outages: {', '.join(found)}."
