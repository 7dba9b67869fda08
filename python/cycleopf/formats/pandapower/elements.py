"""Columns of a net's tables, any of which may be absent or have gaps."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd


def flag(table: pd.DataFrame, name: str, default: bool) -> pd.Series:
    if name not in table:
        return pd.Series(default, index=table.index, dtype=bool)
    return table[name].map(lambda value: default if pd.isna(value) else value).astype(bool)


def column(table: pd.DataFrame, name: str, default: float = np.nan) -> pd.Series:
    if name not in table:
        return pd.Series(default, index=table.index, dtype=float)
    return table[name].astype(float).fillna(default)


def optional(table: pd.DataFrame, name: str) -> pd.Series:
    """A column that a plain solve does not need, so what is not a finite number is NaN."""
    if name not in table:
        return column(table, name)
    values = pd.to_numeric(table[name], errors="coerce").astype(float)
    return values.where(np.isfinite(values))


def working(net: Any, kind: str) -> pd.DataFrame:
    table = net.get(kind, pd.DataFrame())
    return table[flag(table, "in_service", True)]


def names(kind: str, indices: Iterable[Any]) -> list[str]:
    return [f"{kind} {index}" for index in indices]
