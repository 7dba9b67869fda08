"""A schedule's sheet: dispatch, commitment, stored energy and prices over time."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from cycleopf.result.data import ScheduleData
from cycleopf.views.commitment import units_on
from cycleopf.views.headline import printable, units
from cycleopf.views.plot.style import AMBER, BAND, BLUE, FONT_SIZE, GREY, LITERAL, RED, name_panel

_NAMED = 8  # generators or storage units; the rest are drawn as one
_LINED, _LABELLED = 40, 14  # the most generators with a line between them, and with a label each
# More steps than this blur into a block of colour, so they are averaged over one of these spans.
_MOST_STEPS, _SPANS = 800, {"hour": 1.0, "day": 24.0, "week": 168.0}


def draw_dispatch(axes: Axes, schedule: ScheduleData) -> None:
    """Supply is stacked upwards and consumption downwards, with what moves least at the bottom."""
    steps, pg = _Steps(schedule), schedule.gen["pg"].unstack()
    edges = steps.edges
    groups = _largest(pg, schedule.case.gen, "generator")
    power = {name: pg[rows].sum(axis=1) for name, rows in groups.items()}
    parts = [
        (name, power[name], GREY if name.split()[1] == "other" else colormaps["tab10"](k + (k > 2)))
        for k, name in enumerate(sorted(power, key=lambda name: power[name].std(ddof=0)))
    ]
    if len(schedule.storage):
        parts.append(("storage", -schedule.storage["ps"].groupby("period").sum(), "#222"))
    if schedule.periods["shed"].any():
        parts.append(("shed", schedule.periods["shed"], RED))
    top, bottom = np.zeros((2, len(edges) - 1))
    for name, values, colour in parts:
        up, down = steps.mean(values.clip(lower=0)), steps.mean(values.clip(upper=0))
        axes.stairs(top + up, edges, baseline=top, fill=True, color=colour, alpha=0.8, label=name)
        axes.stairs(bottom + down, edges, baseline=bottom, fill=True, color=colour, alpha=0.8)
        top, bottom = top + up, bottom + down
    load = steps.mean(schedule.periods["load"])
    axes.stairs(load, edges, baseline=None, color="black", ls="--", label="load")
    _finish(axes, edges, "Dispatch" + steps.remark, "MW")


def draw_energy(axes: Axes, schedule: ScheduleData) -> None:
    edges, energy = _edges(schedule), schedule.storage["energy"].unstack()
    for name, rows in _largest(energy, schedule.case.storage, "storage").items():
        first = schedule.case.storage["energy"][rows].sum()
        axes.plot(edges, [first, *energy[rows].sum(axis=1)], label=name)
    axes.set_ylim(bottom=0)
    _finish(axes, edges, "Stored energy", "MWh")


def draw_commitment(axes: Axes, schedule: ScheduleData) -> None:
    """A line for each generator that is not simply on throughout."""
    edges, (on, starts) = _edges(schedule), units_on(schedule)
    shown = on.columns[~on.all() | starts.any()]
    rows = np.arange(len(shown) + 1) - 0.5
    if len(shown):
        colours = ListedColormap([BAND, BLUE])
        axes.pcolormesh(edges, rows, on[shown].T.to_numpy(float), cmap=colours, vmin=0, vmax=1)
        between = rows[: len(rows) * (len(shown) <= _LINED)]
        axes.hlines(between, edges[0], edges[-1], colors="white", lw=1)
        period, row = np.nonzero(starts[shown].to_numpy())
        axes.plot(edges[period], row, ">", color=AMBER, ms=5, label="start", clip_on=False)
        for name, colour in (("off", BAND), ("on", BLUE)):
            axes.fill_between([], [], color=colour, label=name)
    step = len(shown) // _LABELLED + 1
    axes.set_yticks(range(0, len(shown), step), list(map(str, shown[::step])))
    axes.set_ylim(max(rows[-1], 0.5), rows[0])
    others = on.shape[1] - len(shown)
    title = f"Generators that switch or are off ({others:,} more always on)"
    _finish(axes, edges, title if len(shown) else "All generators are always on", "")


def draw_prices(axes: Axes, schedule: ScheduleData) -> None:
    # Rounded, or the axis would magnify the solver's noise in a price that never changes.
    steps, price = _Steps(schedule), schedule.bus["lmp"].round(3).groupby("period")
    edges = steps.edges
    if schedule.bus["lmp"].notna().any():
        low, middle, high = (steps.mean(price.agg(how)) for how in ("min", "median", "max"))
        axes.stairs(high, edges, baseline=low, fill=True, color=BAND, label="all buses")
        axes.stairs(middle, edges, baseline=None, color=BLUE, lw=1.5, label="median")
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.use_sticky_edges = False
    axes.set_xlabel("hours")
    _finish(axes, edges, "Prices" + steps.remark, units(schedule).price)


class _Steps:
    """The steps of the time axis: the periods, or else the hours, days or weeks they start in."""

    def __init__(self, schedule: ScheduleData) -> None:
        self._hours, edges = schedule.periods["hours"].to_numpy(), _edges(schedule)
        self._first, self.remark = np.arange(len(self._hours)), ""
        for name, span in _SPANS.items():
            if len(self._first) > _MOST_STEPS:
                self._first = np.unique((edges[:-1] + 1e-6) // span, return_index=True)[1]
                self.remark = f" (mean of each {name})"
        self.edges = np.append(edges[self._first], edges[-1])

    def mean(self, by_period: pd.Series) -> np.ndarray:
        sums = np.add.reduceat(by_period.to_numpy() * self._hours, self._first)
        return np.asarray(sums / np.diff(self.edges))


def _edges(schedule: ScheduleData) -> np.ndarray:
    return np.cumsum([0.0, *schedule.periods["hours"]])


def _largest(wide: pd.DataFrame, given: pd.DataFrame, noun: str) -> dict[str, list[int]]:
    """From periods × elements, each name of a legend and the row labels behind it."""
    wide = wide.loc[:, wide.abs().max() > 1e-4]
    labels = wide.abs().sum().sort_values(ascending=False, kind="stable").index.tolist()
    groups = {}
    for label in labels[:_NAMED]:
        name = given["name"][label] if "name" in given else None
        suffix = f" {printable(name):.20}" if isinstance(name, str) else ""
        groups[f"{noun} {label}{suffix}"] = [label]
    if rest := labels[_NAMED:]:
        groups[f"{len(rest):,} other {noun}s"] = rest
    return groups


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
