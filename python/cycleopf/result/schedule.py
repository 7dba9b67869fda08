"""The fields of a schedule, and how an `Outcome` over periods fills them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.methods.outcome import Outcome, Solved
from cycleopf.methods.study import Study
from cycleopf.result.columns import end_flows, solution_columns
from cycleopf.result.data import ResultData
from cycleopf.result.tables import records, state_fields, verdict
from cycleopf.run import Run
from cycleopf.schema import ISOLATED_BUS, RESULTS

ELEMENTS = ("bus", "gen", "branch", "dcline", "storage", "constraint")


@dataclass(eq=False, repr=False)
class ScheduleData(ResultData):
    """The tables of equipment are indexed by period, counted from 0, and then by element."""

    periods: pd.DataFrame = field(default_factory=pd.DataFrame)
    by_period: list[ResultData] = field(default_factory=list)  # internal


def build_schedule(study: Study, names: Sequence[str], outcome: Outcome, run: Run) -> ScheduleData:
    network, dispatch, whole = study.network, outcome.dispatch, verdict(study, outcome, run)
    found, hours = solution_columns(study, dispatch), network.hours
    objective = charges = np.full(len(hours), np.nan)
    if dispatch:
        loss = end_flows(network, dispatch).real.sum(axis=0)
        own = study.objective.of_active_power() if study.options.method == "dc" else study.objective
        objective = own.by_state(network, dispatch.point, loss) / hours
        paid = network.extra.price * dispatch.point.extra
        charges = np.bincount(network.bus.state[network.extra.bus], paid, len(hours))

    by_period = []
    for k in range(len(hours)):
        own_fields: dict[str, Any] = dict.fromkeys(
            ["lower_bound", "gap", "proved_by", "rank_ratio"]
        )
        own_fields["diagnosis"] = records(
            "diagnosis", (c for c in outcome.causes if c.state in (k, -1))
        )
        own_fields["message"] = f"Period {k} of a schedule. {outcome.message}"
        if dispatch:
            own_fields |= {"objective": float(objective[k]), "charges": float(charges[k])}
        by_period.append(ResultData(**whole | state_fields(study, found, k) | own_fields))

    losses = np.array([period.losses_mw for period in by_period], dtype=float)
    load = [case.bus["pd"][case.bus["type"] != ISOLATED_BUS].sum() for case in study.cases]
    shed = [period.bus["shed"].sum(min_count=1) for period in by_period]
    columns = (names, hours, objective, load, shed, losses)
    index = pd.RangeIndex(len(hours), name="period")
    state = pd.array(
        [None if cause.state < 0 else cause.state for cause in outcome.causes], "Int64"
    )
    whole["diagnosis"].insert(0, "period", state)
    return ScheduleData(
        **whole,
        **{
            name: _stacked(name, [getattr(period, name) for period in by_period])
            for name in ELEMENTS
        },
        case=study.case,
        losses_mw=float(np.average(losses, weights=hours)) if dispatch else None,
        cycles=records("cycles", []),
        solved=Solved(network, dispatch, outcome.bound),
        periods=pd.DataFrame(dict(zip(RESULTS["periods"], columns, strict=True)), index),
        by_period=by_period,
    )


def _stacked(name: str, tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, keys=range(len(tables)), names=["period", name])
