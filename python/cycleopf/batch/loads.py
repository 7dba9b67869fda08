"""The loads of a scenario, without making its case."""

from collections.abc import Sequence

import numpy as np

from cycleopf.case import Case
from cycleopf.case.changes import Scenario, Target

_COLUMNS = ("pd", "qd")


class Loads:
    """Gives the same numbers as `apply_scenario`, unless the scenario has `changes`."""

    def __init__(self, case: Case, targets: Sequence[Target]) -> None:
        self._own = np.array([case.bus[column] for column in _COLUMNS], dtype=float)
        self._areas = [
            (k, case.bus["area"].to_numpy() == area)
            for k, (table, _, area) in enumerate(targets)
            if table == "area"
        ]
        cells = [
            (k, _COLUMNS.index(column), row)
            for k, (table, column, row) in enumerate(targets)
            if table == "bus" and column in _COLUMNS
        ]
        self._target, self._column, self._row = np.array(cells, dtype=np.int64).reshape(-1, 3).T
        self._is_other = np.array([table != "area" for table, _, _ in targets], dtype=bool)
        self._is_other[self._target] = False

    def of(self, scenario: Scenario) -> np.ndarray:
        """pd and qd of each bus. A number that overflows is infinite."""
        scale, values = np.full(self._own.shape[1], scenario.load_scale), scenario.values
        with np.errstate(all="ignore"):
            if values is None:
                return self._own * scale
            for k, is_inside in self._areas:
                scale[is_inside] *= 1.0 if np.isnan(values[k]) else values[k]
            loads = self._own * scale
        given = ~np.isnan(values[self._target])
        loads[self._column[given], self._row[given]] = values[self._target[given]]
        return loads

    def other_change(self, one: Scenario, other: Scenario) -> float:
        """The mean share by which their values other than loads differ; 0 only if none does."""
        if one.values is None or other.values is None or not self._is_other.any():
            return 0.0
        first, second = one.values[self._is_other], other.values[self._is_other]
        is_same = (first == second) | (np.isnan(first) & np.isnan(second))
        with np.errstate(all="ignore"):
            share = np.abs(first - second) / np.maximum(np.abs(first), np.abs(second))
        return float(np.where(is_same, 0.0, np.nan_to_num(share, nan=1.0)).mean())
