"""What a case states for unit commitment, ramps and reserves.

A file that holds any of it has the latest format version, since earlier releases pass it over.
"""

from collections.abc import Iterator
from math import inf, isinf
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats.tables import Tables
from cycleopf.schema import COMMITMENT_COLUMNS

_INFINITIES = {"inf": inf, "-inf": -inf}


def commitment_columns(tables: Tables) -> dict[str, pd.Series]:
    """Those of `gen` that are not blank throughout."""
    given = (column for column in COMMITMENT_COLUMNS if column in tables.gen)
    return {column: tables.gen[column] for column in given if tables.gen[column].count()}


def states_commitment(tables: Tables) -> bool:
    return bool(len(tables.reserve) or commitment_columns(tables))


def unread_by_others(tables: Tables) -> Iterator[str]:
    """What neither MATPOWER nor PowerModels has a place for."""
    columns = [name for name in commitment_columns(tables) if not name.startswith("reserve")]
    if columns:
        yield f"the generators' commitment and ramps ({', '.join(columns)})"


def spelt(cell: Any) -> Any:
    """For JSON, where null stands for a blank and so cannot also stand for no limit."""
    return str(cell) if isinstance(cell, float | np.floating) and isinf(cell) else cell


def unspelt(cell: Any) -> Any:
    return _INFINITIES.get(cell, cell) if isinstance(cell, str) else cell
