"""A child process that runs Julia.

Julia inside the caller's process could not be interrupted, would keep to one thread, and would
take Python with it in a crash.
"""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from time import perf_counter
from typing import IO, Any, cast

from cycleopf.engines.julia import host
from cycleopf.engines.julia.installation import failed_start, resolve, source_directory

_SLOW_START = 20.0  # seconds
_STACK_TRACE = re.compile(r"\nStacktrace:|\n\S+ at \S")  # Julia's, or one of C
_POLL = 0.05
_MOST_LOG = 1500  # characters in an error's message


class JuliaProcess:
    """Serves one request at a time. `libraries` are loaded into it before Julia."""

    def __init__(self, libraries: Sequence[str] = ()) -> None:
        settings = resolve() | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        options = [
            f"-X{name}" if value is True else f"-X{name}={value}"
            for name, value in sys._xoptions.items()
            if name.startswith("juliacall")
        ]
        command = [sys.executable, "-P", *options, host.__file__, str(source_directory())]
        # Julia would make a pipe non-blocking for all who share it, and Python would lose output.
        self._log = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115 (see `close`)
        self._child = subprocess.Popen(
            [*command, *libraries],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | settings,
            start_new_session=True,  # so that Ctrl-C in a terminal spares an idle Julia
        )
        self._requests = cast(Any, self._child.stdin)
        self._answers = cast(IO[bytes], self._child.stdout)
        self._is_ready = False

    @property
    def is_ready(self) -> bool:
        return self._is_ready and self._child.poll() is None

    def wait_until_ready(self, gives_up: Callable[[], bool] = bool) -> bool:
        """Raise `EngineError` if Julia cannot start."""
        slow_from = perf_counter() + _SLOW_START

        def watch() -> bool:
            nonlocal slow_from
            if perf_counter() > slow_from:
                slow_from = float("inf")
                notice = "Julia is still starting. After an install or an update it compiles, once."
                print(notice, file=sys.stderr)
            return gives_up()

        answer = self.ask(b"", watch, explain=True)
        if answer and "error" in answer:
            self.close()
            raise failed_start(answer["error"])
        self._is_ready = answer is not None
        return self._is_ready

    def ask(
        self, line: bytes, gives_up: Callable[[], bool], explain: bool = False
    ) -> dict[str, Any] | None:
        """The answer, or None once the caller `gives_up`. That and Ctrl-C end the process.

        An answer may be an `error`. With `explain` it includes what Julia has printed.
        """
        received: list[bytes] = []
        done = threading.Event()

        def exchange() -> None:
            with suppress(OSError, ValueError):  # the process has ended
                self._requests.write(line)
                self._requests.flush()
                received.append(self._answers.readline())
            done.set()

        try:
            threading.Thread(target=exchange, name="cycleopf-julia", daemon=True).start()
            while not done.wait(_POLL):
                if gives_up():
                    self.close()
                    return None
        except BaseException:
            self.close()
            raise
        log = self._read_log()
        if not (received and received[0].endswith(b"\n")):
            self.close()
            ended = f"its process ended with status {self._child.returncode}."
            return {"error": f"{ended}\n{_excerpt(log)}".strip()}
        answer: dict[str, Any] = json.loads(received[0])
        if explain and "error" in answer:
            return {"error": f"{answer['error']}\n{_excerpt(log)}".strip()}
        print(log, end="", file=sys.stderr)
        return answer

    def close(self) -> None:
        """End the process now, with any compilers that it has started."""
        if self._child.returncode is None and hasattr(os, "killpg"):
            with suppress(OSError):
                os.killpg(self._child.pid, signal.SIGKILL)
        self._child.kill()
        self._child.wait()
        for file in (self._requests, self._answers, self._log):
            with suppress(OSError):
                file.close()

    def disown(self) -> None:
        """After a fork, leave the process to the parent, and hold none of its pipes open."""
        self._child.returncode = 0
        for file in (self._requests.raw, cast(Any, self._answers).raw, self._log):
            file.close()

    def _read_log(self) -> str:
        self._log.seek(0)
        text = self._log.read().decode(errors="replace")
        self._log.truncate(0)
        return text


def _excerpt(log: str) -> str:
    """The reason comes before a stack trace, and maybe after warnings."""
    reasons = [at for word in ("ERROR", "fatal", "signal") if (at := log.find(word)) >= 0]
    return _STACK_TRACE.split(log[min(reasons, default=0) :])[0][:_MOST_LOG]
