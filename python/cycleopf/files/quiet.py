"""Ignore a library's warnings in one thread, and leave those of the host program alone."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

# pandas and pandapower call `catch_warnings`, and two threads in it restore each other's filters.
_ONE_READER = threading.RLock()


class _ThreadFilter:
    """In a filter it takes the place of the message's pattern."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, _: str) -> bool:
        return threading.get_ident() == self.thread


@contextmanager
def ignored_warnings(*categories: type[Warning]) -> Iterator[None]:
    """Unlike `warnings.catch_warnings`, this never swaps the filters of the whole process."""
    own = _ThreadFilter()
    added = [("ignore", own, category, None, 0) for category in categories]
    with _ONE_READER:
        filters: Any = warnings.filters
        filters[:0] = added
        try:
            yield
        finally:
            own.thread = None  # another thread may have copied the filters meanwhile
            current: Any = warnings.filters
            for held in (filters, current):
                for entry in added:
                    with suppress(ValueError):
                        held.remove(entry)
