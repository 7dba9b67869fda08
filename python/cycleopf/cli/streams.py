"""Standard output and standard error, either of which may be full or closed."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TextIO


class OutputError(Exception):
    """Standard output failed. Not an `OSError`, which argparse would swallow."""

    def __init__(self, error: OSError) -> None:
        super().__init__(f"cannot write to standard output: {error.strerror or error}")
        # Windows reports a pipe that its reader has closed as EINVAL.
        self.is_closed_pipe = isinstance(error, ConnectionError) or error.errno == errno.EINVAL


class _Watched:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with self._watching():
            return self._stream.write(text)

    def flush(self) -> None:
        with self._watching():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            _discard(self._stream)
            raise OutputError(error) from None


@contextmanager
def watched_output() -> Iterator[None]:
    """Raise `OutputError` if what the block prints cannot be written, now or at its end."""
    if sys.stdout is None:  # started without one
        yield
        return
    stream: Any = _Watched(sys.stdout)
    with redirect_stdout(stream):
        try:
            yield
        except SystemExit:  # after --help
            stream.flush()
            raise
        except BaseException:
            with suppress(OutputError):  # the first failure says more
                stream.flush()
            raise
        stream.flush()


def complain(message: str) -> None:
    """Write to standard error. If that fails too, the exit status is all that is left."""
    if sys.stderr is not None:
        try:
            print(f"cycleopf: {message}", file=sys.stderr, flush=True)
        except OSError:
            _discard(sys.stderr)


def _discard(stream: TextIO) -> None:
    """Python flushes once more on exit, and would fail again with a status of its own."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())
