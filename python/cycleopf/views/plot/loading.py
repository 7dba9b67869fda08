"""The most loaded branches, by name."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from cycleopf.result.data import ResultData
from cycleopf.views.headline import printable
from cycleopf.views.plot.bars import BARS, draw_bars, mark_the_rating
from cycleopf.views.plot.style import AMBER, BLUE, RED, add_legend, name_panel

_LETTERS = 44
_TOLERANCE = 1e-3  # of a rating


def rating_states(loading: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which branches are at their rating, and which are over it."""
    return np.abs(loading - 1) <= _TOLERANCE, loading > 1 + _TOLERANCE


def branch_name(result: ResultData, row: int, letters: int = _LETTERS) -> str:
    """Its ends, and its name or else those of its buses."""
    bus, branch = result.case.bus, result.case.branch
    ends = [branch[end].iat[row] for end in ("from_bus", "to_bus")]
    name = branch["name"].iat[row] if "name" in branch else None
    if not isinstance(name, str) and "name" in bus:
        name = " – ".join(str(text).strip() for text in bus["name"].loc[ends].dropna())
    text = " ".join(f"{ends[0]}-{ends[1]} {name if isinstance(name, str) else ''}".split())
    return printable(text if len(text) <= letters else text[: letters - 1] + "…")


def draw_loading(axes: Axes, result: ResultData) -> None:
    branch = result.branch
    values = branch["loading"].to_numpy(float)
    at, over = rating_states(values)
    is_rated = bool(np.isfinite(values).any())
    if is_rated:
        name_panel(axes, "Most loaded branches")
        mark_the_rating(axes)
    else:
        name_panel(axes, "Largest flows (no ratings)", "MW")
        values = branch[["pf", "pt"]].abs().max(axis=1).to_numpy(float)
    rows = np.argsort(-values, kind="stable")[: min(BARS, np.isfinite(values).sum())]
    colours = np.where(over, RED, np.where(at, AMBER, BLUE))[rows]
    names = [
        f"{branch_name(result, row)}  (row {printable(str(branch.index[row])):.12})"
        for row in rows.tolist()
    ]
    figures = [f"{value:.1%}" if is_rated else f"{value:,.1f}" for value in values[rows]]
    draw_bars(axes, values[rows], colours, names, figures)
    keys = [
        Patch(color=colour, alpha=0.4, label=label)
        for colour, label, which in ((AMBER, "at rating", at), (RED, "over rating", over))
        if which[rows].any()
    ]
    if keys:
        add_legend(axes, keys)
