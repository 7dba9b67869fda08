"""What the command line says of a batch: its extremes, and the scenarios without a solution."""

from bisect import insort
from collections import Counter, defaultdict
from typing import Any

from cycleopf.views.headline import amount, objective_units, power
from cycleopf.views.text.layout import Rows

_NAMED = 4  # scenarios of one status
# A label, a field of a scenario's summary, and whether its greatest (1) or least (-1) is wanted.
_EXTREMES = (
    ("Lowest {}", "objective", -1),
    ("Highest {}", "objective", 1),
    ("Widest gap", "gap", 1),
    ("Highest loading", "max_loading", 1),
)


class BatchFigures:
    """It keeps only a few rows, however many it is given and in whatever order."""

    def __init__(self, objective: Any, noun: str = "scenario") -> None:
        self.counts = Counter[str]()
        self._units, self._noun = objective_units(objective), noun
        self._first: dict[str, list[tuple[int, str]]] = defaultdict(list)
        self._extremes: dict[str, tuple[tuple[float, int], str, Any]] = {}

    def add(self, position: int, name: str, summary: Any) -> None:
        """`summary` is the scenario's row of the results."""
        self.counts[summary.status] += 1
        if summary.status != "solved":
            insort(first := self._first[summary.status], (position, name))
            del first[_NAMED:]
            return
        for label, field, side in _EXTREMES:
            value = getattr(summary, field)
            if value is not None and value == value:  # a resumed row may hold NaN
                rank = round(side * value, 5), -position
                if label not in self._extremes or rank > self._extremes[label][0]:
                    self._extremes[label] = rank, name, summary

    def rows(self) -> Rows:
        rows = []
        for status, first in sorted(self._first.items()):
            more = self.counts[status] - len(first)
            names = ", ".join(name for _, name in first) + f" and {more:,} more" * bool(more)
            noun = self._noun + "s" * (self.counts[status] > 1)
            rows.append((status.replace("_", " ").capitalize(), f"{noun} {names}"))
        for label, field, _ in _EXTREMES:
            if label in self._extremes:
                _, name, summary = self._extremes[label]
                text = f"{self._figure(field, summary)} for {self._noun} {name}"
                rows.append((label.format(self._units.label.lower()), text))
        return rows

    def _figure(self, field: str, summary: Any) -> str:
        value, unit = getattr(summary, field), self._units.objective
        if field == "objective":
            return power(value) if unit == "MW" else f"{amount(value)} {unit}".strip()
        if field == "gap":
            return f"{value:z.4%}"
        branch = summary.max_loading_branch
        return f"{value:.1%}" + (f" on {branch}" if isinstance(branch, str) and branch else "")
