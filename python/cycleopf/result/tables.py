"""Tables with the schema's columns."""

from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.network.cycles import extract_cycles
from cycleopf.network.network import Network
from cycleopf.powerflow.summary import OutageRow
from cycleopf.result.columns import Columns, SolutionColumns
from cycleopf.schema import BUS_REFERENCES, INPUTS, RESULTS

_STATUSES = ("not_converged", "load_lost", "violated", "unchecked", "ok")  # worst first
_ORDER = ["loading", "severity", "shed", "charges", "binds"]  # the last counts most


@cache
def _headings(name: str) -> np.ndarray:
    return np.array(list(RESULTS[name]), dtype=object)


def _empty(name: str, index: pd.Index | None = None) -> pd.DataFrame:
    """With headings and an index of its own, since a copy would share theirs."""
    table = _template(name).copy(deep=False)  # it has no cells to share
    table.columns = table.columns.copy(deep=True)
    table.index = pd.RangeIndex(0) if index is None else index
    return table


@cache
def _template(name: str) -> pd.DataFrame:
    ends = [end for end in BUS_REFERENCES if end in INPUTS.get(name, ())]
    table = pd.DataFrame(columns=[*ends, *RESULTS[name]], dtype=float if name in INPUTS else None)
    return table.astype(dict.fromkeys(ends, np.int64)).copy()  # which joins the columns for good


def records(name: str, rows: Iterable[tuple[Any, ...]]) -> pd.DataFrame:
    """A table of the schema's columns, which each row begins with."""
    columns = dict(zip(RESULTS[name], zip(*rows, strict=True), strict=False))
    return pd.DataFrame({k: _column(v) for k, v in columns.items()}) if columns else _empty(name)


def _column(values: tuple[Any, ...]) -> np.ndarray | list[Any]:
    """pandas takes long to find out that a list holds only floats."""
    return np.array(values) if all(isinstance(own, float) for own in values) else list(values)


class ElementTable:
    """Builds a table with a row for each row of the case's; in a schedule, in every period.

    `more` has the columns that only some studies give.
    """

    def __init__(self, found: SolutionColumns, name: str, more: Columns) -> None:
        self._found, self._name, self._more = found, name, more
        self._given: pd.DataFrame = getattr(found.study.case, name)
        self._periods = None if found.study.names is None else len(found.study.network.hours)

    def __call__(self) -> pd.DataFrame:
        name, given, periods = self._name, self._given, self._periods
        index = given.index.copy()
        if periods is not None:
            index = pd.MultiIndex.from_product([range(periods), index], names=["period", name])
        if len(given):
            block = np.array([self.column(column) for column in RESULTS[name]])
            table = pd.DataFrame(block.T, index, pd.Index(_headings(name), copy=True), copy=False)
            for k, end in enumerate(end for end in BUS_REFERENCES if end in INPUTS.get(name, ())):
                table.insert(k, end, self._repeated(end))
            if "name" in given.columns:
                table["name"] = self._repeated("name")
        else:
            table = _empty(name, index)
        for column, values in self._more.items():
            table[column] = values
        return table

    def column(self, column: str) -> np.ndarray:
        """One of the table's columns of numbers, without the table."""
        if column in self._more:
            return self._more[column]
        line = np.full(len(self._given) * (self._periods or 1), np.nan)
        if len(line) and (values := self._found.get(self._name, column)) is not None:
            rows, at = self._places
            if len(at) < len(line):
                idle = RESULTS[self._name][column].idle
                line[:] = self._repeated(column) if idle is None else idle
            line[rows] = values[at]
        return line

    def _repeated(self, column: str) -> np.ndarray:
        return np.tile(self._given[column].to_numpy(), self._periods or 1)

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that have an element in the network, and those elements."""
        row, state, _ = self._found.elements[self._name]
        at = np.arange(len(row))
        if (periods := self._periods) is not None:
            total = np.flatnonzero(state < 0)  # which is listed in every period
            at = np.append(at[state >= 0], np.tile(total, periods))
            state = np.append(state[state >= 0], np.arange(periods).repeat(len(total)))
        has_row = row[at] >= 0
        return (state.clip(0) * len(self._given) + row[at])[has_row], at[has_row]


def outage_table(case: Case, names: Sequence[str], rows: Sequence[OutageRow]) -> pd.DataFrame:
    """What each checked state is like, worst first."""
    table = pd.DataFrame(rows, pd.Index(names, dtype=object, name="outage"), OutageRow._fields)
    if not rows:  # or it would turn the other periods' columns of a schedule into objects
        table = table.astype(pd.DataFrame([OutageRow("ok")]).dtypes.to_dict())
    for column, labels in (
        ("loading_branch", case.branch.index),
        ("vm_min_bus", case.bus.index),
        ("vm_max_bus", case.bus.index),
    ):
        known = pd.array(labels, dtype="Int64" if labels.dtype.kind in "iu" else object)
        table[column] = known.take(table[column].to_numpy(dtype=np.int64), allow_fill=True)
    # Rounding lets the next key decide where the same limit is broken after every outage.
    keys = table[_ORDER].astype(float).fillna(0.0).to_numpy().T.round(6)
    order = np.lexsort([*-keys, [_STATUSES.index(row.status) for row in rows]])
    return table.iloc[order][list(RESULTS["outage"])]


def cycle_table(
    network: Network,
    labels: pd.Index,
    state: int,
    theta: np.ndarray | None,
    angle: np.ndarray | None,
) -> pd.DataFrame:
    bus, branch = network.bus, network.branch
    at = np.flatnonzero(bus.state[branch.from_bus] == state)
    cycles = extract_cycles(len(bus), branch.from_bus[at], branch.to_bus[at])
    rows = labels.to_numpy()[branch.row[at][cycles.branch]]
    columns = {
        "buses": np.fromiter(cycles.split(bus.number[cycles.bus]), dtype=object),
        "branches": np.fromiter(cycles.split(rows), dtype=object),
    }
    for name, values in (("theta_sum", theta), ("angle_sum", angle)):
        columns[name] = cycles.sums(np.full(len(at), np.nan) if values is None else values[at])
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(cycles) + 1, name="cycle"))
