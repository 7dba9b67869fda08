"""The way to the answer: cost and bound, and how far each step was from AC-feasible."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from cycleopf.network.check import FEASIBILITY_TOLERANCE
from cycleopf.result.data import ResultData
from cycleopf.views.headline import units
from cycleopf.views.plot.style import BAND, BLUE, GREEN, GREY, add_legend, name_panel

_SMALLEST_VIOLATION = 1e-12  # for the logarithmic scale


def draw_objective(axes: Axes, result: ResultData) -> None:
    label, unit, _ = units(result)
    step, objective = _told(result, "objective")
    axes.plot(step, objective, "o-", color=BLUE, markersize=_dot(step), label=label.lower())
    step, bound = _told(result, "lower_bound")
    last = len(result.history)
    ends = [result.objective or 0.0]
    if len(step) and result.lower_bound is not None:
        best = np.maximum.accumulate(bound)
        axes.plot(
            np.r_[step, last + 0.5], np.r_[best, best[-1]], "s-", color=GREEN, markersize=3,
            drawstyle="steps-post", markevery=slice(len(step)), label="lower bound",
        )  # fmt: skip
        ends += [best[0], result.lower_bound]
    if result.gap is not None:
        axes.axhspan(ends[-1], ends[0], color=BAND, linewidth=0, label="gap")
    # Early iterates are far off, and would flatten the gap to nothing.
    span = max(np.ptp(ends), 1e-4 * abs(ends[0])) or 1.0
    axes.set_ylim(min(ends) - 0.3 * span, max(ends) + 0.9 * span)
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.9g}"))
    axes.tick_params(labelbottom=False)
    name_panel(axes, label, unit)
    add_legend(axes)


def draw_violation(axes: Axes, result: ResultData) -> None:
    step, violation = _told(result, "violation")
    violation = np.maximum(violation, _SMALLEST_VIOLATION)
    axes.axhline(FEASIBILITY_TOLERANCE, color=GREY, linestyle="--", label="tolerance")
    axes.plot(step, violation, "o-", color=BLUE, markersize=_dot(step))
    axes.set_yscale("log")
    axes.yaxis.set_minor_locator(NullLocator())
    axes.margins(y=0.15)
    axes.set_xlim(0.5, max(len(result.history), 1) + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel("Step")
    name_panel(axes, "Worst AC violation", "p.u.")
    add_legend(axes)


def _told(result: ResultData, column: str) -> tuple[np.ndarray, np.ndarray]:
    """The steps, from 1, that have a value in a column of the history, and those values."""
    values = result.history[column].to_numpy(float)
    if column != "lower_bound" and result.method != "ac":
        # The relaxation that is solved for the bound is no step towards this method's point.
        values = np.where(result.history["step"] == result.method, values, np.nan)
    known = np.flatnonzero(np.isfinite(values))
    return known + 1, values[known]


def _dot(steps: np.ndarray) -> float:
    return 3.5 if len(steps) <= 60 else 1.5
