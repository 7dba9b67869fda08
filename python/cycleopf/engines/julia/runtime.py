"""The one Julia process that all threads of this process share."""

import atexit
import json
import os
import threading
from collections.abc import Callable
from typing import Any

from cycleopf.engines.julia.process import JuliaProcess
from cycleopf.errors import EngineError

_lock = threading.Lock()
_process: JuliaProcess | None = None


def start() -> None:
    """Start Julia and load the model, unless that has been done, or raise `EngineError`."""
    if not (_process and _process.is_ready):
        with _lock:
            _started(bool)


def call(
    module: str, request: dict[str, Any], gives_up: Callable[[], bool] = bool
) -> dict[str, Any]:
    """What `solve_json` of one of our Julia modules answers, unless the caller `gives_up` first."""
    line = f"{module} {json.dumps(request, allow_nan=False, separators=(',', ':'))}\n".encode()
    answer = _in_turn(line, gives_up)
    if answer is None:
        return {"termination_status": "TIME_LIMIT"}
    if "error" in answer:
        raise EngineError(f"{module} failed in Julia: {answer['error']}")
    return answer


def _in_turn(line: bytes, gives_up: Callable[[], bool]) -> dict[str, Any] | None:
    while not _lock.acquire(timeout=0.05):
        if gives_up():
            return None
    try:
        process = _started(gives_up)
        return process.ask(line, gives_up) if process else None
    finally:
        _lock.release()


def _started(gives_up: Callable[[], bool]) -> JuliaProcess | None:
    global _process
    if _process and _process.is_ready:
        return _process
    stop()
    _process = JuliaProcess()
    return _process if _process.wait_until_ready(gives_up) else None


@atexit.register
def stop() -> None:
    """End Julia. The next call starts it again."""
    if _process:
        _process.close()


def _after_fork() -> None:
    global _lock, _process
    if _process:
        _process.disown()
    _lock, _process = threading.Lock(), None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
