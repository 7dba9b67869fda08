"""The marks of the network panel on the branches that are to be opened or closed."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cycleopf.views.plot.style import GREEN

_OPEN = "#8e24aa"


def mark_switches(axes: Axes, opened: np.ndarray, closed: np.ndarray, size: float) -> list[Line2D]:
    """Each line of the arrays is a branch's start, middle and end. Returns the legend's keys."""
    keys, mark = [], float(np.clip(0.6 * size, 6, 10))
    for paths, colour, style, marker, word in (
        (opened, _OPEN, ":", "X", "to open"),
        (closed, GREEN, "-", "P", "to close"),
    ):
        if len(paths):
            axes.plot(paths.real.T, paths.imag.T, color=colour, ls=style, lw=mark / 5, zorder=2.5)
            middle, label = paths[:, 1], f"{word} ({len(paths):,})"
            keys += axes.plot(
                middle.real, middle.imag, marker, color=colour, ms=mark, mec="white", mew=0.6,
                zorder=6, label=label,
            )  # fmt: skip
    return keys
