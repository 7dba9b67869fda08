"""The one way from an `Outcome` to a result. A period or an outage is a slice of a result."""

from dataclasses import asdict, replace
from functools import partial
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.algebra.affine import sum_by
from cycleopf.case import Case
from cycleopf.case.changes import Scenario, apply_scenario
from cycleopf.case.outages import Outage
from cycleopf.errors import CaseError
from cycleopf.result.choices import chosen_columns
from cycleopf.result.columns import SolutionColumns
from cycleopf.result.data import PeriodData, ResultData, ScheduleData
from cycleopf.result.tables import ElementTable, cycle_table, outage_table, records
from cycleopf.run import Run
from cycleopf.schema import ISOLATED_BUS, RESULTS
from cycleopf.search.contingencies.flows import Flows
from cycleopf.search.contingencies.results import Security
from cycleopf.search.outcome import Dispatch, Outcome, checked
from cycleopf.search.rounding import netted
from cycleopf.search.starts import Problem
from cycleopf.study.study import Study
from cycleopf.study.voltages import outage_voltage_limits


def build_result(study: Study, outcome: Outcome, run: Run) -> ResultData:
    """The tables are those of the periods; the figures are about all states.

    The tables are built from `study` when they are read, so no user may have its cases.
    """
    case, hours, security = study.case, study.network.hours, outcome.security
    dispatch = outcome.dispatch
    found, fields = SolutionColumns(study, dispatch), _figures(study, outcome, run)
    count = None if study.names is None else len(hours)
    chosen, zones = chosen_columns(study, dispatch)
    fields |= {name: ElementTable(found, name, chosen.get(name, {})) for name in found.elements}
    fields |= {name: partial(records, name, ()) for name in ("violations", "outage", "reserve")}
    fields |= {} if zones is None else {"reserve": zones}
    outages = [_outage_table(security, k) for k in range(len(hours))] if security else []
    objective, charges, losses = _per_hour(study, dispatch, found, outages)
    if dispatch:
        fields["charges"] = float(hours @ charges)
        fields["losses_mw"] = float((losses * hours).sum() / hours.sum())
    states = []
    if security:
        security = replace(security, start=None, multipliers=None)
        states = [partial(secure_state, security, k) for k in range(len(hours))]
    if count is None:
        angles = (found.get("branch", name) for name in ("theta", "angle"))
        fields["cycles"] = partial(cycle_table, study.network, case.branch.index, 0, *angles)
        fields |= {"outage": outages[0], "_state_after": states[0]} if security else {}
        return ResultData(**fields)

    is_live = case.bus["type"].to_numpy() != ISOLATED_BUS
    load = [own.bus["pd"].to_numpy()[is_live].sum() for own in study.cases]
    shed = fields["bus"].column("shed").reshape(count, -1).sum(axis=1)
    columns = zip(
        RESULTS["periods"], (study.names, hours, objective, load, shed, losses), strict=True
    )
    fields["periods"] = pd.DataFrame(dict(columns), pd.RangeIndex(count, name="period"))
    periods = [None if cause.period < 0 else cause.period for cause in outcome.causes]
    fields["diagnosis"] = records("diagnosis", outcome.causes)
    fields["diagnosis"].insert(0, "period", pd.array(periods, "Int64"))
    fields["options"]["ramp"], fields["cycles"] = study.ramp, records("cycles", [])
    if security:
        fields["outage"] = pd.concat(dict(enumerate(outages)), names=["period"])
    return ScheduleData(**fields, _periods=PeriodData(study.cases, charges, states))


def _figures(study: Study, outcome: Outcome, run: Run) -> dict[str, Any]:
    dispatch, bound, plain = outcome.dispatch, outcome.bound, outcome.plain
    objective = gap = mismatch = violation = security_cost = None
    lower_bound = bound.value if isfinite(bound.value) else None
    if dispatch:
        objective, violation = dispatch.objective, dispatch.worst_violation
        mismatch = float(np.abs(dispatch.check.mismatch).max() * study.network.base_mva)
        is_relaxed_optimum = study.options.method == bound.step == "soc" and dispatch.converged
        has_gap = dispatch.is_feasible or (bound.is_dc and dispatch.converged)
        if lower_bound is not None and (has_gap or is_relaxed_optimum):
            # Within its tolerances a point can undercut the bound. `check_bound` allows no more.
            lower_bound = min(lower_bound, objective)
            gap = dispatch.gap(lower_bound) if has_gap else None
        is_secure = dispatch.security and dispatch.security.is_secure
        # With `commit` the plain optimum would have other units on, and it has not been sought.
        if is_secure and plain.dispatch and not study.options.commit:
            security_cost = objective - plain.dispatch.objective
    options = asdict(study.options)
    if isinstance(options["secure"], pd.DataFrame):
        options["secure"] = options["secure"].to_dict("records")
    start = plain.dispatch and replace(plain.dispatch, linearised=None)
    return {
        "case": study.case.copy,
        "options": options,
        "status": outcome.status,
        "message": outcome.message,
        "objective": objective,
        "losses_mw": None,
        "security_cost": security_cost,
        "saving": outcome.saving,
        "lower_bound": lower_bound,
        "gap": gap,
        "proved_by": bound.step,
        "rank_ratio": bound.rank_ratio,
        "ac_feasible": bool(dispatch and dispatch.is_feasible),
        "max_mismatch_mva": mismatch,
        "max_violation": violation,
        "diagnosis": partial(records, "diagnosis", outcome.causes),
        "history": partial(records, "history", tuple(run.history)),
        "notes": study.notes + outcome.notes,
        "_start": plain._replace(dispatch=start),
        "_was_interrupted": outcome.was_interrupted,
    }


def _per_hour(
    study: Study, dispatch: Dispatch | None, found: SolutionColumns, outages: list[pd.DataFrame]
) -> np.ndarray:
    """Each period's objective, charges and losses. The first is only for a schedule."""
    network, count = study.network, len(study.cases)
    objective, charges, losses = totals = np.full((3, count), 0.0 if dispatch else np.nan)
    if dispatch is None:
        return totals
    branch, dcline, extra = found.elements["branch"], found.elements["dcline"], network.extra
    (s_from, s_to), unit = dispatch.flows * network.base_mva, network.unit
    made = dispatch.point.output * network.base_mva
    losses += sum_by(branch.state, (s_from + s_to).real * (branch.row >= 0), count)
    losses -= sum_by(dcline.state, made[unit.dc_from] + made[unit.dc_to], count)
    at = np.append(extra["shed"], extra["overload"])
    paid = extra.price[at] * dispatch.point.extra[at]
    charges += sum_by(network.bus.state[extra.bus[at]], paid, count)
    if study.names is not None:
        own = study.objective.of_active_power() if study.options.method == "dc" else study.objective
        objective += own.by_state(network, dispatch.point, dispatch.flows) / network.hours
    if dispatch.security and dispatch.security.is_secure:
        totals[:2] += [table["charges"].sum() for table in outages]
    return totals


def _outage_table(security: Security, period: int) -> pd.DataFrame:
    own, case = security.contingencies.of_period(period), security.contingencies.study.case
    return outage_table(case, list(own), list(map(security.row, own.values())))


def case_after(intact: Case, outage: Outage) -> Case:
    """The case's own constraints hold in the intact state only."""
    case = apply_scenario(intact, [], outage.added_to(Scenario("")))
    case.name, case.constraint = f"{intact.name} without {outage.name}", case.constraint[:0]
    return case


def secure_state(security: Security, period: int, name: str) -> ResultData:
    """The state after an outage of a secure dispatch. A power flow's is computed again."""
    contingencies, run = security.contingencies, Run()
    k, whole = contingencies.of_period(period)[name], contingencies.study
    if (row := security.row(k)).status != "ok":
        raise CaseError(f"No state after {name} is known: its status is {row.status}.")
    found, ratings = security.results[k], contingencies.emergency[period].branch
    case = case_after(whole.cases[period], contingencies.listed[k].outage)
    case.branch.loc[case.branch.index[ratings.row], "rate_a"] = ratings.rating * case.base_mva
    case.bus[["vmin", "vmax"]] = outage_voltage_limits(case).T

    network, point = contingencies.after(k).network, None  # as when nothing is left
    if found.state:
        network, point, *_ = security.state_of(k)
    elif found.voltage is not None:
        flow = next(Flows(contingencies, security.operation(k)).flows({k: found.voltage}))
        network, point = flow.network, flow.point
    options = replace(whole.options, secure=None, redispatch=0, hold_voltage=False)
    study = Study(case, options, network := network.as_state(0), [case])
    dispatch = netted(network, checked(Problem(network, study.objective), point)) if point else None
    model = " in the DC model" * (options.method == "dc")
    message = f"This is one state in which the secure dispatch survives the outage{model}."
    result = build_result(study, Outcome("solved", message, dispatch), run)
    lost = case.bus["pd"].iloc[found.de_energised].clip(lower=0.0)
    result.bus.loc[lost.index, "shed"] = lost
    if result.objective is not None and result.charges is not None:
        result.objective += row.charges - result.charges
    result.charges, result.times = row.charges, {"total": run.elapsed}
    result.ac_feasible |= point is None and security.is_ac_secure
    return result
