"""The parts of an outage that a table of scenarios has no column for, as dicts with labels.

Contingency files are read into these, and a batch hands them to its workers.
"""

from collections.abc import Mapping
from functools import cached_property
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case.bus_changes import CHANGEABLE, Change, producers
from cycleopf.case.case import Case
from cycleopf.case.lookup import Lookup
from cycleopf.case.service import bus_positions, in_service, label_islands

FURTHER_KEYS = ("bus_out", "dcline_out", "changes")


def change_record(change: Change, case: Case) -> dict[str, Any]:
    numbers = case.bus.index
    to = None if change.to is None else int(numbers[change.to])
    return change._asdict() | {"buses": numbers[list(change.buses)].tolist(), "to": to}


class FurtherParts:
    """Reads them for one case. What is wrong raises a `ValueError` that says why."""

    def __init__(self, case: Case) -> None:
        self._case = case

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup(self._case)

    def rows(self, record: Mapping[str, Any], table: str) -> tuple[int, ...]:
        cell = record.get(f"{table}_out")
        return () if _is_blank(cell) else self._lookup.several(table, cell)

    def attached(self, table: str, buses: tuple[int, ...]) -> list[int]:
        """The rows in service that have an end at one of these buses."""
        rows, ends = self._ends[table]
        return rows[np.isin(ends, buses).any(axis=0)].tolist()

    @cached_property
    def _ends(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        case, working, found = self._case, in_service(self._case), {}
        for name in ("branch", "gen", "dcline"):
            rows, ends = (
                getattr(working, name),
                ["bus"] if name == "gen" else ["from_bus", "to_bus"],
            )
            places = [bus_positions(case, getattr(case, name), end)[rows] for end in ends]
            found[name] = rows, np.array(places)
        return found

    def changes(self, record: Mapping[str, Any]) -> tuple[Change, ...]:
        if _is_blank(cell := record.get("changes")):
            return ()
        if not (isinstance(cell, list | tuple) and all(map(_has_fields, cell))):
            raise ValueError(f"changes must be a list of dicts of {', '.join(Change._fields)}")
        return tuple(self._change(Change(**given)) for given in cell)

    def _change(self, given: Change) -> Change:
        if not (isinstance(given.quantity, str) and given.quantity in CHANGEABLE):
            raise ValueError(f"{given.quantity!r:.40} is none of {', '.join(CHANGEABLE)}")
        if not all(isinstance(x, Real) and isfinite(x) for x in (given.factor, given.amount)):
            raise ValueError("the factor and the amount of a change must be finite numbers")
        if not (buses := self._lookup.several("bus", given.buses)):
            raise ValueError("a change names no bus")
        to = None if given.to is None else self._lookup.one("bus", str(given.to))
        for gaining in [buses] * (given.amount > 0) + ([] if to is None else [(to,)]):
            self._check_gain(given.quantity, list(gaining))
        return Change(given.quantity, buses, float(given.factor), float(given.amount), to)

    def _check_gain(self, quantity: str, buses: list[int]) -> None:
        """What is added where the network has no place for it would vanish."""
        number = self._case.bus.index[buses[0]]
        if quantity == "pg":
            at = bus_positions(self._case, self._case.gen, "bus")[producers(self._case)]
            if not np.isin(at, buses).any():
                raise ValueError(f"bus {number} has no generator in service to raise its output")
        elif quantity in ("load", "pd", "qd") and not self._is_supplied[buses].any():
            raise ValueError(f"load is added to bus {number}, which has no supply in the case")

    @cached_property
    def _is_supplied(self) -> np.ndarray:
        island = label_islands(len(self._case.bus), *self._ends["branch"][1])
        return np.isin(island, island[np.append(self._ends["gen"][1], self._ends["dcline"][1])])


def _has_fields(given: Any) -> bool:
    return isinstance(given, Mapping) and {"quantity", "buses"} <= set(given) <= {*Change._fields}


def _is_blank(cell: Any) -> bool:
    if isinstance(cell, list | tuple | str):
        return not cell
    return pd.api.types.is_scalar(cell) and bool(pd.isna(cell))
