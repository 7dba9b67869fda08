"""The limits of a DC line: a case has both on `pf`, but MATPOWER has a negative one on `pt`."""

import numpy as np

from cycleopf.formats.converting import JUST_ABOVE_ZERO_MW
from cycleopf.formats.matpower.layout import named

_LIMITS = ("pmin", "pmax")


def with_limits_on_pf(stated: np.ndarray) -> np.ndarray:
    """From MATPOWER's matrix. A limit is NaN where `pt` does not rise with `pf`."""
    matrix = stated.copy()
    if line := named("dcline", matrix):
        kept = np.where(line["loss1"] < 1, 1 - line["loss1"], np.nan)
        is_known = np.isfinite(line["loss0"]) & np.isfinite(line["loss1"])
        for limit in map(line.__getitem__, _LIMITS):
            rows = (limit < 0) & is_known & ((kept > 0) | (line["status"] > 0))
            limit[rows] = (limit[rows] + line["loss0"][rows]) / kept[rows]
    return matrix


def with_matpowers_limits(own: np.ndarray) -> np.ndarray:
    """To MATPOWER's matrix. Only a line that gains power may have limits that it cannot state."""
    matrix = own.copy()
    line = named("dcline", matrix)
    for limit in map(line.__getitem__, _LIMITS):
        rows = (limit < 0) & (line["loss1"] < 1)
        delivered = limit[rows] * (1 - line["loss1"][rows]) - line["loss0"][rows]
        limit[rows] = np.where(delivered < 0, delivered, -JUST_ABOVE_ZERO_MW)
    return matrix


def limit_errors(stated: np.ndarray, read: np.ndarray) -> list[str]:
    return [
        f"dcline row {row + 1}: a negative limit needs a loss1 below 1, as it is a share of pf"
        for row in np.flatnonzero((np.isnan(read) & ~np.isnan(stated)).any(axis=1))
    ]


def price_stated_limits(solved: np.ndarray, multipliers: np.ndarray) -> None:
    """Turn the first two `multipliers`, per MW of `pf`, into those of MATPOWER's limits."""
    line = named("dcline", solved)
    for limit, multiplier in zip(_LIMITS, multipliers.T, strict=False):
        rows = (line[limit] < 0) & (line["loss1"] < 1)
        multiplier[rows] /= 1 - line["loss1"][rows]
