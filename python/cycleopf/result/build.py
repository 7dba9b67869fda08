"""The one way from an `Outcome` to a result. A period or an outage is a slice of a result."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.case.changes import Scenario, apply_scenario
from cycleopf.case.outages import Outage
from cycleopf.errors import CaseError
from cycleopf.powerflow.summary import OutageRow
from cycleopf.result.columns import solution_columns
from cycleopf.result.data import PeriodData, ResultData, ScheduleData
from cycleopf.result.tables import cycle_table, element_table, outage_table, records
from cycleopf.run import Run
from cycleopf.schema import ISOLATED_BUS, RESULTS
from cycleopf.search.contingencies.flows import Flows
from cycleopf.search.contingencies.results import Security
from cycleopf.search.outcome import Outcome, checked
from cycleopf.search.rounding import netted
from cycleopf.search.starts import Problem
from cycleopf.study.study import Study


def build_result(study: Study, outcome: Outcome, run: Run) -> ResultData:
    """The tables are those of the periods; the figures are about all states."""
    case, network, dispatch, security = (
        study.case,
        study.network,
        outcome.dispatch,
        outcome.security,
    )
    found, count, hours = solution_columns(study, dispatch), len(study.cases), network.hours
    periods = None if study.names is None else count
    fields = _figures(study, outcome, run)
    fields |= {
        name: element_table(getattr(case, name), name, own, periods) for name, own in found.items()
    }

    # For each period, per hour.
    outages = [_outage_table(security, period) for period in range(count)] if security else []
    objective = charges = losses = np.full(count, np.nan)
    if dispatch:
        charges = np.bincount(
            network.bus.state[network.extra.bus], network.extra.price * dispatch.point.extra, count
        )
        after = (
            np.array([table["charges"].sum() for table in outages])
            if security and security.is_secure
            else 0.0
        )
        charges = charges + after
        branch, dcline = found["branch"], found["dcline"]
        losses = np.bincount(branch.state, branch.columns["loss"] * (branch.row >= 0), count)
        losses = losses + np.bincount(
            dcline.state, dcline.columns["pf"] - dcline.columns["pt"], count
        )
        fields |= {
            "charges": float(hours @ charges),
            "losses_mw": float(hours @ losses / hours.sum()),
        }
    states = []
    if security:  # whose cases must not change with the result's
        fields["case"], security = case.copy(), replace(security, start=None, multipliers=None)
        states = [StatesAfter(security, period) for period in range(count)]
    if periods is None:
        angles = (found["branch"].columns.get(name) for name in ("theta", "angle"))
        fields["cycles"] = partial(cycle_table, network, case.branch.index, 0, *angles)
        if security:
            fields |= {"outage": outages[0], "_state_after": states[0]}
        return ResultData(**fields)

    if dispatch:
        own = study.objective.of_active_power() if study.options.method == "dc" else study.objective
        objective = own.by_state(network, dispatch.point, dispatch.flows) / hours + after
    is_live = case.bus["type"].to_numpy() != ISOLATED_BUS
    load = [own.bus["pd"].to_numpy()[is_live].sum() for own in study.cases]
    shed = fields["bus"]["shed"].to_numpy().reshape(count, -1).sum(axis=1)
    columns = dict(
        zip(RESULTS["periods"], (study.names, hours, objective, load, shed, losses), strict=True)
    )
    fields["options"]["ramp"] = study.ramp
    fields["diagnosis"].insert(
        0, "period", pd.array([None if c.period < 0 else c.period for c in outcome.causes], "Int64")
    )
    if security:
        fields["outage"] = pd.concat(dict(enumerate(outages)), names=["period"])
    return ScheduleData(
        **fields,
        cycles=records("cycles", []),
        periods=pd.DataFrame(columns, pd.RangeIndex(count, name="period")),
        _periods=PeriodData(study.cases, charges, states),
    )


def _figures(study: Study, outcome: Outcome, run: Run) -> dict[str, Any]:
    dispatch, bound, security, plain = (
        outcome.dispatch,
        outcome.bound,
        outcome.security,
        outcome.plain,
    )
    objective = gap = mismatch = violation = security_cost = None
    lower_bound = bound.value if isfinite(bound.value) else None
    if dispatch:
        objective, violation = dispatch.objective, dispatch.check.worst
        mismatch = float(np.abs(dispatch.check.mismatch).max() * study.network.base_mva)
        is_relaxed_optimum = study.options.method == bound.step == "soc" and dispatch.converged
        if lower_bound is not None and (dispatch.is_feasible or is_relaxed_optimum):
            # Within its tolerances a point can undercut the bound. `check_bound` allows no more.
            lower_bound = min(lower_bound, objective)
            gap = dispatch.gap(lower_bound) if dispatch.is_feasible else None
        if security and security.is_secure and plain and plain.dispatch:
            security_cost = objective - plain.dispatch.objective
            violation = float(
                np.nanmax(
                    [violation, *(own.row.max_violation for own in security.results.values())]
                )
            )
    options = asdict(study.options)
    if isinstance(options["secure"], pd.DataFrame):
        options["secure"] = options["secure"].to_dict("records")
    return {
        "case": study.case,
        "options": options,
        "status": outcome.status,
        "message": outcome.message,
        "objective": objective,
        "losses_mw": None,
        "security_cost": security_cost,
        "lower_bound": lower_bound,
        "gap": gap,
        "proved_by": bound.step,
        "rank_ratio": bound.rank_ratio,
        "ac_feasible": bool(dispatch and dispatch.is_feasible),
        "max_mismatch_mva": mismatch,
        "max_violation": violation,
        "diagnosis": records("diagnosis", outcome.causes),
        "history": records("history", run.history),
        "notes": study.notes + outcome.notes,
        "_start": plain
        and plain._replace(dispatch=plain.dispatch and replace(plain.dispatch, linearised=None)),
    }


def _outage_row(security: Security, k: int) -> OutageRow:
    """With the load that is de-energised, and with charges per hour."""
    if k not in security.results or not (own := security.results[k]).is_secure:
        return security.results[k].row if k in security.results else OutageRow("unchecked")
    charges = (own.charges + security.unavoidable(k)) / security.contingencies.hours(k)
    return own.row._replace(
        shed=own.row.shed + security.lost_load(k), charges=charges, binds=k in security.influence
    )


def _outage_table(security: Security, period: int) -> pd.DataFrame:
    own = security.contingencies.of_period(period)
    return outage_table(
        security.contingencies.study.case,
        list(own),
        [_outage_row(security, k) for k in own.values()],
    )


def case_after(intact: Case, outage: Outage) -> Case:
    """The case's own constraints hold in the intact state only."""
    changes = Scenario(outage.name, branch_out=outage.branch_out, gen_out=outage.gen_out)
    case = apply_scenario(intact, [], changes)
    case.name, case.constraint = f"{intact.name} without {outage.name}", case.constraint[:0]
    return case


@dataclass(frozen=True)
class StatesAfter:
    """Those of one period of a secure dispatch, by name. A power flow's is computed again."""

    security: Security
    period: int

    def __call__(self, name: str) -> ResultData:
        security, contingencies, run = self.security, self.security.contingencies, Run()
        k, whole = contingencies.of_period(self.period)[name], contingencies.study
        if (row := _outage_row(security, k)).status != "ok":
            raise CaseError(f"No state after {name} is known: its status is {row.status}.")
        found, ratings = security.results[k], contingencies.emergency[self.period].branch
        case = case_after(whole.cases[self.period], contingencies.listed[k].outage)
        case.branch.loc[case.branch.index[ratings.row], "rate_a"] = ratings.rating * case.base_mva

        network, point = contingencies.after(k).network, None  # as when nothing is left
        if found.state:
            network, point, *_ = security.state_of(k)
        elif found.voltage is not None:
            state = next(
                Flows(contingencies, security.operations[self.period]).states([k], [found.voltage])
            )
            assert state is not None
            network, point, *_ = state
        options = replace(whole.options, secure=None, redispatch=0, hold_voltage=False)
        study = Study(case, options, network.as_state(0), [case])
        dispatch = None
        if point:
            dispatch = netted(
                study.network, checked(Problem(study.network, study.objective), point)
            )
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
