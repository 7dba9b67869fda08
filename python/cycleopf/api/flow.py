"""`power_flow`: from a case or a result to the state at its set points, and after outages."""

from typing import Any

import numpy as np

from cycleopf.api.feeders import takes_feeders
from cycleopf.case import Case
from cycleopf.case.loading import load_without
from cycleopf.case.outages import Outage, read_outages
from cycleopf.case.unused import unused_by_flow
from cycleopf.errors import CaseError, counted
from cycleopf.formats.operation import for_power_flow
from cycleopf.network.build import build_network
from cycleopf.powerflow.case_flow import FlowOptions, case_flow, flow_options, screening_at
from cycleopf.powerflow.intact import Flow
from cycleopf.powerflow.remarks import flow_notes, flow_warnings
from cycleopf.powerflow.set_points import case_set_points, slack_shares
from cycleopf.progress import status_line
from cycleopf.result.data import ResultData, ScheduleData
from cycleopf.result.flow import FlowsAfter, intact_result, screened
from cycleopf.result.later import stored
from cycleopf.run import Run
from cycleopf.views.headline import has_point
from cycleopf.views.result import Result
from cycleopf.views.solved_case import as_operated, at_solution


@takes_feeders
def power_flow(
    source: Any,
    q_limits: bool | str = False,
    outages: Any = None,
    slack: str | None = None,
    method: str = "ac",
) -> Result:
    """The power flow at the set points of `source`, which is never changed.

    Args:
        source: Whatever `load` takes, or a `Result`, whose solution then gives the set points.
        q_limits: Whether a bus gives up its voltage when its generators reach a reactive limit.
            True is the rule of the case's source. With "release" it holds it again when it can.
        outages: What to take out in turn, for `Result.outage` and `Result.after`: "branches",
            "generators", "all", a table or file of name, branch_out and gen_out, a MATPOWER
            contab or a PSS/E .con file.
        slack: "single", or "distributed" by `participation`. The default is `Case.slack`.
        method: "ac" for Newton's method, or "dc" for the linear model of MATPOWER's `rundcpf`.

    Raises:
        CaseError: The case or the outages are wrong. A flow that diverges is a result.
    """
    run = Run()
    with run.stage("read"):
        stated, flows = operated_case(source, q_limits)
        options = flow_options(stated, q_limits, slack, method)
        listed, left_out = ([], []) if outages is None else read_outages(outages, stated)
        case = for_power_flow(stated)
    flow, given = case_flow(case, options, run, flows)
    with run.stage("results"):
        result = Result(**vars(intact_result(case, flow, options, run)))
        result.notes += [*flow_notes(case, given, flow, options.slack), *left_out]
        result.message = " ".join([result.message, *flow_warnings(given, flow)])
    if listed and (result.status == "not_converged" or not has_point(result)):
        result.message += " So no outage was analysed."
    elif listed:
        with run.stage("outages"), status_line(case.name, None) as run.watcher:
            _add_outages(result, flow, listed, options, run)
    stored(result)["case"] = stated.copy  # the user's own, since the tables are yet to be made
    result.times = {**run.times, "total": run.elapsed}
    return result


def operated_case(source: Any, q_limits: Any) -> tuple[Case, np.ndarray | None]:
    """A case with the set points of `source`, and for a result each branch's pf + j qf."""
    unused = unused_by_flow(q_limits)
    if not isinstance(source, ResultData):
        return load_without(source, unused), None
    case = load_without(_at_result(source), unused)
    if "regulated_bus" in source.case.gen:  # `at_solution` has each generator hold its own bus
        case.gen["regulated_bus"] = source.case.gen["regulated_bus"]
        network, vg = build_network(case), case.gen["vg"].to_numpy(copy=True)
        given, unit = case_set_points(network, case, slack_shares(network, case)), network.unit
        held = given.point.vm[given.rules.regulated_buses(network)]
        vg[unit.row[: unit.n_gen]] = held[: unit.n_gen]
        case.gen["vg"] = vg
    return case, source.branch["pf"].to_numpy() + 1j * source.branch["qf"].to_numpy()


def _at_result(result: ResultData) -> Case:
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


def _add_outages(
    result: Result, flow: Flow, outages: list[Outage], options: FlowOptions, run: Run
) -> None:
    case = result.case.copy()  # as the result's may be edited
    if any(change.quantity == "pg" for outage in outages for change in outage.changes):
        case.gen["pg"] = result.gen["pg"]  # a step is from the output with its part of the slack
    screening = screening_at(flow, case)
    result.outage = screened(screening, outages, run)
    by_name = {outage.name: outage for outage in outages}
    result._state_after = FlowsAfter(screening, by_name, result.storage.copy(), options)
    counts = result.outage["status"].value_counts(sort=False)
    found = (f"{count:,} {str(status).replace('_', ' ')}" for status, count in counts.items())
    result.message += f" Outages: {', '.join(found)}."
    if not options.q_limits and (count := int((result.outage["broken"] == "qg").sum())):
        result.message += (
            f" After {counted(count, 'outage')} only reactive limits are broken, which "
            "q_limits=True (--q-limits) would enforce."
        )
