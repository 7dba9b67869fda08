"""`solve_many`, and the `Batch` that it shares with the command line."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from concurrent.futures.process import BrokenProcessPool
from contextlib import nullcontext
from dataclasses import asdict, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.batch.from_base import suit_a_base_case
from cycleopf.batch.groups import Groups
from cycleopf.batch.job import COLUMNS, FIGURES, Job, Row, Summary, error_row
from cycleopf.batch.output import results_file
from cycleopf.case import Case
from cycleopf.case.changes import Scenario
from cycleopf.case.loading import load_without
from cycleopf.case.outages import (
    KEYWORDS,
    Outage,
    as_records,
    each_branch,
    read_outages,
    with_each_outage,
)
from cycleopf.case.scenarios import read_scenarios
from cycleopf.case.unused import unused_by_optimum
from cycleopf.errors import CaseError
from cycleopf.formats.operation import stated_columns
from cycleopf.network.build import build_network
from cycleopf.network.objective import build_objective
from cycleopf.progress import progress_bar
from cycleopf.result.start import read_start
from cycleopf.search.integer.switching.notes import refuse_open_switches
from cycleopf.study.options import Options
from cycleopf.study.study import refuse_unsupported
from cycleopf.study.switching import listed_branches
from cycleopf.views.result import Result
from cycleopf.workers.pool import check_workers, pool_for, pool_size, run_all
from cycleopf.workers.processes import WorkerLost, usable_cores


def solve_many(
    case: Any,
    scenarios: str | PathLike[str] | pd.DataFrame | Iterable[Mapping[str, Any]] | None = None,
    executor: Executor | Any = None,
    *,
    outages: Any = False,
    details: bool = False,
    workers: int | None = None,
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    progress: bool | None = None,
    start: Result | Mapping[str, Any] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Solve scenarios of one case in parallel, and return a row for each, in input order.

    A scenario that is malformed, or that kills its worker, gets the status "error" and costs
    no other row. docs/batch.md describes the columns of the scenarios and of the result.

    Args:
        case: Whatever `load` takes. It is never changed.
        scenarios: The path of a CSV or .xlsx file, a DataFrame, or dicts such as
            `{"name": "peak", "load_scale": 1.1, "pmax_2": 80, "branch_out": 7}`.
        executor: A `concurrent.futures` executor or a Dask `Client`, which is left running.
            By default, worker processes are started on this machine.
        outages: What to take out in turn, of the case or else in every scenario. True is each
            branch; "branches", "generators", "all", a table or a file are as for `power_flow`.
        details: Add columns for the dispatch, the voltages, the prices and the branch flows.
        workers: How many processes to start; by default, one for each core.
        out: A new CSV file, which gets each row as soon as it is solved. Or an .npz file, for
            the loads, the statuses and all of `Result.arrays` (docs/data-sets.md).
        resume: Continue the run in `out`, if there is one.
        progress: Whether to show a bar on standard error; by default, if it is a terminal.
        start: An earlier result of the network, or any point, from which every scenario starts.
        **options: The options of `solve`, for every scenario.

    Raises:
        CaseError: The case, an option, the scenarios' header or `out` is invalid.
        EngineError: The engine is missing, or the executor has failed.
    """
    batch = Batch(case, scenarios, outages, details, options, start)
    count, detail_columns = len(batch.scenarios), batch.job.detail_columns
    summaries: list[Summary | None] = [None] * count
    values = np.full((count, len(detail_columns)), np.nan)

    def keep(position: int, row: Row) -> None:
        summaries[position] = row.summary
        if row.details is not None:
            values[position] = row.details[batch.job.detail_positions]

    batch.run(keep, executor, workers, out, resume, progress)
    rows = [[np.nan if cell is None else cell for cell in summary or ()] for summary in summaries]
    table = pd.DataFrame(rows, columns=list(Summary._fields)).astype(dict.fromkeys(FIGURES, float))
    names = [scenario.name for scenario in batch.scenarios]
    table = table.assign(name=names, scenario=np.arange(1, count + 1))[list(COLUMNS)]
    if details:
        table = pd.concat([table, pd.DataFrame(values, columns=detail_columns)], axis=1)
    return table


class Batch:
    """A case, its scenarios and the options, all checked before any worker starts."""

    def __init__(
        self,
        source: Any,
        scenarios: Any,
        outages: Any,
        details: bool,
        options: dict[str, Any],
        start: Any = None,
    ) -> None:
        checked = Options.of("solve_many", options)
        if outages is None or isinstance(outages, int | np.bool_ | np.integer):
            outages = bool(outages)
        if scenarios is None and outages is False:
            raise CaseError("Give scenarios (--scenarios FILE), or outages=True (--outages).")
        case = load_without(source, unused_by_optimum(checked.weights, checked.uses))
        refuse_open_switches(case, checked)
        case.origin = None  # no worker needs it, and it may need pandapower to be unpickled
        # What the model refuses about the case itself is one error, not one in every row.
        refuse_unsupported(case)
        listed_branches(case, checked)
        build_objective(case, build_network(case, checked.flow_limit), checked.weights)
        start = read_start(start, case, checked)
        targets, rows = (
            ([], [Scenario("")]) if scenarios is None else read_scenarios(scenarios, case)
        )
        self.scenarios = (
            rows if outages is False else with_each_outage(rows, _in_turn(outages, case))
        )
        self.job = Job(
            case, targets, asdict(checked), bool(details), _outages(checked, case), start
        )

    def run(
        self,
        keep: Callable[[int, Row], None],
        executor: Any,
        workers: int | None,
        out: str | PathLike[str] | None,
        resume: bool,
        progress: bool | None,
    ) -> None:
        """Call `keep` once with each scenario's position and row, those of an earlier run too."""
        check_workers(executor, workers)
        if resume and out is None:
            raise CaseError("resume=True needs out, the file of the run to continue.")
        job, scenarios = self.job, self.scenarios
        remaining = dict.fromkeys(range(len(scenarios)))
        with nullcontext() if out is None else results_file(out, job, scenarios, resume) as file:
            self.job = job = file.job if file else job
            for position, row in file.earlier_rows() if file else ():
                keep(position, row)
                del remaining[position]
            with progress_bar(job.case.name, len(scenarios), len(remaining), progress) as advance:

                def record(position: int, row: Row) -> None:
                    if file:
                        file.append(position, row)
                    keep(position, row)
                    advance()

                _solve_rows(job, scenarios, remaining, executor, workers, record)


def _in_turn(given: Any, case: Case) -> list[Outage]:
    """What is left out of the list becomes a note of `case`, and so of every row."""
    outages, notes = (each_branch(case), []) if given is True else read_outages(given, case)
    if not outages:
        what = "generator" if given == "generators" else "branch"
        raise CaseError(" ".join([f"{case.name} has no {what} in service to take out.", *notes]))
    if limits := [c for c in ("vmin_outage", "vmax_outage") if f"bus_{c}" in stated_columns(case)]:
        notes.append(
            f"Each outage is solved as a case of its own, within vmin, vmax and rate_a. Only "
            f"secure and power_flow use {' and '.join(limits)}."
        )
    case.notes += tuple(notes)
    return outages


def _outages(options: Options, case: Case) -> Any:
    """`secure` for the workers, which may not see its file. A keyword suits each scenario anew."""
    given = options.secure
    if given is None or (isinstance(given, str) and given in KEYWORDS):
        return given
    return as_records(read_outages(given, case)[0], case)


def _solve_rows(
    job: Job,
    scenarios: Sequence[Scenario],
    positions: Iterable[int],
    executor: Any,
    workers: int | None,
    record: Callable[[int, Row], None],
) -> None:
    """Call `record` once for each position, in the order in which the scenarios finish."""
    unfinished = dict.fromkeys(positions)

    def finish(position: int, row: Row) -> None:
        record(position, row)
        del unfinished[position]

    for position in list(unfinished):
        if scenarios[position].error:
            finish(position, error_row(scenarios[position].error))
    if not unfinished:
        return
    is_grouped = job.start is None and suit_a_base_case(job.from_base.options)
    groups = Groups(scenarios, job.from_base.loads if is_grouped else None)
    busy = min(workers or usable_cores(), len(unfinished))
    job = replace(job, is_crowded=executor is None and 2 * busy > usable_cores())
    try:
        with pool_for(job, executor, workers) as pool:
            lost = run_all(pool, groups.task, groups.in_order(unfinished), pool.in_flight, finish)
            # Alone, a scenario has all the memory, and no other can be the cause.
            for position, error in run_all(pool, groups.task, lost, 1, finish).items():
                cause = f"it {error}" if isinstance(error, WorkerLost) else "see the Dask log"
                message = f"The worker was lost, and again on a second try alone ({cause})."
                finish(position, error_row(message))
    except BrokenProcessPool:
        warnings.warn(
            "A worker of the executor died, which breaks a process pool for good. The "
            "remaining scenarios run in cycleopf's own worker processes.",
            RuntimeWarning,
            stacklevel=4,
        )
        _solve_rows(job, scenarios, unfinished, None, pool_size(executor), record)
