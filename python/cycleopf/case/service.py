"""Which rows of a case take part in the power flow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from cycleopf.formats.tables import Tables
from cycleopf.schema import ISOLATED_BUS


@dataclass(frozen=True)
class InService:
    """Positions of the rows that are switched on and not attached to an isolated bus."""

    bus: np.ndarray
    gen: np.ndarray
    branch: np.ndarray
    dcline: np.ndarray
    storage: np.ndarray


def bus_positions(case: Tables, table: pd.DataFrame, column: str) -> np.ndarray:
    """Where in `case.bus` the buses named by a column are."""
    return case.bus.index.get_indexer(pd.Index(table[column].to_numpy(dtype=np.int64)))


def branch_ends(case: Tables) -> np.ndarray:
    """2 × branches: where in `case.bus` their from and to buses are."""
    return np.array([bus_positions(case, case.branch, end) for end in ("from_bus", "to_bus")])


def in_service(case: Tables, live_bus: np.ndarray | None = None) -> InService:
    """The working rows; `live_bus` is a mask that replaces the buses' own types."""
    live = case.bus["type"].to_numpy() != ISOLATED_BUS if live_bus is None else live_bus

    def working(table: pd.DataFrame, *ends: str) -> np.ndarray:
        if not len(table):
            return np.empty(0, dtype=np.intp)
        on = table["status"].to_numpy() > 0
        for end in ends:
            on &= live[bus_positions(case, table, end)]
        return np.flatnonzero(on)

    return InService(
        bus=np.flatnonzero(live),
        gen=working(case.gen, "bus"),
        branch=working(case.branch, "from_bus", "to_bus"),
        dcline=working(case.dcline, "from_bus", "to_bus"),
        storage=working(case.storage, "bus"),
    )


def label_islands(n_bus: int, from_bus: np.ndarray, to_bus: np.ndarray) -> np.ndarray:
    """A label from 0 for each bus, equal where branches connect them."""
    # SciPy's own way to this form takes longer than the search.
    starts = np.append(0, np.bincount(from_bus, minlength=n_bus).cumsum()).astype(np.int32)
    neighbours = to_bus[from_bus.argsort()].astype(np.int32)
    graph = csr_array((np.ones(len(from_bus)), neighbours, starts), shape=(n_bus, n_bus))
    return connected_components(graph, directed=False)[1]
