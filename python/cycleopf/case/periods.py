"""The periods of a schedule: how long each lasts, and the table that a saved schedule keeps."""

from dataclasses import replace
from math import inf, isclose, isnan
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cycleopf.case.case import Case
from cycleopf.case.changes import Scenario, Target, target_heading
from cycleopf.case.headings import OUTAGES
from cycleopf.case.scenarios import ScenarioTable, read_scenario_table
from cycleopf.errors import CaseError, raise_faults
from cycleopf.files.timestamps import TimeError, are_stamps, from_serials, period_lengths
from cycleopf.formats.tables import DURATION, counts_up, length_column


class Periods(NamedTuple):
    place: str
    targets: list[Target]
    rows: list[Scenario]
    ramp: float | None
    notes: list[str]


def read_periods(case: Case, source: Any, ramp: float | None) -> Periods:
    """Those of `source`, or else the case's own with their ramp.

    They become the periods of `case`, so that a saved schedule can be solved again.
    """
    notes: list[str] = []
    if source is None and case.periods is None:
        raise CaseError(
            f"{case.name} has no time series of its own: give periods (--periods FILE)."
        )
    if source is None and ramp is None and (ramp := case.ramp) is not None:
        if not (isinstance(ramp, Real) and 0 <= float(ramp) < inf):
            raise CaseError(f"{case.name}: ramp must be a share of 0 or more, not {ramp!r:.40}.")
        notes.append(f"ramp is {ramp:g}, as in the schedule that these periods come from.")
    table = read_scenario_table(case.periods if source is None else source, case, periods=True)
    if "hours" in table.columns.roles.values() and counts_up(table.lengths):
        first = ", ".join(f"{hours:g}" for hours in table.lengths[:3])
        raise CaseError(
            f"{table.place}: the column hours is ambiguous. It counts up ({first}, ...) as the "
            "hours of a day do, but gives each period's length. If these are times, head the "
            f"column name. If they are lengths, head it {DURATION}."
        )
    raise_faults(table.place, [row.error.rstrip(".") for row in table.rows if row.error])
    hours = _hours(table, notes)
    rows = [replace(row, hours=length) for row, length in zip(table.rows, hours, strict=True)]
    if source is not None:
        case.periods = _as_table(case, table.columns.targets, rows)
    case.ramp = None if ramp is None else float(ramp)
    return Periods(table.place, table.columns.targets, rows, ramp, notes)


def _hours(table: ScenarioTable, notes: list[str]) -> list[float]:
    """A length that is given comes before that of the time stamps."""
    given, stamped = table.lengths, [1.0] * len(table.rows)
    is_needed = any(map(isnan, given))
    times = from_serials(table.times, table.columns.has_times)
    if table.columns.has_times or are_stamps(times):
        try:
            stamped, said = period_lengths(times, table.columns.is_utc)
        except TimeError as error:
            if is_needed:
                raise CaseError(
                    f"{table.place}: {table.row_places[error.row]}: {error}. Write times as "
                    "2031-03-01 17:15 or 2031-03-01 17:15+01:00, or give each period's length "
                    "in a column hours."
                ) from None
        else:
            notes += said if is_needed else []
            pairs = zip(given[:-1], stamped, strict=False)
            if not all(isnan(a) or isclose(a, b, rel_tol=1e-3) for a, b in pairs):
                notes.append("The periods have the lengths given, not those of their time stamps.")
    return [b if isnan(a) else a for a, b in zip(given, stamped, strict=True)]


def _as_table(case: Case, targets: list[Target], rows: list[Scenario]) -> pd.DataFrame:
    """A table that is read as these very periods, whatever their source looked like."""
    columns: dict[str, Any] = {}
    if any(row.name != str(number) for number, row in enumerate(rows, 1)):
        columns["name"] = [row.name for row in rows]
    columns |= length_column([row.hours for row in rows])
    if any(row.load_scale != 1 for row in rows):
        columns["load_scale"] = [row.load_scale for row in rows]
    values = np.array([() if row.values is None else row.values for row in rows])
    columns |= {target_heading(case, target): values[:, k] for k, target in enumerate(targets)}
    for key, name in OUTAGES.items():
        labels = getattr(case, name).index
        if any(out := [" ".join(str(labels[k]) for k in getattr(row, key)) for row in rows]):
            columns[key] = out
    return pd.DataFrame(columns)
