"""The clock of one solve: its deadline, its threads, its stages and its history."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from math import inf, nan
from time import perf_counter
from typing import NamedTuple, TypeVar

T = TypeVar("T")
U = TypeVar("U")

_HAS_ONE_CORE = ContextVar("has_one_core", default=False)


@contextmanager
def on_one_core(is_so: bool = True) -> Iterator[None]:
    """For a worker beside which the other cores are busy: its runs do one thing after another."""
    token = _HAS_ONE_CORE.set(is_so)
    try:
        yield
    finally:
        _HAS_ONE_CORE.reset(token)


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
        self._cancelled = [threading.Event()]  # its ancestors', and last its own
        self._in_solver = threading.Event()
        # Under a time limit, what comes first could leave no time for the rest.
        self._takes_turns = _HAS_ONE_CORE.get() and time_limit is None
        self.watcher: Callable[[str], None] | None = None
        self.history: list[Step] = []
        self.times: dict[str, float] = defaultdict(float)

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._start

    @property
    def remaining(self) -> float:
        is_cancelled = any(event.is_set() for event in self._cancelled)
        return 0.0 if is_cancelled else max(0.0, self._time_limit - self.elapsed)

    @property
    def expired(self) -> bool:
        return self.remaining == 0.0

    @property
    def is_timed(self) -> bool:
        return self._time_limit < inf

    def cancel(self) -> None:
        """Make every solver of this run and of its children stop at its next iteration."""
        self._cancelled[-1].set()

    def child(self, is_silent: bool = False) -> "Run":
        """A part of this run that can be cancelled by itself. A silent one leaves no record."""
        child = copy(self)
        child._cancelled = [*self._cancelled, threading.Event()]
        if is_silent:
            child.watcher, child.history, child.times = None, [], defaultdict(float)
        return child

    def in_threads(self, tasks: Iterable[Callable[[], T]]) -> list[T]:
        """Run each task on a thread of its own. An error or Ctrl-C stops them all."""
        futures = [in_background(task) for task in tasks]
        with self._stopping(futures):
            return [result_of(future) for future in futures]

    def side_by_side(self, first: Callable[[], T], second: Callable[[], U]) -> tuple[T, U]:
        """`first` begins once `second` is in its solver, so that they do not vie for Python."""
        if self._takes_turns:
            found = second()  # which may cancel `first`
            return first(), found
        self._in_solver.clear()
        future = in_background(second)
        future.add_done_callback(lambda _: self._in_solver.set())
        with self._stopping([future]):
            while not self._in_solver.wait(0.1):
                pass
            return first(), result_of(future)

    def natively(self, work: Callable[[], T]) -> T:
        """Run a solver that releases Python's lock, and keep the main thread free for Ctrl-C."""
        self._in_solver.set()
        is_main = threading.current_thread() is threading.main_thread()
        return self.in_threads([work])[0] if is_main and not self._takes_turns else work()

    @contextmanager
    def _stopping(self, futures: list[Future[T]]) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.cancel()
            wait(futures)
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


def in_background(task: Callable[[], T]) -> Future[T]:
    """On a plain thread, since an executor refuses work once the main thread has ended."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(task())
        except BaseException as error:
            future.set_exception(error)

    try:
        threading.Thread(target=work).start()
    except RuntimeError:  # and Python 3.12 then refuses a thread too
        work()
    return future


def result_of(future: Future[T]) -> T:
    while not future.done():
        wait([future], timeout=0.1)  # on Windows, Ctrl-C does not end a wait that has no timeout
    return future.result()
