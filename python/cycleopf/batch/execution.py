"""Hand scenarios to an executor a few at a time, and survive the loss of a worker."""

import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from cycleopf.batch.job import Job, Row, error_row
from cycleopf.batch.processes import Processes, WorkerLost, usable_cores
from cycleopf.case.changes import Scenario
from cycleopf.errors import EngineError

_IN_FLIGHT = 128  # for an executor that does not tell its size, or may grow


@dataclass(frozen=True)
class _Workers:
    submit: Callable[[Scenario], Future[Row]]
    in_flight: int
    losses: tuple[type[Exception], ...] = (WorkerLost,)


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
        if scenarios[position].fault:
            finish(position, error_row(scenarios[position].fault))
    if not unfinished:
        return
    try:
        with _workers(job, executor, workers) as pool:
            lost = _run(pool, scenarios, unfinished, pool.in_flight, finish)
            # Alone, a scenario has all the memory, and no other can be the cause.
            for position, error in _run(pool, scenarios, lost, 1, finish).items():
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
        solve_rows(job, scenarios, unfinished, None, _size(executor), record)


def _run(
    pool: _Workers,
    scenarios: Sequence[Scenario],
    positions: Iterable[int],
    in_flight: int,
    finish: Callable[[int, Row], None],
) -> dict[int, Exception]:
    """Finish what can be finished, and return the positions whose worker was lost."""
    waiting, lost = deque(positions), {}
    flying: dict[Future[Row], int] = {}
    landed: SimpleQueue[Future[Row]] = SimpleQueue()
    try:
        while waiting or flying:
            while waiting and len(flying) < in_flight:
                with _blaming_the_executor():
                    future = pool.submit(scenarios[waiting[0]])
                flying[future] = waiting.popleft()
                future.add_done_callback(landed.put)
            try:
                future = landed.get(timeout=0.5)  # Windows cannot interrupt an endless wait
            except Empty:
                continue
            position = flying.pop(future)
            with _blaming_the_executor():
                try:
                    row = future.result()
                except pool.losses as error:
                    lost[position] = error
                    continue
            finish(position, row)
    finally:
        for future in flying:
            future.cancel()
    return lost


@contextmanager
def _workers(job: Job, executor: Any, count: int | None) -> Iterator[_Workers]:
    if executor is None:
        count = count or usable_cores()
        with closing(Processes(job, count)) as processes:
            yield _Workers(processes.submit, 2 * count)
    elif client := _dask_client(executor):
        from cycleopf.batch import cluster

        with cluster.naming_a_loss(client), ExitStack() as stack:
            with _blaming_the_executor():
                tasks = client.get_executor(pure=False) if executor is client else executor
                submit = stack.enter_context(cluster.installed(job, client, tasks))
                threads = sum(client.nthreads().values())
            yield _Workers(submit, max(_IN_FLIGHT, 4 * threads), cluster.LOSSES)
    else:
        size = _size(executor)
        yield _Workers(partial(executor.submit, job), 2 * size if size else _IN_FLIGHT)


def _size(executor: Any) -> int | None:
    return getattr(executor, "_max_workers", None)  # the standard pools have no public name for it


def _dask_client(executor: Any) -> Any:
    """The `Client` that an executor is, or that it came from. Without importing Dask."""
    client = getattr(executor, "_client", executor)
    return (
        client
        if isinstance(client, getattr(sys.modules.get("distributed"), "Client", ()))
        else None
    )


@contextmanager
def _blaming_the_executor() -> Iterator[None]:
    """A job turns its own failures into rows, so any other error would hit every row alike."""
    try:
        yield
    except (EngineError, BrokenProcessPool):
        raise
    except CancelledError:
        raise EngineError("The executor cancelled a scenario. Was it shut down?") from None
    except Exception as error:
        raise EngineError(f"The executor failed with {type(error).__name__}: {error}") from error
