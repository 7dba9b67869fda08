"""The ranges of taps, phase shifts and shunts, both ways."""

import numpy as np
import pandas as pd

from cycleopf.formats.powermodels.keys import RANGES
from cycleopf.formats.powermodels.source import Components, Source, lenient_numbers

_PARTS = ("min", "max", "step")


def with_ranges(
    source: Source, kind: str, items: Components, table: pd.DataFrame, controls: list[str]
) -> pd.DataFrame:
    """Add the columns of each control that has a range somewhere."""
    odd: list[int] = []
    for control in controls:
        keys = RANGES[control]
        is_given = np.array([keys[0] in item or keys[1] in item for item in items.values()], bool)
        if not is_given.any():
            continue
        given = lenient_numbers(items, dict.fromkeys(keys))
        unit = source.degrees if control == "shift" else 1.0
        low, high, step = given[keys[0]] * unit, given[keys[1]] * unit, given[keys[2]]
        sound = np.isfinite(high - low) & (low <= high) & ~(step < 0) & ~np.isinf(step)
        if control == "tap":
            sound &= low > 0
            is_given &= ((low != 0) | (high != 0)).to_numpy()  # as a line has a tap of 0
        odd += given.index[is_given & ~sound].tolist()
        # PowerModels needs a range on every branch, and gives a fixed one its present value.
        free = sound & ~((low == high) & np.isclose(low, table[control], rtol=1e-12, atol=0))
        if free.any():
            for part, values in zip(_PARTS, (low, high, step), strict=True):
                table = table.assign(**{f"{control}_{part}": values.where(free)})
    source.note("Control ranges that are incomplete or impossible are left out", kind, odd)
    return table


def written_ranges(table: pd.DataFrame, controls: list[str]) -> dict[str, pd.Series]:
    given = table.reindex(columns=[f"{control}_{part}" for control in controls for part in _PARTS])
    if given.isna().all(axis=None):
        return {}
    written: dict[str, pd.Series] = {}
    for control in controls:
        low, high, step = (given[f"{control}_{part}"] for part in _PARTS)
        if control != "bs":
            unit = np.radians(1.0) if control == "shift" else 1.0
            low, high = (end.fillna(table[control]) * unit for end in (low, high))
        written |= dict(zip(RANGES[control], (low, high, step), strict=True))
    return written
