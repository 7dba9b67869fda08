"""Tell that a case is as its last check left it, so that it need not be checked again.

A fingerprint holds every value, not a hash of them, so no edit can pass for none.
"""

import pickle
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats.frames import column_arrays
from cycleopf.formats.tables import Tables

Fingerprint = dict[str, Any]  # by attribute

_NOT_CHECKED = ("origin", "revisions")
# The only rule for these columns of `bus` is that they be finite, and most studies vary them.
_LOADS = ("pd", "qd")
_FLOAT = np.dtype(np.float64)


def fingerprint(case: Tables, earlier: Fingerprint | None = None) -> Fingerprint | None:
    """None if the case holds what cannot be compared. It shares its equal parts with `earlier`."""
    found = {name: _of_attribute(name, value) for name, value in vars(case).items()}
    if None in found.values():
        return None
    shared = {name: part for name, part in (earlier or {}).items() if part == found.get(name)}
    return found | shared


def matches(case: Tables, known: Fingerprint | None) -> bool:
    """Whether the case differs from that of `known` in nothing but finite loads."""
    return (
        known is not None
        and known.keys() == vars(case).keys()
        and all(_of_attribute(name, value) == known[name] for name, value in vars(case).items())
    )


def _of_attribute(name: str, value: Any) -> Any:
    try:
        if isinstance(value, pd.DataFrame):
            return _of_table(name, value)
        return b"" if name in _NOT_CHECKED else pickle.dumps(value)
    except Exception:  # a user's own cell may refuse to be pickled in any way
        return None


def _of_table(name: str, frame: pd.DataFrame) -> list[Any]:
    headings, index = frame.columns.tolist(), frame.index
    attributes = [key for key in vars(frame) if key[0] != "_"]  # as from `frame.tap_min = 0.9`
    layout = [pickle.dumps((headings, index.name, attributes)), type(index), len(index)]
    if not len(index):
        return layout
    columns: list[Any] = [_of_cells(cells) for cells in column_arrays(frame)]
    if name == "bus":
        for k in map(headings.index, _LOADS):
            dtype, content = columns[k]
            columns[k] = dtype == _FLOAT and bool(np.isfinite(np.frombuffer(content)).all())
    return [*layout, _of_cells(index.to_numpy()), *columns]


def _of_cells(cells: Any) -> tuple[Any, bytes]:
    """A pickle tells 1 from True and from "1", and looks into lists and dicts."""
    dtype = cells.dtype
    is_plain = isinstance(cells, np.ndarray) and not dtype.hasobject
    return dtype, cells.tobytes() if is_plain else pickle.dumps(cells.tolist())
