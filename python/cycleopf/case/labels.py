"""Notice rows that were renumbered while their costs, constraints, zones or periods were not.

Labels alone cannot tell a dropped last row from a dropped first row and a recount. So a `Case`
remembers the rows that its labels stood for, and a row is known again by its values.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cycleopf.case.costs import CostSheet
from cycleopf.case.headings import OUTAGES, SETTINGS, meaning
from cycleopf.case.reserves import zone_members
from cycleopf.case.sheet import Sheet
from cycleopf.formats.tables import Tables
from cycleopf.schema import PRICED, QUANTITIES

LABELLED = ("gen", "branch", "dcline", "storage")

# Label of a row -> the labels that rows with its values had before.
Moves = dict[Hashable, list[Hashable]]


class Rows(NamedTuple):
    """A table as it was. Nothing changes this, so copies of a case share it."""

    labels: pd.Index
    values: np.ndarray  # a line for each column
    points: np.ndarray | None = None  # of a cost table


@dataclass(frozen=True)
class Memory:
    tables: dict[str, Rows]
    # (What refers to rows, their table) -> the labels that it gives.
    references: dict[tuple[str, str], tuple[str, ...]]

    def has_indices_of(self, case: Tables) -> bool:
        """Whether its tables have the very indices that are remembered, not just equal ones."""
        held = ((name, self.tables[name].labels) for name in LABELLED)
        return all(getattr(case, name).index.is_(labels) for name, labels in held if len(labels))


def remember(sheets: Mapping[str, Sheet], case: Tables) -> Memory:
    tables = {name: _rows(sheet) for name, sheet in sheets.items() if name != "bus"}
    return Memory(tables, _references(case))


def renumbering_errors(
    before: Memory | None, now: Memory, sheets: Mapping[str, Sheet]
) -> Iterator[str]:
    for table in LABELLED:
        costs = {name: sheets[name] for name in PRICED if PRICED[name] == table and name in sheets}
        users = [key for key in now.references if key[1] == table]
        if not (costs or users):
            continue
        old, new = before.tables[table] if before else None, now.tables[table]
        moves = _moves(old, new) if old else {}
        for name, sheet in costs.items():
            assert isinstance(sheet, CostSheet)
            if moves and before and name in before.tables:
                is_stale = _costs_stayed(before.tables[name], now.tables[name], sheet, moves)
            else:
                is_stale = not moves and _seems_recounted(old, new, sheet.given_labels)
            if is_stale:
                yield (
                    f"{_renumbered(table, moves)} and {name} was not, so costs would go to the "
                    f"wrong rows; keep the labels of {table}, or renumber {name} in the same way"
                )
        if not (moves and before):
            continue
        shifted = {str(label) for now_at, was_at in moves.items() for label in (now_at, *was_at)}
        for key in users:
            labels = now.references[key]
            if labels == before.references.get(key) and shifted.intersection(labels):
                yield (
                    f"{_renumbered(table, moves)}, and {key[0]} still has the old labels; "
                    f"keep the labels of {table}, or give it the new ones"
                )


def _rows(sheet: Sheet) -> Rows:
    points = sheet.points if isinstance(sheet, CostSheet) else None
    return Rows(sheet.frame.index, sheet.values, points)


def _renumbered(table: str, moves: Moves) -> str:
    for label, earlier in moves.items():
        return f"{table} was renumbered (row {earlier[0]} is now row {label})"
    return f"{table} seems to have been renumbered"


def _references(case: Tables) -> dict[tuple[str, str], tuple[str, ...]]:
    found: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    constraint, periods = case.constraint, case.periods
    if isinstance(constraint, pd.DataFrame) and len(constraint) and "terms" in constraint:
        for name, terms in constraint["terms"].items():
            for term in terms if isinstance(terms, Mapping) else ():
                if isinstance(term, tuple) and term[:1] and term[0] in QUANTITIES:
                    found[f"constraint {name!r}", QUANTITIES[term[0]]].append(str(term[-1]))
    if isinstance(case.reserve, pd.DataFrame) and len(case.reserve) and "gens" in case.reserve:
        for name, gens in case.reserve["gens"].items():
            if isinstance(labels := zone_members(gens), tuple):
                found[f"reserve zone {name!r}", "gen"] += map(str, labels)
    for heading, cells in periods.items() if isinstance(periods, pd.DataFrame) else ():
        key, label, _ = meaning(str(heading)) or ("", "", "")
        if label:
            found["periods", PRICED.get(SETTINGS[key], SETTINGS[key])].append(label)
        elif key in OUTAGES:
            words = " ".join(map(str, cells.dropna())).translate(str.maketrans("[](),;+", " " * 7))
            found["periods", OUTAGES[key]] += [word.removesuffix(".0") for word in words.split()]
    return {key: tuple(labels) for key, labels in found.items()}


def _moves(old: Rows, new: Rows) -> Moves:
    """The rows that have the values of another label's row, which has left its place."""
    before, after = old.values, new.values
    if new.labels.is_(old.labels):
        # Under the very same index these are edits, unless rows changed their bus and more.
        changed = (before != after).any(axis=1)
        if not (changed[0] and changed[2:].any()):
            return {}
    count = len(old.labels)
    if np.array_equal(before, after[:, :count]) and old.labels.equals(new.labels[:count]):
        return {}  # rows were only appended
    moves = _matches(old, new, _telling(old, new))
    if not moves and len(new.labels) < count and new.labels.equals(old.labels[: len(new.labels)]):
        # Every moved row may have been edited too. Then only their buses still tell.
        by_bus = _matches(old, new, [0])
        return by_bus if len(by_bus) > 1 else {}
    return moves


def _matches(old: Rows, new: Rows, columns: list[int]) -> Moves:
    had, has = (
        dict(zip(rows.labels, map(tuple, rows.values[columns].T.tolist()), strict=True))
        for rows in (old, new)
    )
    departed = defaultdict(list)
    for label, values in had.items():
        if has.get(label) != values:
            departed[values].append(label)
    return {
        label: departed[values]
        for label, values in has.items()
        if values != had.get(label) and values in departed
    }


def _telling(old: Rows, new: Rows) -> list[int]:
    """The columns that still tell the rows apart, as they were not edited throughout."""
    return [
        k
        for k, (was, now) in enumerate(zip(old.values.tolist(), new.values.tolist(), strict=False))
        if 2 * (Counter(was) & Counter(now)).total() > min(len(was), len(now))
    ]


def _costs_stayed(old: Rows, new: Rows, sheet: CostSheet, moves: Moves) -> bool:
    """Whether more of the moved rows have their label's old cost than their own."""
    for columns in (_telling(old, new), list(range(min(len(old.values), len(new.values))))):
        was, now = _curves(old, columns), _curves(new, columns)
        own = {label: {was[other] for other in earlier} for label, earlier in moves.items()}
        doubtful = [label for label in moves if was.get(label) not in own[label]]
        followed = sum(now[label] in own[label] for label in doubtful)
        stayed = sum(now[label] == was.get(label) for label in doubtful)
        if stayed != followed:
            return stayed > followed
    # Costs that are all new are as meant if they are labelled exactly like their rows.
    return bool(doubtful) and not sheet.given_labels.equals(new.labels)


def _curves(costs: Rows, columns: list[int]) -> dict[Hashable, Any]:
    assert costs.points is not None
    coefficients = map(tuple, costs.values[columns].T.tolist())
    return dict(zip(costs.labels, zip(coefficients, costs.points, strict=True), strict=True))


def _seems_recounted(old: Rows | None, new: Rows, cost_labels: pd.Index) -> bool:
    """Where values cannot tell: the index has lost its name and counts up, and costs are left."""
    labels, count = new.labels, len(new.labels)
    if labels.name is not None or cost_labels.name is None or cost_labels.equals(labels):
        return False
    if not count or not any(labels.equals(pd.RangeIndex(k, k + count)) for k in (0, 1)):
        return False
    if old is None:
        return len(cost_labels) > count or labels[0] == 0
    # Dropping the last row looks the same as dropping its twin before it.
    has_lost_rows = count < min(len(cost_labels), len(old.labels))
    return has_lost_rows and bool((old.values[:, count - 1] == old.values[:, count]).all())
