"""The `cycleopf` command. Each module here adds its subcommands to the parser."""

import argparse
import errno
import io
import sys
import traceback
from collections.abc import Sequence

from cycleopf import __version__
from cycleopf.cli import batch, capacity, check, crosscheck, inspect, solve
from cycleopf.cli.streams import OutputError, complain, watched_output
from cycleopf.errors import CaseError, EngineError
from cycleopf.views.text.flags import as_flags

FAILED, INTERRUPTED, BROKEN_PIPE = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # names may not fit a legacy code page
    try:
        with watched_output():
            arguments = _parser().parse_args(argv)
            return int(arguments.run(arguments))
    except KeyboardInterrupt:
        complain("interrupted")
        return INTERRUPTED
    except Exception as error:  # left to Python, it would give 1, which means "not solved"
        if isinstance(error, OutputError) and error.is_closed_pipe:
            return BROKEN_PIPE
        traceback.clear_frames(error.__traceback__)  # frees what filled the memory
        complain(_explained(error))
        return FAILED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cycleopf",
        description="AC optimal power flow with a verified dispatch, prices and a proven bound.",
        epilog="Exit status: 0 solved, 1 infeasible or not converged, 2 bad input or a failure.",
    )
    parser.add_argument("--version", action="version", version=f"cycleopf {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (solve, batch, check, capacity, inspect, crosscheck):
        module.add_commands(commands)
    return parser


def _explained(error: Exception) -> str:
    if isinstance(error, CaseError | EngineError | OutputError):
        return as_flags(str(error))
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return "out of memory"
    if isinstance(error, RuntimeError) and "can't start new thread" in str(error):
        return "out of memory, or of threads"
    if isinstance(error, OSError | ImportError):
        return f"{type(error).__name__}: {error}"
    return (
        "this is a bug; please report it.\n" + "".join(traceback.format_exception(error)).rstrip()
    )
