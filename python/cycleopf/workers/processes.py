"""Worker processes on this machine, each served by a thread while it is busy.

A `ProcessPoolExecutor` would run the caller's script again in every spawned worker, could not
give its workers an environment of their own, and loses all of them when one dies. loky's loses
them all too, and leaves them running when the caller is killed. Like a `ThreadPoolExecutor`,
both refuse work once the main thread has ended.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from math import ceil
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from cycleopf.errors import EngineError
from cycleopf.workers import worker

# Read when a library loads, so they must be in place before the worker imports anything.
_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "RAYON_NUM")
}


class WorkerLost(Exception):
    """A process ended before it answered."""


def usable_cores() -> int:
    """The cores that this process may run on, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        return min(cores or 1, ceil(quota / period))
    return cores or 1


class Processes:
    """Calls one function in up to `count` new interpreters, which start as they are needed."""

    def __init__(self, function: Callable[[Any], Any], count: int) -> None:
        self._setup = pickle.dumps(sys.path) + pickle.dumps(function)
        self._count = count
        self._tasks: SimpleQueue[tuple[Future[Any], Any] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._lock = threading.Lock()
        self._all: set[subprocess.Popen[bytes]] = set()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._closed = False

    def submit(self, argument: Any) -> Future[Any]:
        if len(self._threads) < self._count:
            thread = threading.Thread(target=self._serve, name="cycleopf-batch", daemon=True)
            thread.start()
            self._threads.append(thread)
        future: Future[Any] = Future()
        self._tasks.put((future, argument))
        return future

    def close(self) -> None:
        """End every process now, busy or not."""
        with self._lock:
            self._closed = True
            for process in self._all:
                process.kill()
        self._tasks.put(None)
        for thread in self._threads:
            thread.join()
        for process in list(self._all):
            self._reap(process)

    def _serve(self) -> None:
        # Workers inherit the mask, so Ctrl-C cannot end their start-up with a traceback.
        if hasattr(signal, "pthread_sigmask"):
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        for future, argument in iter(self._tasks.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(self._call(argument))
                except BaseException as error:
                    future.set_exception(error)
        self._tasks.put(None)  # the next thread ends too

    def _call(self, argument: Any) -> Any:
        process = self._take()
        assert process.stdout
        try:
            _send(process, pickle.dumps(argument))
            answer = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise WorkerLost(self._reap(process)) from None
        self._idle.append(process)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _take(self) -> subprocess.Popen[bytes]:
        with suppress(IndexError):
            while (process := self._idle.pop()).poll() is not None:
                self._reap(process)
            return process
        for _ in range(2):  # the first may have been killed from outside
            process = self._spawn()
            assert process.stdout
            with suppress(OSError):
                _send(process, self._setup)
                # Start-up hooks of the installation may have printed something first.
                if any(line.endswith(worker.READY) for line in process.stdout):
                    return process
            ending = self._reap(process)
        raise EngineError(f"A worker process could not start: {sys.executable} {ending}.")

    def _spawn(self) -> subprocess.Popen[bytes]:
        if not sys.executable or getattr(sys, "frozen", False):
            raise EngineError("There is no Python program to start workers with; pass an executor.")
        with self._lock:
            if self._closed:
                raise WorkerLost("was stopped")
            try:
                process = subprocess.Popen(
                    [sys.executable, "-P", worker.__file__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=None if sys.__stderr__ else subprocess.DEVNULL,
                    env=_ONE_THREAD | dict(os.environ),
                )
            except OSError as error:
                raise EngineError(f"A worker process could not start: {error}.") from error
            self._all.add(process)
        return process

    def _reap(self, process: subprocess.Popen[bytes]) -> str:
        """Release what is left of a process, and say how it ended."""
        with suppress(subprocess.TimeoutExpired):
            process.wait(1)  # its own exit status says more than that of our kill
        process.kill()
        with suppress(OSError), process:  # closes the pipes
            pass
        with self._lock:
            self._all.discard(process)
        code = process.wait()
        return f"was ended by signal {-code}" if code < 0 else f"ended with status {code}"


def _send(process: subprocess.Popen[bytes], message: bytes) -> None:
    assert process.stdin
    process.stdin.write(message)
    process.stdin.flush()
