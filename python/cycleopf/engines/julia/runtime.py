"""Starting Julia, and calling it with JSON text so that no object is shared."""

import json
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from cycleopf.errors import EngineError

_FILES = {"CycleOPF": "src/CycleOPF.jl", "CrossCheck": "crosscheck.jl"}
_INSTALL = (
    "The first start needs network access, and PYTHON_JULIAPKG_OFFLINE unset, to fetch Julia and "
    "its packages. To use a Julia of your own, put it on PATH or name it in PYTHON_JULIAPKG_EXE."
)
_OLD_LIBRARY = (
    "Python has loaded a libstdc++ that is too old for Julia. Import juliacall before any other "
    "package, or use a Python from conda or a newer Linux distribution."
)
_OTHERWISE = (
    'Then restart Python. The embedded engine needs no Julia: engine="clarabel" '
    "(--engine clarabel)."
)

_lock = threading.Lock()
_modules: dict[str, Any] = {}
_owner: tuple[int, int] | None = None  # the process and thread in which Julia runs
_failure: str | None = None


def source_directory() -> Path:
    """julia/ is inside an installed package, and at the top of a checkout."""
    package = Path(__file__).resolve().parents[2]
    for directory in (package / "julia", package.parents[1] / "julia"):
        if (directory / _FILES["CycleOPF"]).is_file():
            return directory
    raise EngineError(f"The Julia sources are missing from {package}. Reinstall cycleopf.")


def start() -> None:
    """Start Julia and load the model, once per process, or raise `EngineError`."""
    global _owner, _failure
    caller = (os.getpid(), threading.get_ident())
    with _lock:
        if _owner is None and _failure is None:
            print(
                "Starting Julia. The first use downloads and compiles Julia's packages, and "
                "Julia itself if it is missing, which takes some minutes.",
                file=sys.stderr,
            )
            try:
                _load("CycleOPF")
                _owner = caller
            except EngineError:
                raise
            except Exception as error:  # juliapkg and juliacall raise plain exceptions
                # A second attempt could initialise a half-started Julia again, and crash.
                _failure = f"The Julia engine could not start: {error}\n{_remedy(str(error))}"
                raise EngineError(_failure) from error
    if _failure is not None:
        raise EngineError(_failure)
    if _owner != caller:
        # Julia's garbage collector can crash the process when another thread has entered it.
        raise EngineError(
            "Julia was started in another thread, or before this process was forked. Use the "
            'Julia engine from one thread, and start worker processes with "spawn".'
        )


def _remedy(error: str) -> str:
    if "GLIBCXX" in error or "CXXABI" in error:
        return f"{_OLD_LIBRARY} {_OTHERWISE}"
    if "did not start properly" in error:  # Julia has printed the reason, and Python cannot see it
        sign = 'If the log above mentions GLIBCXX or "requires the compiler"'
        return f"{sign}: {_OLD_LIBRARY} If not: {_INSTALL} {_OTHERWISE}"
    return f"{_INSTALL} {_OTHERWISE}"


def call(module: str, request: dict[str, Any]) -> dict[str, Any]:
    """What `solve_json` of one of our Julia modules answers."""
    start()
    text = json.dumps(request, allow_nan=False)
    try:
        answer: dict[str, Any] = json.loads(_load(module).solve_json(text))
        return answer
    except Exception as error:  # a JuliaError, or what juliacall turns one into
        reason = str(error)
    # Not chained: a JuliaError enters Julia from whichever thread later prints or frees it.
    raise EngineError(f"{module} failed in Julia: {reason}")


def _load(module: str) -> Any:
    if module not in _modules:
        path = source_directory() / _FILES[module]
        with _streams_keep_blocking():
            namespace = _import_juliacall().newmodule("cycleopf")
            namespace.include(str(path))
        _modules[module] = getattr(namespace, module)
    return _modules[module]


def _import_juliacall() -> Any:
    """The import installs what is missing and logs to standard output, which is for results."""
    # Some versions of juliacall take JULIA_NUM_THREADS without the signal handlers it calls for.
    os.environ.setdefault("PYTHON_JULIACALL_THREADS", "1")
    own_project = "PYTHON_JULIACALL_PROJECT" in os.environ or "juliacall-project" in sys._xoptions
    with redirect_stdout(sys.stderr):
        if "juliacall" not in sys.modules and not own_project:
            import juliapkg

            # Only the installer is diverted: the Julia in this process keeps what it starts with.
            with _children_print_to_stderr():
                juliapkg.resolve()
        import juliacall
    return juliacall


@contextmanager
def _streams_keep_blocking() -> Iterator[None]:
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


@contextmanager
def _children_print_to_stderr() -> Iterator[None]:
    saved = os.dup(1)
    try:
        os.dup2(2, 1)
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
