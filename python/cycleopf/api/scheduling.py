"""`schedule`: one case over several periods."""

from math import inf
from os import PathLike
from typing import Any

import numpy as np

from cycleopf.api.after import continued
from cycleopf.api.feeders import takes_feeders
from cycleopf.api.running import begin, outcome_of, result_of
from cycleopf.case import Case
from cycleopf.case.changes import apply_scenario
from cycleopf.case.loading import load_without
from cycleopf.case.periods import Periods, read_periods
from cycleopf.case.unused import unused_by_optimum
from cycleopf.errors import CaseError, raise_faults
from cycleopf.study.options import Options, is_number
from cycleopf.study.study import periods_study
from cycleopf.study.switching import with_ties_closed
from cycleopf.views.schedule import Schedule

MOST_BUS_PERIODS = 250_000  # about 8 GB


@takes_feeders
def schedule(
    source: Any,
    periods: Any = None,
    ramp: float | None = None,
    *,
    progress: bool | None = None,
    start: Schedule | None = None,
    after: Schedule | str | PathLike[str] | None = None,
    executor: Any = None,
    workers: int | None = None,
    **options: Any,
) -> Schedule:
    """Solve a case over periods that ramps, storage and totals tie together.

    Args:
        source: Whatever `load` takes. It is never changed.
        periods: A scenario table as for `solve_many`, with time stamps or a column `hours` for
            the lengths, or a list of load scales. By default, the source's own time series.
        ramp: The share of pmax − pmin by which a generator may move in an hour. By default it may
            move twice its `ramp_30`, if that is above 0.
        progress, executor, workers: As for `solve`.
        start: An earlier schedule of the same network, from which to start.
        after: The schedule that this one follows in time, or the `.json` file that it was saved
            to. Its last outputs, hours on and off, and stored energy are the initial state.
        **options: The options of `solve`.

    Raises:
        CaseError: The case, a period or an option is wrong.
        EngineError: The engine is missing or has failed.
    """
    if start is not None and options.get("engine") is None:
        options["engine"] = "clarabel"  # as in `solve`
    chosen = Options.of("schedule", options)
    if ramp is not None and not (is_number(ramp) and 0 <= ramp < inf):
        raise CaseError(f"ramp must be a finite share of 0 or more (0.25 is 25%), not {ramp!r}.")
    run = begin(chosen, executor, workers)
    with run.stage("read"):
        uses = ["ramps", "periods"] if periods is None else ["ramps"]
        case = load_without(source, unused_by_optimum(chosen.weights, [*chosen.uses, *uses]))
        case = case if after is None else continued(case, after)
        given = read_periods(case, periods, ramp)
        names, hours, cases = _period_cases(with_ties_closed(case, chosen), given)
    with run.stage("assemble"):
        study = periods_study(case, cases, names, hours, given.ramp, chosen.for_case(case))
    outcome = outcome_of(study, run, start, progress, executor, workers)
    found = Schedule(**vars(result_of(study, outcome, run)))
    found.notes = [*found.notes, *given.notes]
    return found


def _period_cases(case: Case, periods: Periods) -> tuple[list[str], np.ndarray, list[Case]]:
    """Their names, their hours and their checked cases."""
    targets, rows = periods.targets, periods.rows
    if len(rows) * len(case.bus) > MOST_BUS_PERIODS:
        raise CaseError(
            f"{len(rows):,} periods of {len(case.bus):,} buses are more than the "
            f"{MOST_BUS_PERIODS:,} in all that one schedule takes. Solve at most "
            f"{MOST_BUS_PERIODS // len(case.bus):,} periods at a time, each part after= "
            "the one before, or make the periods longer. Periods that nothing ties together are a "
            "job for solve_many."
        )
    plain, cases = case.copy(), []
    plain.constraint, plain.periods = plain.constraint.iloc[:0], None
    errors: list[str] = []
    for k, row in enumerate(rows):
        try:
            period = apply_scenario(plain, targets, row)
            if row.values is not None:  # a scale spoils nothing
                # The initial state and the ramps are the case's, and say nothing of one period.
                period = load_without(period, ["commit"])
                period.notes = plain.notes
            cases.append(period)
        except CaseError as error:
            errors += [f"period {k}: {own}" for own in error.faults]
    raise_faults(periods.place, errors)
    # A row without a name was given its number from 1, which here would only confuse.
    names = ["" if row.name == str(k + 1) else row.name for k, row in enumerate(rows)]
    return names, np.array([row.hours for row in rows]), cases
