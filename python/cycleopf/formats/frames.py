"""Read, write and copy the columns of a DataFrame without a Series for each.

Making those takes longer than all the checks of a small case.
"""

from collections.abc import Collection
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

_UNCHANGING = {str, float, int, bool, type(None)}
_OBJECT = np.dtype(object)


def column_arrays(frame: pd.DataFrame) -> list[Any]:
    """The NumPy or pandas array of each column, in order. They are not copies."""
    if (blocks := _blocks(frame)) is None:
        # `to_numpy` may copy one of pandas' own arrays, and it drops its type.
        return [
            column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
            for _, column in frame.items()
        ]
    arrays: list[Any] = [None] * len(frame.columns)
    for block in blocks:
        values = block.values
        for line, position in enumerate(block.mgr_locs.as_array.tolist()):
            arrays[position] = values[line] if values.ndim == 2 else values
    return arrays


def _blocks(frame: pd.DataFrame) -> Any:
    """pandas has no public way that is quick, so this private one is taken while it exists."""
    return getattr(getattr(frame, "_mgr", None), "blocks", None)


def columns_by_name(frame: pd.DataFrame) -> dict[Any, Any]:
    return dict(zip(frame.columns.tolist(), column_arrays(frame), strict=True))


def overwrite(frame: pd.DataFrame, changes: dict[str, np.ndarray]) -> None:
    """Set columns of a frame that shares its data with no other, such as a fresh copy."""
    arrays = columns_by_name(frame) if changes else {}
    for column, values in changes.items():
        old = arrays.get(column)
        if isinstance(old, np.ndarray) and old.dtype == values.dtype and old.flags.writeable:
            old[:] = values
        else:
            frame[column] = values
            arrays = {}  # pandas may have moved the others


def copied(frame: pd.DataFrame, replaced: Collection[str] = ()) -> pd.DataFrame:
    """pandas' own copy shares the lists and dicts in cells, as this does in `replaced` columns."""
    twin = frame.copy()
    for k, cells in enumerate(column_arrays(frame) if len(frame) else ()):
        if cells.dtype != _OBJECT or is_unchanging(tuple(cells.tolist())):
            continue
        if frame.columns[k] not in replaced:
            twin.isetitem(k, np.fromiter(map(deepcopy, cells), dtype=object))
    return twin


def is_unchanging(value: Any) -> bool:
    """Whether it is a number, a text or a tuple of such, and so needs no copy."""
    if type(value) is not tuple:
        return type(value) in _UNCHANGING
    return _UNCHANGING.issuperset(map(type, value)) or all(map(is_unchanging, value))
