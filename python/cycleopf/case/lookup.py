"""Find the bus, generator, branch, area or zone that a heading or a cell of a scenario names."""

import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from cycleopf.errors import listing
from cycleopf.formats.tables import Tables

_NOUNS = {
    "bus": "bus", "gen": "generator", "branch": "branch", "dcline": "DC line",
    "reserve": "reserve zone",
}  # fmt: skip
_SEVERAL = -1


class Lookup:
    """What cannot be found raises a `ValueError` that says why."""

    def __init__(self, case: Tables) -> None:
        self._case = case
        self._positions: dict[str, dict[str, int]] = {table: {} for table in _NOUNS}
        for table, positions in self._positions.items():
            for row, label in enumerate(getattr(case, table).index):
                text = str(label).casefold()
                positions[text] = _SEVERAL if text in positions else row

    def one(self, table: str, label: str) -> int:
        """The position of a row, or the number of an area."""
        if table == "area":
            return self._area(label)
        if table == "gencost":
            if self._case.gencost is None:
                raise ValueError("the case has no costs to change")
            table = "gen"
        positions = self._positions[table]
        # A column of numbers with blanks in it is often saved as 3.0.
        for spelling in (label, re.sub(r"[.,]00?$", "", label)):
            if positions.get(spelling) == _SEVERAL:
                raise ValueError(f"several rows of {table} have the label {spelling:.40}")
            if spelling in positions:
                return positions[spelling]
        if table == "branch" and (ends := re.fullmatch(r"([0-9]+)[-–]([0-9]+)", label)):
            return self._branch_between(int(ends[1]), int(ends[2]))
        if "," in label:
            raise ValueError(f"{label!r:.40} is not one row number; put spaces between several")
        if re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", label):
            raise ValueError(f"{label:.10} is a date; format the column as text and type it again")
        labels = getattr(self._case, table).index
        text = f"there is no {_NOUNS[table]} {label:.40}"
        if table == "reserve":
            text += f" (the case has {listing(labels, 5) if len(labels) else 'none'})"
        elif table != "bus" and len(labels):
            text += f" (the rows of {table} go from {labels[0]} to {labels[-1]})"
        raise ValueError(text)

    def several(self, table: str, cell: Any) -> tuple[int, ...]:
        """The positions of the rows that a cell lists."""
        if isinstance(cell, str):
            whole = cell.strip().casefold() in self._positions[table]
            cell = [cell.strip()] if whole else re.split(r"(?:, |[ ;+])+", cell.strip(" ;"))
        items = cell if isinstance(cell, Iterable) else [cell]
        return tuple(sorted({self.one(table, str(item).casefold()) for item in items}))

    def _area(self, label: str) -> int:
        areas = [str(area) for area in sorted(set(self._case.bus["area"]))]
        if label not in areas:
            raise ValueError(
                f"no bus is in area {label:.40} (the areas are {', '.join(areas):.80})"
            )
        return int(label)

    def _branch_between(self, first: int, second: int) -> int:
        rows = self._branches.get(frozenset((first, second)), [])
        if not rows:
            raise ValueError(f"no branch joins buses {first} and {second}")
        if len(rows) > 1:
            labels = ", ".join(str(self._case.branch.index[row]) for row in rows)
            raise ValueError(
                f"several branches are {first}-{second}; give the row, one of {labels}"
            )
        return rows[0]

    @cached_property
    def _branches(self) -> dict[frozenset[int], list[int]]:
        between: dict[frozenset[int], list[int]] = {}
        for row, ends in enumerate(self._case.branch[["from_bus", "to_bus"]].to_numpy().tolist()):
            between.setdefault(frozenset(ends), []).append(row)
        return between
