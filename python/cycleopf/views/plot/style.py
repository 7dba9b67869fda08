"""What the panels have in common."""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes

BLUE, GREEN, GREY, BAND = "#1f5fa8", "#1b8a5a", "#9aa0a6", "#dfe6ee"
AMBER, RED = "#e88a00", "#c8102e"  # at a limit, and past one

FONT_SIZE = 9  # points

# For any text with a name or a dollar sign in it.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def size_labels(axes: Axes) -> None:
    axes.tick_params(labelsize=FONT_SIZE)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(FONT_SIZE)
        axis.get_offset_text().set_fontsize(FONT_SIZE)


def name_panel(axes: Axes, name: str, unit: str = "") -> None:
    text = f"{name}, {unit}" if unit else name
    axes.set_title(text, loc="left", fontweight="bold", fontsize=10, **LITERAL)


def add_legend(axes: Axes, keys: Sequence[Artist] | None = None) -> None:
    """In the line of the title, where it hides no data."""
    axes.legend(
        handles=keys,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=5,
        fontsize=FONT_SIZE,
        frameon=False,
        borderaxespad=0,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=1,
    )
