"""Marks on the network for the branches that are at or over their rating."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from cycleopf.case.service import InService
from cycleopf.result.data import ResultData
from cycleopf.views.plot.loading import branch_name, rating_states
from cycleopf.views.plot.style import AMBER, FONT_SIZE, LITERAL, NUMBERED_UP_TO, RED, segments

_CALLED_OUT = 4  # where the buses have no numbers


def mark_full(
    axes: Axes, result: ResultData, rows: InService, paths: np.ndarray, size: float
) -> list[Line2D]:
    """Lift the branches at or over their rating out of the crowd."""
    loading = result.branch["loading"].to_numpy(float)[rows.branch]
    at, over = rating_states(loading)
    full = np.flatnonzero(at | over)
    if not len(full):
        return []
    is_crowded = len(rows.bus) > NUMBERED_UP_TO
    # Many rings must not hide the rest.
    ring = max(0.6 * size, min(16 if is_crowded else 10, 80 / np.sqrt(len(full))))
    halo: list[Any] = [withStroke(linewidth=ring / 7 + 3, foreground="white")]
    keys = []
    for which, colour, marker, words in (
        (np.flatnonzero(at), AMBER, "o", "at rating"),
        (np.flatnonzero(over), RED, "D", "over rating"),
    ):
        if not len(which):
            continue
        if is_crowded:
            lines = LineCollection(segments(paths[which]), colors=colour, linewidths=ring / 7)
            axes.add_collection(lines).set(path_effects=halo, zorder=5.5)
        middle = paths[which, 1]
        axes.scatter(
            middle.real, middle.imag, ring**2, "none", marker=marker, edgecolors=colour,
            linewidths=ring / 7, zorder=6, path_effects=halo if is_crowded else None,
        )  # fmt: skip
        label = f"{words} ({len(which):,})"
        keys.append(Line2D([], [], marker=marker, mfc="none", color=colour, ls="", label=label))
    if is_crowded:
        fullest = full[np.argsort(-loading[full], kind="stable")[:_CALLED_OUT]]
        names = [branch_name(result, row, 24) for row in rows.branch[fullest]]
        _call_out(axes, paths[fullest, 1], names, ring)
    return keys


def _call_out(axes: Axes, places: np.ndarray, names: list[str], ring: float) -> None:
    """Each name in a corner of its own, where the drawing is thinnest."""
    corners = [1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]
    for place, name in zip(places, names, strict=True):
        corner = max(corners, key=lambda corner: (place * corner.conjugate()).real)
        corners.remove(corner)
        axes.annotate(
            name, (place.real, place.imag), (0.5 + 0.49 * corner.real, 0.5 + 0.45 * corner.imag),
            textcoords="axes fraction", ha="right" if corner.real > 0 else "left", va="center",
            zorder=7, fontweight="bold", bbox={"facecolor": "white", "edgecolor": "none", "pad": 2},
            arrowprops={"arrowstyle": "-", "color": "black", "lw": 0.8, "shrinkB": ring / 2},
            fontsize=FONT_SIZE, **LITERAL,
        )  # fmt: skip
