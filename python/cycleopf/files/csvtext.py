"""CSV in which names from a case stay text when a spreadsheet opens it."""

from collections.abc import Iterable
from math import isnan
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_STARTS_A_FORMULA = ("=", "+", "-", "@")


def write_csv(table: pd.DataFrame, path: str | PathLike[str], index: bool = True) -> None:
    """Write UTF-8 with all text quoted and guarded. Not atomic: see `atomic_write`."""
    flat = table.reset_index(drop=not index)
    with Path(path).open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.write(csv_line(map(str, flat.columns)))
        for row in flat.astype(object).where(flat.notna(), None).itertuples(index=False):
            file.write(csv_line(row))


def csv_line(cells: Iterable[Any]) -> str:
    """Only text is quoted, so a missing number is an empty cell and not an empty string."""
    return ",".join(map(_cell, cells)) + "\n"


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and isnan(value)):
        return ""
    if pd.api.types.is_number(value) or pd.api.types.is_bool(value):
        return str(value)
    if isinstance(value, list | tuple | np.ndarray):
        value = " ".join(map(str, value))
    text = str(value)
    if text.lstrip().startswith(_STARTS_A_FORMULA) or text.startswith(("\t", "\r")):
        text = "'" + text  # or a spreadsheet would take it for a formula
    return '"' + text.replace('"', '""') + '"'
