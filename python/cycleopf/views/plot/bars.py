"""A ranking as horizontal bars, each with its name inside and its figure on the right."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from cycleopf.views.plot.style import GREY, LITERAL

BARS = 6  # the most that a panel holds


def draw_bars(
    axes: Axes,
    values: np.ndarray,
    colours: np.ndarray,
    names: Sequence[str],
    figures: Sequence[str],
) -> None:
    axes.barh(range(len(values)), values, 0.84, color=list(colours), alpha=0.4)
    longest = max(values.max(initial=0), 1.0)
    for place, (name, figure) in enumerate(zip(names, figures, strict=True)):
        axes.text(0.01 * longest, place, name, va="center", fontsize=8, **LITERAL)
        if figure:
            axes.text(1.16 * longest, place, figure, va="center", ha="right", fontsize=8)
    axes.set(xlim=(0, 1.16 * longest), ylim=(BARS - 0.5, -0.6), yticks=[])


def mark_the_rating(axes: Axes) -> None:
    """For bars that are shares of a rating."""
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.axvline(1, color=GREY, linewidth=0.8)
