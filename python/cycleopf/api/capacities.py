"""`capacity`: how much a network can take, with a checked point below and a proof above."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.api.firmness import cut_off, searched, secured, survived, with_token_loads
from cycleopf.api.places import read_places
from cycleopf.case.loading import load_without
from cycleopf.case.outages import read_outages
from cycleopf.case.unused import unused_by_optimum
from cycleopf.errors import CaseError, listing
from cycleopf.progress import progress_bar
from cycleopf.search.binding import Binding, binding_limit
from cycleopf.search.bound.parts import ROUNDED
from cycleopf.study.addition_limits import with_limit
from cycleopf.study.additions import Addition
from cycleopf.study.options import Options
from cycleopf.study.study import Study, single_study
from cycleopf.views.capacities import Capacities
from cycleopf.workers.pool import check_workers, pool_for, run_all

_NAMED = 10  # outages in a sentence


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
    """Find how much generation, load or transfer the network can take.

    All generators may be redispatched. The table has a row for each place in `at`, and
    docs/capacity.md describes its columns.

    Args:
        case: Whatever `load` takes. It is never changed.
        kind: "generation" or "load" for MW at a bus, at unity power factor; "transfer" for MW
            from one area to another; "load_scale" for the factor on all loads.
        at: The buses, each studied by itself, or pairs of areas. By default, all of them.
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
    notes, set_aside, is_secure = study.notes, list[str](), True
    if chosen.secure is not None:
        listed, left_out = read_outages(chosen.secure, case)
        for own in (own for own in listed if own.changes and kind == "load_scale"):
            raise CaseError(
                f"Outage {own.name} changes a load or an output, so it cannot go with load_scale."
            )
        kept, is_secure = survived(study, listed)
        set_aside, notes = [own.name for own in listed if own not in kept], notes + left_out
        study = secured(study, kept)
    if executor is None and workers is None:
        is_long = chosen.secure is not None or chosen.gap
        size = len(additions) * len(case.bus) * (tuning.LONG_ROW if is_long else 1)
        workers = None if size > tuning.CAPACITY_WORTH_PROCESSES and len(additions) > 1 else 1

    dead, unsupplied = cut_off(study, kind)
    rows = _rows(_Job(study, dead, unsupplied, is_secure), additions, executor, workers, progress)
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
    options.refuse_integers("capacity")
    if options.method not in ("ac", "dc"):
        raise CaseError(f'capacity needs method="ac" or method="dc", not "{options.method}".')
    has_no_bound = options.method == "dc" and options.gap is None
    return replace(options, bound=None) if has_no_bound else options


@dataclass(frozen=True)
class _Job:
    study: Study
    dead: dict[int, str]  # as from `cut_off`
    unsupplied: dict[int, str]  # those of them that the addition would not keep alive
    is_secure: bool  # whether a dispatch without the addition is known to survive the outages

    def __call__(self, addition: Addition) -> Row:
        if outage := self.unsupplied.get(addition.bus):
            return self._cut_off(outage, 0.0)
        if addition.bus not in self.dead:
            return _row(self.study, addition)
        row = _row(with_token_loads(self.study, [addition.bus]), addition)
        if not np.isnan(row.capacity):
            return row
        bound = 0.0 if row.status == "infeasible" else row.upper_bound
        return self._cut_off(self.dead[addition.bus], bound)

    def _cut_off(self, outage: str, bound: float) -> Row:
        row = Row(0.0, bound, "solved", "supply", outage, message="This outage cuts the bus off.")
        if self.is_secure:
            return row
        message = f"{row.message} No dispatch was found even without the addition."
        return row._replace(capacity=nan, status="not_converged", message=message)


def _row(study: Study, addition: Addition) -> Row:
    options, network = study.options, study.network
    # If a unit makes up for any amount, it only remains to find one feasible point.
    is_unlimited = options.secure is None and addition.is_unlimited(network)
    addition = with_limit(addition, study, no_limit=0.0 if is_unlimited else inf)
    study = replace(study, addition=addition).with_states()
    outcome = searched(
        replace(study, options=replace(options, gap=None)) if is_unlimited else study
    )
    found, bound = outcome.dispatch, inf if is_unlimited else -outcome.bound.value
    if options.bound is None or outcome.status == "infeasible":
        bound = nan
    if not (found and (found.is_feasible or found.converged)):
        return Row(nan, bound, outcome.status, message=outcome.message)
    if is_unlimited:
        return Row(inf, inf, limit="none", message="A unit at this bus has no limit.")
    own = binding_limit(study, found.start) if found.converged else Binding("")
    listed = found.security.contingencies.listed if found.security else []
    outage = listed[own.outage].outage.name if own.outage >= 0 else ""
    most = 0.0 - found.objective
    # Within its tolerances a point can pass the bound. `check_bound` allows no more.
    figures = most, float(np.maximum(bound, most)), outcome.status
    is_short = options.gap is not None and found.gap(-bound) > options.gap_goal
    message = outcome.message if is_short or not found.converged else ""
    if options.bound is None:  # then only a note can say what rounding may have cost
        message = " ".join([message, *(note for note in outcome.notes if ROUNDED in note)]).strip()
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
