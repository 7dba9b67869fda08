"""The fields of a schedule, and how an `Outcome` over periods fills them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.methods.outcome import Cause, Outcome, Solved
from cycleopf.methods.study import Study
from cycleopf.result.columns import Elements, end_flows, solution_columns
from cycleopf.result.data import ResultData
from cycleopf.result.tables import element_table, records, state_fields, verdict
from cycleopf.run import Run
from cycleopf.schema import ISOLATED_BUS, QUANTITIES, RESULTS


@dataclass(eq=False, repr=False)
class ScheduleData(ResultData):
    """The tables of equipment are indexed by period, counted from 0, and then by element."""

    periods: pd.DataFrame = field(default_factory=pd.DataFrame)
    period_result: Callable[[int], ResultData] | None = None  # internal


def build_schedule(study: Study, names: Sequence[str], outcome: Outcome, run: Run) -> ScheduleData:
    network, dispatch, whole = study.network, outcome.dispatch, verdict(study, outcome, run)
    found, hours = solution_columns(study, dispatch), network.hours
    tables = {name: _by_period(study, name, own) for name, own in found.items()}

    def sums(name: str, column: str) -> np.ndarray:
        return tables[name][column].to_numpy(dtype=float).reshape(len(hours), -1).sum(axis=1)

    objective = charges = np.full(len(hours), np.nan)
    if dispatch:
        loss = end_flows(network, dispatch).real.sum(axis=0)
        own = study.objective.of_active_power() if study.options.method == "dc" else study.objective
        objective = own.by_state(network, dispatch.point, loss) / hours
        paid = network.extra.price * dispatch.point.extra
        charges = np.bincount(network.bus.state[network.extra.bus], paid, len(hours))
    losses = sums("branch", "loss") + sums("dcline", "pf") - sums("dcline", "pt")
    is_live = study.case.bus["type"].to_numpy() != ISOLATED_BUS
    load = [case.bus["pd"].to_numpy()[is_live].sum() for case in study.cases]
    columns = (names, hours, objective, load, sums("bus", "shed"), losses)
    index = pd.RangeIndex(len(hours), name="period")
    diagnosis = whole["diagnosis"].copy()
    states = [None if cause.state < 0 else cause.state for cause in outcome.causes]
    diagnosis.insert(0, "period", pd.array(states, "Int64"))
    return ScheduleData(
        **whole | tables | {"diagnosis": diagnosis},
        case=study.case,
        losses_mw=float(np.average(losses, weights=hours)) if dispatch else None,
        cycles=records("cycles", []),
        solved=Solved(network, dispatch, outcome.bound),
        periods=pd.DataFrame(dict(zip(RESULTS["periods"], columns, strict=True)), index),
        period_result=partial(
            _one_period, study, found, whole, outcome.causes, (objective, charges)
        ),
    )


def _by_period(study: Study, name: str, found: Elements) -> pd.DataFrame:
    given, count = getattr(study.case, name), len(study.cases)
    repeated = given.take(np.tile(np.arange(len(given)), count))
    repeated.index = pd.MultiIndex.from_product([range(count), given.index], names=["period", name])
    # A total is listed in every period.
    own, total = np.flatnonzero(found.state >= 0), np.flatnonzero(found.state < 0)
    at = np.append(own, np.tile(total, count))
    state = np.append(found.state[own], np.arange(count).repeat(len(total)))
    row = np.where(found.row[at] < 0, -1, state * len(given) + found.row[at])
    order = row.argsort(kind="stable")
    columns = {column: values[at[order]] for column, values in found.columns.items()}
    return element_table(repeated, name, Elements(row[order], 0 * row, columns), 0)


def _one_period(
    study: Study,
    found: dict[str, Elements],
    whole: dict[str, Any],
    causes: list[Cause],
    costs: tuple[np.ndarray, np.ndarray],
    period: int,
) -> ResultData:
    own: dict[str, Any] = dict.fromkeys(["lower_bound", "gap", "proved_by", "rank_ratio"])
    own["diagnosis"] = records("diagnosis", (c for c in causes if c.state in (period, -1)))
    own["message"] = f"Period {period} of a schedule. {whole['message']}"
    own["case"] = _period_case(study, found["storage"], period)
    if whole["objective"] is not None:
        own["objective"], own["charges"] = (float(values[period]) for values in costs)
    return ResultData(**whole | state_fields(study, found, period) | own)


def _period_case(study: Study, stores: Elements, period: int) -> Case:
    """The period on its own: with the energy that it begins with, and without totals."""
    case = study.cases[period].copy()
    if period < len(study.cases) - 1:
        case.storage["final_energy"] = 0.0
    if stores.columns:
        before, energy = stores.state == period - 1, case.storage["energy"].to_numpy(copy=True)
        energy[stores.row[before]] = stores.columns["energy"][before]
        case.storage["energy"] = energy.clip(0.0, case.storage["energy_rating"].to_numpy())

    def is_working(quantity: str, label: int) -> bool:
        return bool(getattr(case, QUANTITIES[quantity]).loc[label, "status"] > 0)

    if len(given := study.case.constraint):
        terms = [{t: w for t, w in own.items() if is_working(*t)} for own in given["terms"]]
        case.constraint = given.assign(terms=terms)[~given["total"] & np.array(terms, dtype=bool)]
    return case
