"""The clock of one solve: its deadline, its stages, its history and who is watching."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from math import inf, nan
from time import perf_counter
from typing import NamedTuple, TypeVar

T = TypeVar("T")
U = TypeVar("U")


class Step(NamedTuple):
    """One row of a solve's history. NaN stands for what the step does not tell."""

    seconds: float
    step: str
    objective: float
    violation: float
    lower_bound: float


class Run:
    """Shared by the threads of one solve."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._start = perf_counter()
        self._time_limit = inf if time_limit is None else time_limit
        self.watcher: Callable[[str], None] | None = None
        self._cancelled = threading.Event()
        self.was_decided = self.is_decided = (
            False  # while true, the search beside a cone solve gives up
        )
        self._meanwhile: list[Callable[[], None]] = []
        self.history: list[Step] = []
        self.times: dict[str, float] = defaultdict(float)

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._start

    @property
    def remaining(self) -> float:
        return 0.0 if self._cancelled.is_set() else max(0.0, self._time_limit - self.elapsed)

    @property
    def expired(self) -> bool:
        return self.remaining == 0.0

    @property
    def is_timed(self) -> bool:
        return self._time_limit < inf

    def cancel(self) -> None:
        """Make every solver of this run stop at its next iteration."""
        self._cancelled.set()

    def in_threads(self, tasks: Iterable[Callable[[], T]]) -> list[T]:
        """Run the tasks on two threads. An error or Ctrl-C stops them all."""
        with ThreadPoolExecutor(2) as threads, self._stopping():
            return [_result(future) for future in [threads.submit(task) for task in tasks]]

    def side_by_side(self, first: Callable[[], T], second: Callable[[], U]) -> tuple[T, U]:
        """Run `first` while `second` waits for its solver, so they never vie for Python's lock."""
        found: list[T] = []
        self._meanwhile.append(lambda: found.append(first()))
        other = second()
        if not found:
            self._meanwhile.pop()()
        return found[0], other

    def natively(self, work: Callable[[], T]) -> T:
        """Run a solver that releases Python's lock. Ctrl-C can only reach this thread."""
        with ThreadPoolExecutor(1) as thread, self._stopping():
            future = thread.submit(work)
            if self._meanwhile:
                self._meanwhile.pop()()
            return _result(future)

    @contextmanager
    def _stopping(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.cancel()
            raise

    def show(self, text: str) -> None:
        if self.watcher is not None:
            self.watcher(text)

    def record(
        self, step: str, objective: float = nan, violation: float = nan, lower_bound: float = nan
    ) -> None:
        self.history.append(Step(self.elapsed, step, objective, violation, lower_bound))

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        started = perf_counter()
        try:
            yield
        finally:
            self.times[name] += perf_counter() - started


def _result(future: Future[T]) -> T:
    while not future.done():
        wait([future], timeout=0.1)  # on Windows, Ctrl-C does not end a wait that has no timeout
    return future.result()
