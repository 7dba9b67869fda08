"""What the panels have in common."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import rcParams, rcParamsDefault
from matplotlib.artist import Artist
from matplotlib.axes import Axes

BLUE, GREEN, GREY, BAND = "#1f5fa8", "#1b8a5a", "#9aa0a6", "#dfe6ee"
AMBER, RED = "#e88a00", "#c8102e"  # at a limit, and past one

FONT_SIZE = 9  # points
NUMBERED_UP_TO = 150  # buses

# For any text with a name or a dollar sign in it.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

DRAWING = threading.RLock()  # matplotlib's settings and its parser of formulas are shared
# The panels have fixed places, which a user's larger fonts or automatic layout would upset.
_DEFAULTS = ("font.size", "axes.", "xtick.", "ytick.", "legend.", "text.", "figure.", "lines.")


@contextmanager
def default_settings() -> Iterator[None]:
    """Unlike `rc_context`, this keeps what another thread sets meanwhile."""
    settings: Any = rcParams
    with DRAWING:
        ours = {key: rcParamsDefault[key] for key in rcParamsDefault if key.startswith(_DEFAULTS)}
        theirs = {key: settings[key] for key in ours if settings[key] != ours[key]}
        try:
            settings.update({key: ours[key] for key in theirs})
            yield
        finally:
            settings.update({key: theirs[key] for key in theirs if settings[key] == ours[key]})


def segments(paths: np.ndarray) -> list[np.ndarray]:
    """Rows of points x + jy, as a `LineCollection` takes them."""
    return list(np.stack([paths.real, paths.imag], axis=-1))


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
