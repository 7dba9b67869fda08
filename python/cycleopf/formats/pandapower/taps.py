"""Tap changers as ranges of a branch's `tap` or `shift`.

A range is given only where it is exact: the position moves one of the two in equal steps, and
nothing else. pandapower's own converter is asked which changers do that.
"""

import numpy as np
import pandas as pd

from cycleopf.formats.converting import note
from cycleopf.formats.pandapower.branches import branch_table, tapped_rows
from cycleopf.formats.pandapower.converter import Conversion
from cycleopf.formats.pandapower.elements import flag, optional

_CHANGERS = (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap"))
_CONTROLS = ["tap", "shift"]
_IMPEDANCES = ["r", "x", "b", "g_from", "b_from", "g_to", "b_to"]
_COLUMNS = [
    "kind",
    "element",
    "prefix",
    "row",
    "control",
    "position",
    "value",
    "slope",
    "low",
    "high",
]
_FAR = 3  # positions from the present one, at which the steps must still be equal


def tap_changers(conversion: Conversion, branch: pd.DataFrame) -> pd.DataFrame:
    """The exact changers: at `position` the `control` of matrix `row` has `value`, and each
    step adds `slope`. The positions go from `low` to `high`, which are NaN without a range.
    """
    found = [
        _changers(conversion, branch, kind, prefix)
        for kind, prefix in _CHANGERS
        if len(conversion.net[kind]) and f"{prefix}_pos" in conversion.net[kind]
    ]
    if not found:
        return pd.DataFrame(columns=_COLUMNS)
    changers = pd.concat(found, ignore_index=True)
    exact = changers["control"].notna() & ~changers.duplicated(["row", "control"])
    ends = _ends(changers)
    usable = (changers["low"] < changers["high"]) & (
        (changers["control"] == "shift") | (ends.min(axis=1) > 0)
    )
    has_range = changers["low"].notna() & changers["high"].notna()
    left_out = has_range & (changers["low"] != changers["high"]) & ~(exact & usable)
    at_far_end = changers["at_far_end"] & ~exact
    for sentence, rows in (
        (
            "As in pandapower, tap_pos has no effect where tap_changer_type, or tap_step_degree at "
            "a star point, is missing",
            changers["is_ignored"],
        ),
        (
            "`controls` can move a tap changer on the mv or lv side only if its transformer has "
            "controllable=True",
            left_out & at_far_end,
        ),
        (
            "`controls` cannot move tap changers that have odd limits, or that do not change just "
            "the ratio or the angle in equal steps",
            left_out & ~at_far_end,
        ),
    ):
        named = changers[rows & changers["in_service"]]
        conversion.notes += note(sentence, named["kind"] + " " + named["element"].astype(str))
    changers.loc[~usable, ["low", "high"]] = np.nan
    return changers.loc[exact, _COLUMNS]


def tap_ranges(changers: pd.DataFrame) -> dict[str, pd.Series]:
    """The range columns, by matrix row, of each control that has one."""
    columns = {}
    for control, rows in changers.dropna(subset="low").set_index("row").groupby("control"):
        ends = _ends(rows)
        columns[f"{control}_min"], columns[f"{control}_max"] = ends.min(axis=1), ends.max(axis=1)
        columns[f"{control}_step"] = rows["slope"].abs()
    return {name: values.round(12) for name, values in columns.items()}


def _ends(changers: pd.DataFrame) -> pd.DataFrame:
    steps = changers[["low", "high"]].sub(changers["position"], axis=0)
    return steps.mul(changers["slope"], axis=0).add(changers["value"], axis=0)


def _changers(conversion: Conversion, branch: pd.DataFrame, kind: str, prefix: str) -> pd.DataFrame:
    table, rows = conversion.net[kind], tapped_rows(conversion.net, kind)
    neutral = optional(table, f"{prefix}_neutral")
    position = optional(table, f"{prefix}_pos").fillna(neutral)
    tabled = flag(table, "tap_dependency_table", False)
    now = branch.loc[rows].set_axis(table.index)
    near, far = (
        _moved(conversion, kind, f"{prefix}_pos", position + steps * ~tabled)
        .loc[rows]
        .set_axis(table.index)
        - now
        for steps in (1, _FAR)
    )
    moves = ~(far[_CONTROLS].abs() <= 1e-11)
    is_even = ((far[_CONTROLS] - _FAR * near[_CONTROLS]).abs() <= 1e-10).all(axis=1)
    keeps_impedance = (far[_IMPEDANCES].abs() <= 1e-9 * now[_IMPEDANCES].abs() + 1e-14).all(axis=1)
    control = moves.idxmax(axis=1).where((moves.sum(axis=1) == 1) & is_even & keeps_impedance)
    has_step = sum(
        optional(table, f"{prefix}_step_{unit}").fillna(0).abs() for unit in ("percent", "degree")
    )
    side = table.get(f"{prefix}_side", pd.Series(None, table.index, object))
    return pd.DataFrame(
        {
            "kind": kind,
            "element": table.index,
            "prefix": prefix,
            "row": rows,
            "control": control,
            "position": position,
            "value": now["tap"].where(control == "tap", now["shift"]),
            "slope": near["tap"].where(control == "tap", near["shift"]),
            "low": optional(table, f"{prefix}_min"),
            "high": optional(table, f"{prefix}_max"),
            "in_service": now["status"] > 0,
            "is_ignored": ~moves.any(axis=1)
            & ~tabled
            & (has_step * (position - neutral).abs() > 0),
            "at_far_end": side.isin(["mv", "lv"])
            & (prefix == "tap")
            & moves["tap"]
            & ~(moves["shift"] | flag(table, "tap_at_star_point", False))
            & ~flag(table, "controllable", False),
        }
    )


def _moved(conversion: Conversion, kind: str, column: str, positions: pd.Series) -> pd.DataFrame:
    """The branches with the transformers at other positions; NaN if pandapower fails there."""
    from pandapower.build_branch import _calc_trafo3w_parameter, _calc_trafo_parameter

    net, table = conversion.net, conversion.net[kind]
    ppc = conversion.ppc | {"branch": conversion.ppc["branch"].copy()}
    net[kind] = table.assign(**{column: positions})
    try:
        with np.errstate(all="ignore"):
            (_calc_trafo_parameter if kind == "trafo" else _calc_trafo3w_parameter)(net, ppc)
    except (ArithmeticError, ValueError):
        return branch_table(conversion, conversion.ppc["branch"]) * np.nan
    finally:
        net[kind] = table
    return branch_table(conversion, ppc["branch"])
