"""Finding Julia and its packages, installing them if need be, and explaining a failed start."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from cycleopf.errors import EngineError

_INSTALL = (
    "The first start needs network access, and PYTHON_JULIAPKG_OFFLINE unset, to fetch Julia and "
    "its packages. To use a Julia of your own, put it on PATH or name it in PYTHON_JULIAPKG_EXE."
)
_CLASH = (
    "Python has loaded a library that is too old for this Julia. Take both Python and Julia from "
    "conda, or use a Julia from julialang.org and import juliacall before any other package."
)
_SIGNS_OF_A_CLASH = ("GLIBCXX", "CXXABI", "OPENSSL_", "undefined symbol", "requires the compiler")
_OTHERWISE = 'The embedded engine needs no Julia: engine="clarabel" (--engine clarabel).'


def source_directory() -> Path:
    """julia/ is inside an installed package, and at the top of a checkout."""
    package = Path(__file__).resolve().parents[2]
    for directory in (package / "julia", package.parents[1] / "julia"):
        if (directory / "src" / "CycleOPF.jl").is_file():
            return directory
    raise EngineError(f"The Julia sources are missing from {package}. Reinstall cycleopf.")


def resolve() -> dict[str, str]:
    """Install what is missing. Return the variables that lead juliacall straight to it."""
    if "PYTHON_JULIACALL_PROJECT" in os.environ or "juliacall-project" in sys._xoptions:
        return {}
    try:
        import juliapkg
        from juliapkg.state import STATE

        if not juliapkg.resolve(dry_run=True):
            if not STATE["offline"]:
                print(
                    "Downloading and compiling Julia's packages, and Julia itself if it is "
                    "missing. This takes some minutes.",
                    file=sys.stderr,
                )
            with _printing_to_stderr():
                juliapkg.resolve()
        return {
            "PYTHON_JULIACALL_EXE": juliapkg.executable(),
            "PYTHON_JULIACALL_PROJECT": juliapkg.project(),
        }
    except Exception as error:  # juliapkg raises plain exceptions
        raise failed_start(str(error)) from error


def failed_start(reason: str) -> EngineError:
    remedy = _CLASH if any(sign in reason for sign in _SIGNS_OF_A_CLASH) else _INSTALL
    return EngineError(f"The Julia engine could not start: {reason}\n{remedy} {_OTHERWISE}")


@contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """The installer and its children log to standard output, which is for results."""
    saved = os.dup(1)
    try:
        os.dup2(2, 1)
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
