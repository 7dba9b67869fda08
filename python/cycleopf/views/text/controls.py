"""The report's lines on the taps, phase shifts and shunts that a solve has moved."""

from collections.abc import Callable

import numpy as np

from cycleopf.result.data import ResultData
from cycleopf.schema import CONTROLS
from cycleopf.views.text.layout import Rows, labelled

_SHOWN = 5  # of each kind
# The label, the decimals and the unit of each kind. What these decimals do not show has not moved.
_KINDS = {
    "tap": ("Taps", 4, ""),
    "shift": ("Phase shifts", 2, "°"),
    "shunt": ("Shunts", 3, " MVAr"),
}


def control_rows(result: ResultData) -> Rows:
    rows, branch = [], result.case.branch

    def branch_name(k: int) -> str:
        return f"branch {branch.index[k]} ({branch['from_bus'].iat[k]}-{branch['to_bus'].iat[k]})"

    def bus_name(k: int) -> str:
        return f"bus {result.case.bus.index[k]}"

    for kind in result.options.get("controls") or ():
        table, column = CONTROLS[kind]
        given, chosen = (getattr(own, table)[column].to_numpy() for own in (result.case, result))
        rows += moves(kind, given, chosen, bus_name if table == "bus" else branch_name)
    return rows


def moves(kind: str, given: np.ndarray, chosen: np.ndarray, name: Callable[[int], str]) -> Rows:
    """The largest moves first. `chosen` has the elements of one period after another."""
    label, decimals, unit = _KINDS[kind]
    if not len(given):
        return [(f"{label} moved", "none")]
    chosen = chosen.reshape(-1, len(given))
    size = np.nan_to_num(np.abs(chosen - given)).max(axis=0).round(decimals)
    moved = np.argsort(-size, kind="stable")[: np.count_nonzero(size)]
    texts = []
    for k in moved[:_SHOWN].tolist():
        values = given[k], np.nanmin(chosen[:, k]), np.nanmax(chosen[:, k])
        old, low, high = (f"{value:z,.{decimals}f}" for value in values)
        new = low if low == high else f"between {low} and {high}"
        texts.append(f"{name(k)} from {old} to {new}{unit}")
    if len(moved) > _SHOWN:
        texts.append(f"and {len(moved) - _SHOWN:,} more, which moved less")
    return labelled(f"{label} moved", texts or ["none"])
