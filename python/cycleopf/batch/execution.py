"""Solve the scenarios of a batch on its workers, and survive the loss of one."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from cycleopf.batch.job import Job, Row, error_row
from cycleopf.case.changes import Scenario
from cycleopf.workers.pool import pool_for, pool_size, run_all
from cycleopf.workers.processes import WorkerLost


def solve_rows(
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
    try:
        with pool_for(job, executor, workers) as pool:
            lost = run_all(pool, scenarios.__getitem__, unfinished, pool.in_flight, finish)
            # Alone, a scenario has all the memory, and no other can be the cause.
            for position, error in run_all(pool, scenarios.__getitem__, lost, 1, finish).items():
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
        solve_rows(job, scenarios, unfinished, None, pool_size(executor), record)
