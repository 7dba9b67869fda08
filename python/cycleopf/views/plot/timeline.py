"""A schedule's sheet: dispatch, stored energy and prices over time."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from cycleopf.result.data import ScheduleData
from cycleopf.views.headline import printable, units
from cycleopf.views.plot.style import BAND, BLUE, FONT_SIZE, GREY, LITERAL, RED, name_panel

_NAMED = 8  # generators or storage units; the rest are drawn as one


def draw_dispatch_over_time(axes: Axes, schedule: ScheduleData) -> None:
    """Supply is stacked upwards and consumption downwards, with what moves least at the bottom."""
    edges, power = _edges(schedule), _largest(schedule, "gen", "pg", "generator")
    power = power[power.std(ddof=0).sort_values(kind="stable").index]
    colours = [
        GREY if "other" in name.split()[1:2] else colormaps["tab10"](k + (k > 2))
        for k, name in enumerate(power)
    ]
    parts = [(name, power[name], colour) for name, colour in zip(power, colours, strict=True)]
    if len(schedule.storage):
        parts.append(("storage", -schedule.storage["ps"].groupby("period").sum(), "#222"))
    if schedule.periods["shed"].any():
        parts.append(("shed", schedule.periods["shed"], RED))
    top, bottom = np.zeros((2, len(edges) - 1))
    for name, values, colour in parts:
        up, down = np.maximum(values.to_numpy(), 0), np.minimum(values.to_numpy(), 0)
        axes.stairs(top + up, edges, baseline=top, fill=True, color=colour, alpha=0.8, label=name)
        axes.stairs(bottom + down, edges, baseline=bottom, fill=True, color=colour, alpha=0.8)
        top, bottom = top + up, bottom + down
    axes.stairs(
        schedule.periods["load"], edges, baseline=None, color="black", ls="--", label="load"
    )
    _finish(axes, edges, "Dispatch", "MW")


def draw_energy_over_time(axes: Axes, schedule: ScheduleData) -> None:
    edges, energy = _edges(schedule), _largest(schedule, "storage", "energy", "storage")
    given = schedule.case.storage["energy"]
    for name, values in energy.items():
        first = given[energy.attrs[name]].sum()
        axes.plot(edges, [first, *values], label=name)
    axes.set_ylim(bottom=0)
    _finish(axes, edges, "Stored energy", "MWh")


def draw_prices_over_time(axes: Axes, schedule: ScheduleData) -> None:
    edges, price = _edges(schedule), schedule.bus["lmp"].groupby("period")
    if schedule.bus["lmp"].notna().any():
        axes.stairs(
            price.max(), edges, baseline=price.min(), fill=True, color=BAND, label="all buses"
        )
        axes.stairs(price.median(), edges, baseline=None, color=BLUE, lw=1.5, label="median")
        axes.use_sticky_edges = False
    axes.set_xlabel("hours")
    _finish(axes, edges, "Prices", units(schedule).price)


def _edges(schedule: ScheduleData) -> np.ndarray:
    return np.cumsum([0.0, *schedule.periods["hours"]])


def _largest(schedule: ScheduleData, table: str, column: str, noun: str) -> pd.DataFrame:
    """Periods × named elements. `attrs` has the row labels behind each column."""
    given, wide = getattr(schedule.case, table), getattr(schedule, table)[column].unstack()
    wide = wide.loc[:, wide.abs().max() > 1e-4]
    labels = wide.abs().sum().sort_values(ascending=False, kind="stable").index.tolist()
    groups = {}
    for label in labels[:_NAMED]:
        name = given["name"][label] if "name" in given else None
        groups[f"{noun} {label}" + (f" {printable(name):.20}" if isinstance(name, str) else "")] = [
            label
        ]
    if rest := labels[_NAMED:]:
        groups[f"{len(rest):,} other {noun}s"] = rest
    found = pd.DataFrame({name: wide[own].sum(axis=1) for name, own in groups.items()}, wide.index)
    found.attrs.update(groups)
    return found


def _finish(axes: Axes, edges: np.ndarray, name: str, unit: str) -> None:
    name_panel(axes, name, unit)
    axes.set_xlim(edges[0], edges[-1])
    if axes.get_legend_handles_labels()[0]:
        legend = axes.legend(
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            frameon=False,
            reverse=True,
            fontsize=FONT_SIZE,
        )
        for text in legend.get_texts():
            text.set(**LITERAL)
