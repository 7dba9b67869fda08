"""What the panels have in common."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

BLUE, GREEN, GREY, BAND = "#1f5fa8", "#1b8a5a", "#9aa0a6", "#dfe6ee"
AMBER, RED = "#e88a00", "#c8102e"  # at a limit, and past one

NUMBERED_UP_TO = 150  # buses

# For any text with a name or a dollar sign in it.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def segments(paths: np.ndarray) -> list[np.ndarray]:
    """Rows of points x + jy, as a `LineCollection` takes them."""
    return list(np.stack([paths.real, paths.imag], axis=-1))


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
        frameon=False,
        borderaxespad=0,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=1,
    )
