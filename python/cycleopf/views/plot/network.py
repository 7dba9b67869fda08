"""The network: buses coloured by price, branches by loading."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import Formatter, PercentFormatter, ScalarFormatter

from cycleopf.case.service import InService, bus_positions
from cycleopf.result.data import ResultData
from cycleopf.views.headline import units
from cycleopf.views.plot.layout import bus_layout, fit_to_page
from cycleopf.views.plot.loading import branch_name, rating_states
from cycleopf.views.plot.style import (
    AMBER,
    BLUE,
    FONT_SIZE,
    GREY,
    LITERAL,
    RED,
    add_legend,
    name_panel,
    size_labels,
)
from cycleopf.views.plot.switches import mark_switches
from cycleopf.views.solved_case import switched

_ARROWS_UP_TO, _NUMBERED_UP_TO = 60, 150  # buses
_CALLED_OUT = 4  # branches, where the buses have no numbers
_HEAVY = 0.8
_PARALLEL_BEND = 0.09  # of the branch's length
_UNRATED = "#7f97b5"
_LOADING = LinearSegmentedColormap.from_list(
    "loading", [(0, "#c9ced4"), (0.4, "#aab0b7"), (0.75, "#ecc873"), (1, AMBER)]
).with_extremes(bad=_UNRATED, over=RED)


def draw_network(axes: Axes, result: ResultData, rows: InService) -> None:
    case = result.case
    opened, closed = switched(result)
    drawn = (case.branch, rows.branch), (case.dcline, rows.dcline), (case.branch, opened)
    ends = np.hstack(
        [[bus_positions(case, own, end)[at] for end in ("from_bus", "to_bus")] for own, at in drawn]
    )
    # Sizes and places are in points.
    width, height = np.array(axes.bbox.size) * 72 / axes.figure.dpi
    size = float(min(160 / np.sqrt(len(rows.bus)), 20))
    layout = bus_layout(len(rows.bus), *np.searchsorted(rows.bus, ends))
    border = 2 * size + 10
    place = np.full(len(case.bus), np.nan, dtype=complex)
    place[rows.bus] = fit_to_page(layout, width - border, height - border, 1.5 * size)
    paths, open_paths = np.split(_paths(place, ends), [len(rows.branch) + len(rows.dcline)])

    keys = _draw_buses(axes, result, rows, place, size)
    keys += _draw_branches(axes, result.branch.iloc[rows.branch], paths[: len(rows.branch)], size)
    keys += _mark_full(axes, result, rows, paths, size)
    keys += mark_switches(axes, open_paths, paths[: len(rows.branch)][closed[rows.branch]], size)
    if len(rows.dcline):
        lines = _segments(paths[len(rows.branch) :])
        axes.add_collection(LineCollection(lines, colors=BLUE, linestyles="--", linewidths=1.5))
        keys.append(Line2D([], [], color=BLUE, linestyle="--", label="DC line"))
    if len(rows.bus) <= _ARROWS_UP_TO:
        sent = np.r_[result.branch["pf"].iloc[rows.branch], result.dcline["pf"].iloc[rows.dcline]]
        _draw_arrows(axes, paths, sent.astype(float))

    name_panel(axes, "Network")
    add_legend(axes, keys)
    axes.set_axis_off()
    axes.set(xlim=(-width / 2, width / 2), ylim=(-height / 2, height / 2))


def _paths(place: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Start, middle and end of each line. The middles of parallel lines are set apart."""
    low, high = np.sort(ends, axis=0)
    parallel = pd.Series(low).groupby([low, high])
    side = (2 * parallel.cumcount() - parallel.transform("size") + 1).to_numpy()
    middle = (place[low] + place[high]) / 2
    middle += 1j * (place[high] - place[low]) * _PARALLEL_BEND * np.clip(side, -4, 4)
    return np.column_stack([place[ends[0]], middle, place[ends[1]]])


def _segments(paths: np.ndarray) -> list[np.ndarray]:
    """Rows of points x + jy, as a `LineCollection` takes them."""
    return list(np.stack([paths.real, paths.imag], axis=-1))


def _draw_buses(
    axes: Axes, result: ResultData, rows: InService, place: np.ndarray, size: float
) -> list[Line2D]:
    case = result.case
    value, label = result.bus["lmp"].to_numpy(float), f"Price at the bus, {units(result).price}"
    # Only the multipliers of an optimum are prices.
    if result.status != "solved" or np.isnan(value).all():
        value, label = case.bus["pd"].to_numpy(float), "Load at the bus, MW"
    norm, extend = _colour_range(value[rows.bus])
    scale = ScalarMappable(norm, colormaps["viridis"].with_extremes(bad=GREY))
    _colour_bar(axes, scale, 0.03, label, extend, ScalarFormatter(useOffset=False))
    colours = scale.to_rgba(value)

    generating = np.unique(bus_positions(case, case.gen, "bus")[rows.gen])
    keys = []
    for buses, marker, name in (
        (np.setdiff1d(rows.bus, generating), "o", "bus"),
        (generating, "s", "generator"),
    ):
        at = place[buses]
        axes.scatter(
            at.real, at.imag, size**2, colours[buses], marker=marker, zorder=4,
            edgecolors="black" if marker == "s" else "none", linewidths=min(size / 14, 0.8),
        )  # fmt: skip
        keys.append(Line2D([], [], marker=marker, color=GREY, linestyle="", label=name))
    if len(rows.bus) <= _NUMBERED_UP_TO:
        for bus in rows.bus:
            number = str(case.bus.index[bus])
            is_light = colours[bus, :3] @ [0.3, 0.6, 0.1] > 0.5
            fits = len(number) <= 4
            axes.annotate(
                number, (place[bus].real, place[bus].imag), (0, 0 if fits else 0.5 * size + 4),
                textcoords="offset points", ha="center", va="center_baseline", zorder=5,
                fontsize=(0.39 if len(number) == 4 else 0.47) * size,
                color="white" if fits and not is_light else "black",
            )  # fmt: skip
    return keys


def _colour_range(values: np.ndarray) -> tuple[Normalize, str]:
    """A few extreme buses must not take up the scale, nor rounding noise look like a spread."""
    values = values[np.isfinite(values)]
    if not len(values):
        return Normalize(0, 1), "neither"
    low = float(np.quantile(values, 0.01, method="higher" if len(values) > 100 else "lower"))
    high = float(np.quantile(values, 0.99, method="lower" if len(values) > 100 else "higher"))
    lacking = max(1e-3 * max(abs(low), abs(high)) - (high - low), 1e-6 - (high - low), 0) / 2
    low, high = low - lacking, high + lacking
    beyond = (values.min() < low) + 2 * (values.max() > high)
    return Normalize(low, high), ("neither", "min", "max", "both")[beyond]


def _draw_branches(
    axes: Axes, branch: pd.DataFrame, paths: np.ndarray, size: float
) -> list[Line2D]:
    loading = branch["loading"].to_numpy(float)
    flow = np.nan_to_num(np.abs(branch["pf"].to_numpy(float)))
    thinnest = float(np.clip(size / 8, 0.2, 1.0))
    width = thinnest * (1 + 4 * np.sqrt(flow / (flow.max(initial=0) or 1)))
    width = np.where(loading > _HEAVY, np.maximum(width, min(1.8, size)), width)
    scale = ScalarMappable(Normalize(0, 1), _LOADING)
    order = np.argsort(np.nan_to_num(loading), kind="stable")  # the fullest on top
    at, over = rating_states(loading)
    colours = scale.to_rgba(np.where(at, 1.0, loading)[order])
    axes.add_collection(
        LineCollection(_segments(paths[order]), colors=colours, linewidths=width[order], zorder=2)
    )
    keys = []
    if np.isnan(loading).any() and branch["pf"].notna().any():
        keys.append(Line2D([], [], color=_UNRATED, label="no rating"))
    if np.isfinite(loading).any():
        extend = "max" if over.any() else "neither"
        _colour_bar(axes, scale, 0.55, "Branch loading", extend, PercentFormatter(1))
    return keys


def _mark_full(
    axes: Axes, result: ResultData, rows: InService, paths: np.ndarray, size: float
) -> list[Line2D]:
    """Lift the branches at or over their rating out of the crowd."""
    loading = result.branch["loading"].to_numpy(float)[rows.branch]
    at, over = rating_states(loading)
    full = np.flatnonzero(at | over)
    if not len(full):
        return []
    is_crowded = len(rows.bus) > _NUMBERED_UP_TO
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
            lines = LineCollection(_segments(paths[which]), colors=colour, linewidths=ring / 7)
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


def _draw_arrows(axes: Axes, paths: np.ndarray, sent: np.ndarray) -> None:
    """The direction of real power, where there is any to speak of."""
    flowing = np.abs(sent) > 1e-4 * np.abs(np.nan_to_num(sent)).max(initial=0)
    for (start, middle, end), power in zip(paths[flowing], sent[flowing], strict=True):
        step = 0.01 * np.sign(power) * (end - start)
        tip, tail = middle + 4 * step, middle + 3 * step
        axes.annotate(
            "", (tip.real, tip.imag), (tail.real, tail.imag), zorder=3, fontsize=FONT_SIZE,
            arrowprops={"arrowstyle": "-|>", "color": "#444", "shrinkA": 0, "shrinkB": 0},
        )  # fmt: skip


def _colour_bar(
    axes: Axes, scale: ScalarMappable, left: float, label: str, extend: str, ticks: Formatter
) -> None:
    strip = axes.inset_axes((left, -0.035, 0.42, 0.02))
    bar = axes.figure.colorbar(scale, strip, orientation="horizontal", extend=extend, format=ticks)
    bar.ax.locator_params(nbins=5)
    size_labels(bar.ax)
    bar.set_label(label, **LITERAL)
