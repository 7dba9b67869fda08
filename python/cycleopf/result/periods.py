"""One period of a schedule, as a result of its own."""

from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.network.build import build_network
from cycleopf.result.data import ResultData, ScheduleData
from cycleopf.result.tables import cycle_table
from cycleopf.schema import QUANTITIES

_OF_THE_WHOLE = (
    "lower_bound",
    "gap",
    "proved_by",
    "rank_ratio",
    "security_cost",
    "saving",
    "_start",
)


def one_period(schedule: ScheduleData, period: int) -> ResultData:
    """Its objective is per hour, and it has no bound of its own."""
    assert schedule._periods is not None
    cases, charges, states_after = schedule._periods
    own: dict[str, Any] = {
        field.name: getattr(schedule, field.name) for field in fields(ResultData)
    }
    own |= dict.fromkeys(_OF_THE_WHOLE)
    for name, table in own.items():
        if isinstance(table, pd.DataFrame) and table.index.nlevels > 1:
            table = own[name] = table[table.index.get_level_values(0) == period].droplevel(0)
            table.index.name = name if name == "outage" else getattr(schedule.case, name).index.name
    diagnosis, figures = schedule.diagnosis, schedule.periods.iloc[period]
    diagnosis = diagnosis[diagnosis["period"].fillna(period) == period]
    own["diagnosis"] = diagnosis.drop(columns="period").reset_index(drop=True)
    own["message"] = f"Period {period} of a schedule. {schedule.message}"
    own["case"] = case = _period_case(schedule, cases[period].copy(), period)
    network = build_network(case)
    angles = (own["branch"][name].to_numpy()[network.branch.row] for name in ("theta", "angle"))
    own["cycles"] = partial(cycle_table, network, case.branch.index, 0, *angles)
    own["_state_after"] = states_after[period] if states_after else None
    if schedule.objective is not None:
        own |= {"objective": float(figures["objective"]), "losses_mw": float(figures["losses"])}
        own["charges"] = float(charges[period])
    return ResultData(**own)


def _period_case(schedule: ScheduleData, case: Case, period: int) -> Case:
    """The period on its own: with the energy that it begins with, and without totals."""
    storage = case.storage
    if period < len(schedule.periods) - 1:
        storage["final_energy"] = 0.0
    if period and len(storage) and schedule.objective is not None:
        energy = schedule.storage["energy"].to_numpy().reshape(-1, len(storage))[period - 1]
        storage["energy"] = energy.clip(0.0, storage["energy_rating"].to_numpy())

    def is_working(quantity: str, label: int) -> bool:
        return bool(getattr(case, QUANTITIES[quantity]).loc[label, "status"] > 0)

    if len(given := schedule.case.constraint):
        terms = [{t: w for t, w in own.items() if is_working(*t)} for own in given["terms"]]
        case.constraint = given.assign(terms=terms)[~given["total"] & np.array(terms, dtype=bool)]
    return case
