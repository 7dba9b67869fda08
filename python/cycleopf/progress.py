"""Progress on standard error: a self-erasing line for a solve, and a bar for a batch."""

import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

_QUIET_SECONDS = 1.0  # a quick solve shows nothing
_REFRESH_SECONDS = 0.1


@contextmanager
def status_line(title: str, wanted: bool | None) -> Iterator[Callable[[str], None] | None]:
    """Give a function that shows its text, or None."""
    if not _is_shown(wanted):
        yield None
        return
    stream, started, due, shown = sys.stderr, perf_counter(), _QUIET_SECONDS, 1

    def show(text: str) -> None:
        nonlocal due, shown
        elapsed = perf_counter() - started
        if elapsed >= due:
            line = f"{title}, {elapsed:.0f} s: {text}"[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line:{shown}}", end="", file=stream, flush=True)
            due, shown = elapsed + _REFRESH_SECONDS, max(len(line), 1)

    try:
        yield show
    finally:
        if due > _QUIET_SECONDS:
            print(f"\r{'':{shown}}\r", end="", file=stream, flush=True)


@contextmanager
def progress_bar(
    title: str, total: int, remaining: int, wanted: bool | None, unit: str = "scenarios"
) -> Iterator[Callable[[], object]]:
    """Give the function that counts one more as done."""
    if not _is_shown(wanted):
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=title, total=total, initial=total - remaining, unit=f" {unit}") as bar:
        yield bar.update


def _is_shown(wanted: bool | None) -> bool:
    """Unless told, only on a terminal."""
    return sys.stderr is not None and (sys.stderr.isatty() if wanted is None else wanted)
