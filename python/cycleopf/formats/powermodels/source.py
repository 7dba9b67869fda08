"""PowerModels data while it is read: its units, its components as numbers, and its errors."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import raise_faults
from cycleopf.formats.converting import note
from cycleopf.formats.powermodels.keys import CAPABILITY_CURVE, RAMPS
from cycleopf.formats.uses import error_about
from cycleopf.schema import Defaults

Components = dict[int, Mapping[str, Any]]

_SET_POINTS = ("vm", "va", "pg", "qg", "pf", "pt", "qf", "qt", "ps", "qs")
_RATINGS = ("rate_", "c_rating_", "thermal_rating", "current_rating")
_PANDAPOWERS_UNLIMITED_MW = 1e9


class Source:
    def __init__(self, data: Mapping[str, Any], place: str) -> None:
        self.data, self.place = data, place
        self.errors: list[str] = []
        self.notes: list[str] = []
        raise_faults(place, _top_level_errors(data))
        self.base = float(data["baseMVA"])
        self.is_ours = "unlimited" in data
        # Whatever `per_unit` says, convert_pp_to_pm writes MW and radians.
        self.is_pandapowers = "pm_solver" in data and "pm_model" in data
        per_unit = data.get("per_unit")
        self.megawatts = self.base if per_unit and not self.is_pandapowers else 1.0
        self.degrees = 180 / math.pi if per_unit or self.is_pandapowers else 1.0
        # Our writer's stand-in for infinity is per unit, whatever the other units are.
        self.unlimited_mw = (number(data.get("unlimited")) or math.inf) * self.base
        if self.is_pandapowers:
            self.unlimited_mw = _PANDAPOWERS_UNLIMITED_MW

    def note(self, sentence: str, kind: str, indices: Iterable[Any]) -> None:
        self.notes += note(sentence, (f"{kind} {index}" for index in indices))

    def components(self, kind: str) -> Components:
        """One table's entries, in the order of their indices."""
        table = self.data.get(kind) or {}
        if not isinstance(table, Mapping):
            self.errors.append(f"{kind} must be a dict of components keyed by index")
            return {}
        found: Components = {}
        for key, item in table.items():
            if not isinstance(item, Mapping):
                self.errors.append(f"{kind} {key} must be a dict of fields")
                continue
            # PowerModels builds its model from the keys, and only checks `index`.
            index = index_of(key)
            if index is None or index in found:
                self.errors.append(f"{kind} {key!r:.40}: the key must be a distinct whole number")
            elif item.get("index", index) != index:
                self.errors.append(f"{kind} {key}: its index is {item['index']!r:.40}")
            else:
                found[index] = item
        return dict(sorted(found.items()))

    def numbers(self, kind: str, items: Components, schema: Defaults) -> pd.DataFrame:
        """A column for each key. What is not a number is an error."""
        table = lenient_numbers(items, schema)
        for key in table.columns[table.isna().any()]:
            for index in table.index[table[key].isna()]:
                item = items[index]
                what = f"must be a number, not {item[key]!r:.40}" if key in item else "is missing"
                self.errors.append(error_about(key, f"{kind} {index}: {key} {what}"))
        return table

    def powers(self, values: pd.DataFrame) -> pd.DataFrame:
        megawatts = values * self.megawatts
        absent = np.isclose(megawatts.abs(), self.unlimited_mw, rtol=1e-12, atol=0)
        return megawatts.mask(absent, np.copysign(np.inf, megawatts))


def lenient_numbers(items: Components, schema: Defaults) -> pd.DataFrame:
    """A column for each key, with NaN for what is not a number."""
    columns = {}
    for key, default in schema.items():
        null = _meaning_of_null(key, default)
        cells = (item.get(key, default) for item in items.values())
        column = [
            null if cell is None and key in item else number(cell)
            for cell, item in zip(cells, items.values(), strict=True)
        ]
        columns[key] = np.array(column, dtype=float)
    return pd.DataFrame(columns, index=pd.Index(list(items), dtype=int))


def index_of(key: Any) -> int | None:
    return int(key) if str(key).isdecimal() and len(str(key)) < 16 else None


def number(value: Any) -> float | None:
    if isinstance(value, float):  # by far the most common, and much quicker to test
        return None if math.isnan(value) else value
    if not isinstance(value, Real | np.bool_):
        return None
    try:
        return number(float(value))
    except OverflowError:
        return None


def is_list(value: Any) -> bool:
    return isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)


def labelled(table: pd.DataFrame, items: Components, kind: str) -> pd.DataFrame:
    """With names. Rows other than buses count from 1, and keep a different index in a column."""
    table = table.copy()
    names = [item.get("name") for item in items.values()]
    if any(name is not None for name in names):
        table["name"] = ["" if name is None else str(name) for name in names]
    if kind == "bus":
        return table.rename_axis("bus")
    rows = pd.RangeIndex(1, len(table) + 1, name=kind)
    if not rows.equals(table.index):
        table["source_index"] = table.index
    return table.set_axis(rows)


def row_labels(table: pd.DataFrame) -> dict[int, int]:
    """PowerModels' index -> our label, for a table that `labelled` made."""
    return dict(zip(table.get("source_index", table.index), table.index, strict=True))


def _meaning_of_null(key: str, default: float | None) -> float | None:
    """PowerModels writes Inf as null. Otherwise, only a set point may be unknown."""
    if key in CAPABILITY_CURVE or not ("min" in key or "max" in key or key.startswith(_RATINGS)):
        return default if key in (*_SET_POINTS, *RAMPS) else None
    return -math.inf if "min" in key else math.inf


def _top_level_errors(data: Mapping[str, Any]) -> list[str]:
    if "it" in data:
        return ['multi-infrastructure data is not supported; pass data["it"]["pm"]']
    if data.get("conductors", 1) != 1 or "conductor_ids" in data:
        return ["data with several conductors (unbalanced) is not supported"]
    missing = [key for key in ("baseMVA", "bus", "gen", "branch") if key not in data]
    errors = [f"the PowerModels data has no {key}" for key in missing]
    if "baseMVA" in data and not 0 < (number(data["baseMVA"]) or 0) < math.inf:
        errors.append(f"baseMVA must be a positive number, not {data['baseMVA']!r:.40}")
    if data.get("per_unit", False) not in (True, False):
        errors.append(f"per_unit must be true or false, not {data['per_unit']!r:.40}")
    return errors
