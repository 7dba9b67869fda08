"""`capacity`: how much a network can take, with a checked point below and a proof above."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cycleopf.api.places import read_places
from cycleopf.api.running import begin, outcome_of
from cycleopf.case import Case, load
from cycleopf.case.loading import load_without
from cycleopf.case.outages import Outage, as_records, read_outages
from cycleopf.case.unused import unused_by_optimum
from cycleopf.errors import CaseError, listing
from cycleopf.progress import progress_bar
from cycleopf.search.binding import Binding, binding_limit
from cycleopf.search.outcome import Outcome
from cycleopf.study.additions import Addition
from cycleopf.study.contingencies import read_contingencies
from cycleopf.study.options import Options
from cycleopf.study.study import Study, single_study
from cycleopf.views.capacities import Capacities
from cycleopf.workers.pool import check_workers, pool_for, run_all

_NAMED = 10  # outages in a sentence
_WORTH_PROCESSES = 3_000  # buses over all rows; a start of the workers takes about as long


class Row(NamedTuple):
    capacity: float = nan
    upper_bound: float = nan
    status: str = "solved"
    limit: str = ""
    outage: str = ""
    table: str | None = None
    row: Any = None
    message: str = ""


def capacity(
    case: Any,
    kind: str,
    at: Any = None,
    *,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Capacities:
    """The most that the network can take, with all units free to move. A row for each of `at`.

    Args:
        case: Whatever `load` takes. It is never changed.
        kind: "generation" or "load" for MW at a bus, at unity power factor; "transfer" for MW
            from one area to another; "load_scale" for the factor on all loads.
        at: Buses, each by itself, or pairs of areas. By default, all that there are.
        executor, workers, progress: As for `solve_many`.
        **options: The options of `solve`, such as `secure`, and `gap` for a tighter upper bound.

    Raises:
        CaseError: The case, a place or an option is wrong.
    """
    check_workers(executor, workers)
    chosen = _options(options)
    case = load_without(case, unused_by_optimum({}, chosen.ranges))
    case.origin = None  # no worker needs it
    study = single_study(case, chosen.for_case(case))
    index, additions = read_places(study, kind, at)
    notes, set_aside = study.notes, list[str]()
    if chosen.secure is not None:
        listed, left_out = read_outages(chosen.secure, case)
        for own in (own for own in listed if own.changes and kind == "load_scale"):
            raise CaseError(
                f"Outage {own.name} changes a load or an output, so it cannot go with load_scale."
            )
        kept = _survived(study, listed)
        set_aside, notes = [own.name for own in listed if own not in kept], notes + left_out
        study = replace(study, options=_secured(study, kept))
    if executor is None and workers is None:
        size = (
            len(additions) * len(case.bus) * (1 if chosen.secure is None and not chosen.gap else 30)
        )
        workers = None if size > _WORTH_PROCESSES and len(additions) > 1 else 1

    rows = _rows(_Job(study, _cut_off(study)), additions, executor, workers, progress)
    table = Capacities(rows, index, Row._fields)
    if set_aside:
        notes.append(
            f"These outages are set aside, as no dispatch was found that survives them even "
            f"without the addition ({len(set_aside):,}): {listing(set_aside, _NAMED)}."
        )
        table["message"] = (table["message"] + " " + notes[-1]).str.strip()
    table.attrs.update(name=case.name, kind=kind, notes=notes, set_aside=set_aside)
    table.attrs["input_paths"] = case.input_paths
    return table


def _options(given: dict[str, Any]) -> Options:
    for name in ("objective", "shed", "overload", "start"):
        if given.pop(name, None) is not None:
            raise CaseError(
                f"capacity keeps every limit and has its own aim, so it takes no {name}."
            )
    options = Options.of("capacity", given)
    if options.method not in ("ac", "dc"):
        raise CaseError(f'capacity needs method="ac" or method="dc", not "{options.method}".')
    return replace(options, bound=None) if options.method == "dc" else options


def _secured(study: Study, outages: Sequence[Outage]) -> Options:
    if outages:
        return replace(study.options, secure=as_records(outages, study.case))
    return replace(study.options, secure=None, redispatch=0.0, hold_voltage=False)


def _search(study: Study) -> Outcome:
    return outcome_of(study, begin(study.options, None, None), None, False, None, 1)


def _survived(study: Study, outages: list[Outage]) -> list[Outage]:
    """Those that one dispatch of the case as it is survives; all, if it has none even without."""
    case, options = study.case, replace(study.options, bound=None, gap=None, engine="clarabel")
    if case.gencost is None:  # any objective will do
        case = _with_even_costs(case)
    while outages:
        plain = single_study(case, _secured(replace(study, options=options), outages))
        outcome = _search(plain)
        results = outcome.security.results if outcome.security else {}
        failed = {k for k, own in results.items() if own.row.status in ("violated", "load_lost")}
        if outcome.status == "solved" or not failed:
            break
        outages = [own for k, own in enumerate(outages) if k not in failed]
    return outages


def _with_even_costs(case: Case) -> Case:
    case = case.copy()
    case.gencost = pd.DataFrame({"c2": 0.01, "c1": 1.0}, case.gen.index)
    return load(case)


def _cut_off(study: Study) -> dict[int, str]:
    """Positions of buses, each with an outage that leaves it without voltage."""
    if study.options.secure is None:
        return {}
    contingencies, intact = read_contingencies(study)[0], study.bare[0].bus.row
    return {
        bus: own.outage.name
        for k, own in enumerate(contingencies.listed)
        for bus in np.setdiff1d(intact, contingencies.after(k).network.bus.row).tolist()
    }


@dataclass(frozen=True)
class _Job:
    study: Study
    cut_off: dict[int, str]

    def __call__(self, addition: Addition) -> Row:
        if outage := self.cut_off.get(addition.bus):
            return Row(
                0.0, 0.0, "solved", "supply", outage, message="This outage cuts the bus off."
            )
        if addition.is_unlimited(self.study.network) and self.study.options.secure is None:
            return Row(inf, inf, limit="none", message="A unit at this bus has no limit.")
        study = replace(self.study, addition=addition.within(self.study.network)).with_states()
        outcome = _search(study)
        found, bound = outcome.dispatch, -outcome.bound.value
        if study.options.bound is None or outcome.status == "infeasible":
            bound = nan
        if not (found and (found.is_feasible or found.converged)):
            return Row(nan, bound, outcome.status, message=outcome.message)
        own = binding_limit(study, found.start) if found.converged else Binding("")
        listed = found.security.contingencies.listed if found.security else []
        outage = listed[own.outage].outage.name if own.outage >= 0 else ""
        most = 0.0 - found.objective
        # Within its tolerances a point can pass the bound. `check_bound` allows no more.
        figures = most, float(np.maximum(bound, most)), outcome.status
        is_short = study.options.gap is not None and found.gap(-bound) > study.options.gap_goal
        message = outcome.message if is_short or not found.converged else ""
        return Row(*figures, own.text, outage, own.table, own.row, message)


def _rows(
    job: _Job, additions: list[Addition], executor: Any, workers: int | None, progress: bool | None
) -> list[Row]:
    rows, count = dict[int, Row](), len(additions)
    with (
        progress_bar(job.study.case.name, count, count, progress, "places") as advance,
        nullcontext() if workers == 1 else pool_for(job, executor, workers) as pool,
    ):

        def finish(position: int, row: Row) -> None:
            rows[position] = row
            advance()

        left: Iterable[int] = range(count)
        if pool:  # what a lost worker has left undone is done here
            left = run_all(pool, additions.__getitem__, left, pool.in_flight, finish)
        for position in left:
            finish(position, job(additions[position]))
    return [rows[position] for position in range(count)]
