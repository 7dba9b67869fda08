"""The tables that every reader returns and every writer takes; `schema` has their columns."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats.revisions import Revision
from cycleopf.schema import WHOLE_COLUMNS, defaults

DURATION = "duration (h)"  # in a table of periods: `hours`, where that could be taken for times
# The tables that are indexed by name -> their columns.
NAMED_COLUMNS = {
    "constraint": ("terms", "lower", "upper", "total"),
    "reserve": ("gens", "requirement"),
}


def empty_table(name: str) -> pd.DataFrame:
    return _empty_table(name).copy()  # many times quicker than making one


@cache
def _empty_table(name: str) -> pd.DataFrame:
    if name in NAMED_COLUMNS:
        return numbered(pd.DataFrame(columns=list(NAMED_COLUMNS[name]), dtype=object), name)
    columns = {c: np.empty(0, np.int64 if c in WHOLE_COLUMNS else float) for c in defaults(name)}
    return numbered(pd.DataFrame(columns), name)


def numbered(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """With row labels that count from 1."""
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name=name))


@dataclass(eq=False, repr=False)
class Tables:
    """One network. `bus` is indexed by bus number, the other tables by row number from 1."""

    name: str
    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    gencost: pd.DataFrame | None = None  # of pg; indexed like gen
    qcost: pd.DataFrame | None = None  # of qg; indexed like gen
    dcline: pd.DataFrame = field(default_factory=partial(empty_table, "dcline"))
    dclinecost: pd.DataFrame | None = None  # of pf; indexed like dcline
    path: str | None = None  # the file that was read
    origin: Any = None  # a reader's map from these rows back to its source's elements
    notes: tuple[str, ...] = ()  # what the reader assumed, dropped or ignored: a sentence each
    flow_limit: str = "apparent"  # what the source means by a rating
    storage: pd.DataFrame = field(default_factory=partial(empty_table, "storage"))
    constraint: pd.DataFrame = field(default_factory=partial(empty_table, "constraint"))  # by name
    periods: pd.DataFrame | None = None  # the source's time series, as a scenario table
    ramp: float | None = None  # of the schedule that `periods` come from
    other_paths: tuple[str, ...] = ()  # further files that were read for it, or for its study
    flow_rules: str = "matpower"  # whose rules for reactive limits a power flow follows
    slack: str = "single"  # or "distributed", if the source asks a power flow for that
    # What the source asks of an optimum and the model lacks, a sentence each. A power flow goes on.
    unsupported: tuple[str, ...] = ()
    reader_errors: tuple[str, ...] = ()  # in data that not every study uses; the check raises them
    revisions: tuple[Revision, ...] = ()
    reserve: pd.DataFrame = field(default_factory=partial(empty_table, "reserve"))  # zones, by name

    @property
    def input_paths(self) -> tuple[str, ...]:
        """The files that were read, which saving never replaces."""
        return (self.path, *self.other_paths) if self.path else self.other_paths

    def add_input_paths(self, paths: Iterable[str]) -> None:
        own = self.path and os.path.realpath(self.path)
        self.other_paths = tuple(p for p in dict.fromkeys([*self.other_paths, *paths]) if p != own)


def optional_column(table: pd.DataFrame, column: str, blank: float = np.nan) -> np.ndarray:
    """Numbers of a checked table, with `blank` where it has none."""
    if column not in table.columns:
        return np.full(len(table), blank)
    values = table[column].to_numpy(dtype=float)
    return np.where(np.isnan(values), blank, values)


def counts_up(hours: Sequence[float]) -> bool:
    """Whether most values rise by the same step, as times do and lengths seldom do."""
    steps = np.diff(hours).round(6)
    counts = np.unique(steps[steps > 0], return_counts=True)[1]
    return bool(counts.max(initial=0) > max(1, len(steps) / 2))


def length_column(hours: Sequence[float]) -> dict[str, Sequence[float]]:
    """The lengths of periods, under a heading that leaves no doubt."""
    return {DURATION if counts_up(hours) else "hours": hours}


def is_whole(values: np.ndarray) -> np.ndarray:
    """Where floats are whole numbers that a float holds exactly."""
    return (np.abs(values) < 2**53) & (values == np.floor(values))


def spell_out_limits(branch: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The branch columns in which MATPOWER writes 0 or ±360 for "none", with what is meant."""
    low, high = branch["angmin"], branch["angmax"]
    both_zero = (low == 0) & (high == 0)
    zero_means = {"rate_a": inf, "rate_b": inf, "rate_c": inf, "tap": 1.0}
    return {
        **{key: np.where(branch[key] == 0, none, branch[key]) for key, none in zero_means.items()},
        "angmin": np.where(both_zero | (low <= -360), -inf, low),
        "angmax": np.where(both_zero | (high >= 360), inf, high),
    }
