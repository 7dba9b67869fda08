"""A feeder's voltages by phase against the distance from its source. This imports matplotlib."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from cycleopf.feeder.data import FeederData
from cycleopf.feeder.report import key_figures, title
from cycleopf.views.headline import printable
from cycleopf.views.plot.sheet import Sheet, default_settings
from cycleopf.views.plot.style import AMBER, BLUE, GREEN, GREY, LITERAL, RED, add_legend, name_panel
from cycleopf.views.text.periods import MOST_PERIODS

_COLOURS = {"1": BLUE, "2": AMBER, "3": GREEN, "1-2": BLUE, "2-3": AMBER, "1-3": GREEN}


def draw_profile(result: FeederData) -> Sheet:
    """The periods of a day lie on top of each other."""
    with default_settings():
        figure = Sheet(figsize=(11, 6.5), dpi=120)
        figures = "    ".join(f"{label}: {text}" for label, text in key_figures(result).items())
        message = textwrap.fill(printable(result.message), 160, max_lines=3)
        figure.text(0.02, 0.95, printable(title(result))[-90:], size=14, weight="bold", **LITERAL)
        figure.text(0.02, 0.93, f"{figures}\n{message}".strip(), size=8, va="top", **LITERAL)
        axes = figure.add_axes((0.07, 0.08, 0.9, 0.7), label="voltage")
        axes.spines[["top", "right"]].set_visible(False)
        periods, name = result._by_period or [result], "Voltage"
        if len(periods) > MOST_PERIODS and len(bus := result.bus.dropna(subset="vm_min")):
            extremes = dict.fromkeys([bus["vm_min"].idxmin()[0], bus["vm_max"].idxmax()[0]])
            name += f" at its lowest and highest (period {' and '.join(map(str, extremes))})"
            periods = [periods[k] for k in extremes]
        name_panel(axes, name, "p.u.")
        axes.set_xlabel("Distance from the source, km")
        labelled: set[str] = set()
        for period in periods:
            _draw_phases(axes, period, labelled)
        for limit in result.feeder.bus[["vmin", "vmax"]].mode().iloc[0]:  # the commonest
            if 0 < limit < np.inf:
                axes.axhline(limit, color=RED, linewidth=0.8, linestyle=":")
        if labelled:
            add_legend(axes)
    return figure


def _draw_phases(axes: Axes, result: FeederData, labelled: set[str]) -> None:
    if result._operated is None:
        return
    buses = result.bus.index
    _, before = result.feeder._topology.distances(result._operated.branch["status"].to_numpy(bool))
    upstream = dict(zip(buses[before >= 0], buses[before[before >= 0]], strict=True))
    for phase, own in result._phases.groupby("phase"):
        style: dict[str, Any] = {"color": _COLOURS.get(phase, GREY), "linewidth": 0.9}
        points = own.set_index("bus")[["distance", "vm"]]
        segments = np.stack([points, points.reindex(points.index.map(upstream.get))], axis=1)
        is_between_lines = "-" in phase
        axes.add_collection(
            LineCollection(list(segments), linestyle="--" if is_between_lines else "-", **style)
        )
        label = None if phase in labelled else f"phase {phase}"
        axes.plot(
            *points.to_numpy().T, "x" if is_between_lines else "o", ms=2.5, label=label, **style
        )
        labelled.add(phase)
