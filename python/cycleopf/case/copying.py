"""New tables that share nothing that can be changed: copies, and empty ones."""

from collections.abc import Iterable
from copy import deepcopy
from functools import cache

import numpy as np
import pandas as pd

from cycleopf.schema import WHOLE_COLUMNS, defaults

_UNCHANGING = {str, float, int, bool, type(None)}


def copied(frame: pd.DataFrame, objects: Iterable[int] | None = None) -> pd.DataFrame:
    """pandas' own copy shares the lists and dicts in cells.

    `objects` are the positions of the columns that may hold such cells, if they are known.
    """
    twin = frame.copy()
    if not len(frame):
        return twin
    if objects is None:
        objects = [k for k, dtype in enumerate(frame.dtypes) if dtype == np.object_]
    for k in objects:
        cells = (frame[frame.columns[k]] if frame.columns.is_unique else frame.iloc[:, k]).tolist()
        if not _UNCHANGING.issuperset(map(type, cells)):
            twin.isetitem(k, np.fromiter(map(deepcopy, cells), dtype=object))
    return twin


def empty_table(name: str) -> pd.DataFrame:
    return _empty_table(name).copy()


@cache
def _empty_table(name: str) -> pd.DataFrame:
    columns = {c: np.empty(0, np.int64 if c in WHOLE_COLUMNS else float) for c in defaults(name)}
    return pd.DataFrame(columns, index=pd.RangeIndex(1, 1, name=name))
