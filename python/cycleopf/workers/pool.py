"""Hand arguments to an executor a few at a time, and survive the loss of a worker."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from queue import Empty, SimpleQueue
from typing import Any

from cycleopf.errors import CaseError, EngineError
from cycleopf.workers.processes import Processes, WorkerLost, usable_cores

_IN_FLIGHT = 128  # for an executor that does not tell its size, or may grow


@dataclass(frozen=True)
class Pool:
    submit: Callable[[Any], Future[Any]]
    in_flight: int
    losses: tuple[type[Exception], ...] = (WorkerLost,)


def check_workers(executor: Any, workers: Any) -> None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise CaseError(
            f"executor must be a concurrent.futures executor or a Dask Client, not {executor!r}."
        )
    if workers is None:
        return
    if executor is not None:
        raise CaseError("workers cannot go with an executor or a scheduler, which has its own.")
    if isinstance(workers, bool) or not isinstance(workers, Integral) or int(workers) < 1:
        raise CaseError(f"workers must be a whole number from 1, not {workers!r}.")


def run_all(
    pool: Pool,
    argument: Callable[[int], Any],
    positions: Iterable[int],
    in_flight: int,
    finish: Callable[[int, Any], None],
) -> dict[int, Exception]:
    """Finish what can be finished, and return the positions whose worker was lost."""
    waiting, lost = deque(positions), {}
    pending: dict[Future[Any], int] = {}
    done: SimpleQueue[Future[Any]] = SimpleQueue()
    try:
        while waiting or pending:
            while waiting and len(pending) < in_flight:
                with _executor_errors():
                    future = pool.submit(argument(waiting[0]))
                pending[future] = waiting.popleft()
                future.add_done_callback(done.put)
            try:
                future = done.get(timeout=0.5)  # Windows cannot interrupt an endless wait
            except Empty:
                continue
            position = pending.pop(future)
            with _executor_errors():
                try:
                    answer = future.result()
                except pool.losses as error:
                    lost[position] = error
                    continue
            finish(position, answer)
    finally:
        for future in pending:
            future.cancel()
    return lost


@contextmanager
def pool_for(job: Callable[[Any], Any], executor: Any, count: int | None) -> Iterator[Pool]:
    if executor is None:
        count = count or usable_cores()
        with closing(Processes(job, count)) as processes:
            yield Pool(processes.submit, 2 * count)
    elif client := _dask_client(executor):
        from cycleopf.workers import cluster

        with cluster.disconnect_errors(client), ExitStack() as stack:
            with _executor_errors():
                tasks = client.get_executor(pure=False) if executor is client else executor
                submit = stack.enter_context(cluster.installed(job, client, tasks))
                threads = sum(client.nthreads().values())
            yield Pool(submit, max(_IN_FLIGHT, 4 * threads), cluster.LOSSES)
    else:
        size = pool_size(executor)
        yield Pool(partial(executor.submit, job), 2 * size if size else _IN_FLIGHT)


def pool_size(executor: Any) -> int | None:
    return getattr(executor, "_max_workers", None)  # the standard pools have no public name for it


def _dask_client(executor: Any) -> Any:
    """The `Client` that an executor is, or that it came from. Without importing Dask."""
    client = getattr(executor, "_client", executor)
    client_class = getattr(sys.modules.get("distributed"), "Client", ())
    return client if isinstance(client, client_class) else None


@contextmanager
def _executor_errors() -> Iterator[None]:
    """A job turns its own failures into answers, so any other error would hit all alike."""
    try:
        yield
    except (EngineError, BrokenProcessPool):
        raise
    except CancelledError:
        raise EngineError("The executor cancelled a scenario. Was it shut down?") from None
    except Exception as error:
        raise EngineError(f"The executor failed with {type(error).__name__}: {error}") from error
