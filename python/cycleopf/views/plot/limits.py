"""Voltages and outputs, each between its limits."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from cycleopf.case.service import InService
from cycleopf.result.data import ResultData
from cycleopf.views.plot.style import AMBER, BAND, BLUE, RED, add_legend, name_panel

_IN_ORDER_UP_TO = 150  # more are sorted, or they would be noise
_TICKS = 20
_AT_LIMIT = 1e-5  # per unit


def draw_voltages(axes: Axes, result: ResultData, rows: InService) -> None:
    bus = result.case.bus[["vmin", "vmax"]].assign(vm=result.bus["vm"]).iloc[rows.bus].dropna()
    if len(bus) > _IN_ORDER_UP_TO:
        bus = bus.sort_values(["vmax", "vmin", "vm"], ascending=False, kind="stable")
        axes.set_xlabel("Buses, sorted by limits and voltage")
    else:
        _tick(axes, bus.index, "Bus")
    vm = bus["vm"].to_numpy()
    vmin, vmax = _fit_view(axes, vm, bus[["vmin", "vmax"]], 0.25)
    x, size = np.arange(len(bus)), float(np.clip(30 / np.sqrt(len(bus)), 1.5, 5))
    axes.add_collection(_bars(vmin, vmax, 1.0, BAND, "limits"))
    beyond = np.maximum(vm - bus["vmax"], bus["vmin"] - vm).to_numpy()
    free, past = beyond < -_AT_LIMIT, beyond > _AT_LIMIT
    axes.plot(x[free], vm[free], "o", color=BLUE, markersize=size)
    for which, marker, colour, words in (
        (~free & ~past, "o", AMBER, "at a limit"),
        (past, "X", RED, "past one"),
    ):
        if which.any():
            axes.plot(
                x[which], vm[which], marker, color=colour, label=f"{words} ({which.sum():,})",
                markersize=max(size, 3) + 2.5 * (marker == "X"), markeredgewidth=0.5,
            )  # fmt: skip
    name_panel(axes, "Voltage", "p.u.")
    add_legend(axes)


def draw_dispatch(axes: Axes, result: ResultData, rows: InService) -> None:
    gen = result.case.gen[["bus", "pmin", "pmax"]].assign(pg=result.gen["pg"]).iloc[rows.gen]
    name_panel(axes, "Dispatch", "MW")
    if gen.empty:
        return
    if crowded := len(gen) > _IN_ORDER_UP_TO:
        gen = gen.sort_values(["pmax", "pg"], ascending=False, kind="stable")
        axes.set_xlabel("Generators in service, sorted by capacity")
    else:
        _tick(axes, pd.Index(gen["bus"]), "Generators in service, by their bus")
    pg, zero = gen["pg"].to_numpy(), np.zeros(len(gen))
    reach = 2 * np.abs(pg).max() or 1.0
    pmin, pmax = _fit_view(axes, np.r_[pg, 0], gen[["pmin", "pmax"]], reach)
    axes.add_collection(_bars(pmin, pmax, 1.0 if crowded else 0.86, BAND, "limits"))
    axes.add_collection(_bars(zero, pg, 1.0 if crowded else 0.5, BLUE, "output"))
    beyond = np.maximum(pg - gen["pmax"], gen["pmin"] - pg).to_numpy()
    if len(past := np.flatnonzero(beyond > _AT_LIMIT * result.case.base_mva)):
        axes.plot(past, pg[past], "X", color=RED, label=f"past a limit ({len(past):,})")
    add_legend(axes)


def _fit_view(
    axes: Axes, values: np.ndarray, limits: pd.DataFrame, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Show limits up to `reach` beyond the values. Farther ones are cut to run off the panel."""
    lower, upper = limits.to_numpy().T
    low = min(values.min(), max(lower.min(), values.min() - reach))
    high = max(values.max(), min(upper.max(), values.max() + reach))
    margin = 0.06 * (high - low) or 0.01
    axes.set_ylim(low - margin, high + margin)
    axes.set_xlim(-0.5, len(lower) - 0.5)
    return np.maximum(lower, low - margin), np.minimum(upper, high + margin)


def _bars(
    low: np.ndarray, high: np.ndarray, width: float, colour: str, label: str
) -> PolyCollection:
    """One collection, since thousands of separate bars take seconds to draw."""
    x = np.arange(len(low))[:, None] + width / 2 * np.array([-1, 1, 1, -1])
    corners = np.stack([x, np.column_stack([low, low, high, high])], axis=-1)
    return PolyCollection(
        list(corners), facecolors=colour, linewidths=0, antialiaseds=width < 1, label=label
    )


def _tick(axes: Axes, numbers: pd.Index, label: str) -> None:
    names = [str(number) for number in numbers]
    most = min(_TICKS, 50 // (1 + max(map(len, names), default=1)))
    every = max(1, -(-len(names) // most))
    axes.set_xticks(range(0, len(names), every), names[::every])
    axes.set_xlabel(label)
