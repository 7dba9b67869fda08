"""Julia inside this process, for a model that the caller goes on to work with."""

import ctypes
import json
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from cycleopf.engines.julia import host
from cycleopf.engines.julia.installation import failed_start, source_directory
from cycleopf.engines.julia.process import JuliaProcess
from cycleopf.errors import CaseError, EngineError

_REFUSED = "ArgumentError: "
_INSTEAD = 'solve(engine="julia") has no such limit.'

_package: Any = None
_refusal: str | None = None  # why Julia cannot be entered from this process any more


def build_model(request: dict[str, Any]) -> Any:
    """What `build_json` of the Julia package returns."""
    package = _loaded_package()
    try:
        return package.build_json(json.dumps(request, allow_nan=False))
    except Exception as error:  # a JuliaError, or what juliacall turns one into
        reason = host.describe(error)
    # Not chained: a JuliaError enters Julia from whichever thread later prints or frees it.
    if reason.startswith(_REFUSED):
        raise CaseError(f"jump_model cannot take this case: {reason.removeprefix(_REFUSED)}.")
    raise EngineError(f"CycleOPF failed in Julia: {reason}")


def _loaded_package() -> Any:
    global _package, _refusal
    if _refusal:
        raise EngineError(_refusal)
    if not _may_enter_julia():
        raise EngineError(
            "jump_model must be called from the thread that imported juliacall, or else from the "
            f"main thread, since Julia can hang in any other. {_INSTEAD}"
        )
    if _package is None:
        if "juliacall" not in sys.modules:
            # A clash of libraries ends the process in which it happens, so another tries first.
            with closing(JuliaProcess(_loaded_libraries())) as trial:
                trial.wait_until_ready()
        with _interrupts_deferred(), _streams_kept_blocking():
            try:
                _package = host.load_package(str(source_directory()))
            except Exception as error:  # juliacall raises plain exceptions
                reason = host.describe(error)
        if _package is None:
            if "juliacall" not in sys.modules:  # to start a half-started Julia again could crash
                _refusal = f"{failed_start(reason)} Restart Python before you try again."
            raise EngineError(_refusal) if _refusal else failed_start(reason)
    return _package


def _may_enter_julia() -> bool:
    """Julia's own library knows its threads, whoever has started it."""
    library = getattr(sys.modules.get("juliacall"), "CONFIG", {}).get("lib")
    if library is None:
        return threading.current_thread() is threading.main_thread()
    task = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("jl_get_pgcstack", library))
    thread = ctypes.PYFUNCTYPE(ctypes.c_int16)(("jl_threadid", library))
    return bool(task()) and thread() == 0


def _loaded_libraries() -> list[str]:
    """The shared libraries in this process. Only Linux would hand them to Julia by their names."""
    with suppress(OSError):
        lines = Path("/proc/self/maps").read_text(errors="replace").splitlines()
        paths = {Path(line.split(maxsplit=5)[-1]) for line in lines}
        return sorted(str(path) for path in paths if path.match("lib*.so*"))
    return []


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Ctrl-C in the middle of the import would leave Julia half started."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    caught = []
    signal.signal(signal.SIGINT, lambda *arguments: caught.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            handler(*caught[0])


@contextmanager
def _streams_kept_blocking() -> Iterator[None]:
    """Julia makes piped standard streams non-blocking, and Python would then lose output."""
    was_blocking = {}
    for descriptor in (0, 1, 2) if os.name == "posix" else ():
        with suppress(OSError):  # it is closed
            was_blocking[descriptor] = os.get_blocking(descriptor)
    try:
        yield
    finally:
        for descriptor, blocking in was_blocking.items():
            with suppress(OSError):
                os.set_blocking(descriptor, blocking)


def _after_fork() -> None:
    global _refusal
    if "juliacall" in sys.modules:
        _refusal = (
            "Julia was started before this process was forked, and cannot run in the copy. "
            f'Start processes with "spawn". {_INSTEAD}'
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
