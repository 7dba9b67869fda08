"""The limits on the memory and time that reading a case may take."""

from collections.abc import Iterator
from contextlib import contextmanager

from cycleopf.formats.matpower.matlab.syntax import Refusal

MAX_TOKENS = 5_000_000
_STEP_COST = 20  # in values


class Budget:
    """How many values may be made: in proportion to the text read, so a short file makes few.

    A file shares one budget with all the files that it reads.
    """

    def __init__(self) -> None:
        self.characters = 0
        self._values = self._tokens = self._repeats = 0
        self.add_text(0)

    def add_text(self, characters: int) -> None:
        self.characters += characters
        self._largest = min(1_000_000 + self.characters, 50_000_000)
        self._most = min(20_000_000 + 50 * self.characters, 250_000_000)

    def spend(self, rows: float, columns: float = 1) -> None:
        if not max(rows, 1) * max(columns, 1) <= self._largest:
            raise Refusal(f"this array is too large: the limit here is {self._largest:,} values")
        self._add(int(rows * columns))

    def spend_token(self, at: int) -> None:
        self._tokens += 1
        if self._tokens > MAX_TOKENS:
            raise Refusal(f"the file has more than {MAX_TOKENS:,} items outside plain tables", at)

    def spend_steps(self, count: int = 1) -> None:
        """Steps that are taken once are limited by the tokens already."""
        if self._repeats:
            self._add(count * _STEP_COST)

    @contextmanager
    def repeating(self) -> Iterator[None]:
        self._repeats += 1
        try:
            yield
        finally:
            self._repeats -= 1

    def _add(self, values: int) -> None:
        self._values += values
        if self._values > self._most:
            cause = ", here in a loop" if self._repeats else ""
            raise Refusal(f"the file computes too many values for its length{cause}")
