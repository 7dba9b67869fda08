"""The way to the answer: the cost and the bound at each step."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cycleopf.network.check import FEASIBILITY_TOLERANCE
from cycleopf.result.data import ResultData
from cycleopf.views.headline import amount, units
from cycleopf.views.plot.style import BAND, BLUE, GREEN, add_legend, name_panel

_TICKS_APART = 0.15  # of the panel's height


def draw_objective(axes: Axes, result: ResultData) -> None:
    label, unit, _ = units(result)
    step, objective = _told(result, "objective")
    size = 3.5 if len(step) <= 60 else 1.5
    axes.plot(step, objective, "o-", color=BLUE, mfc="white", markersize=size, label=label.lower())
    feasible = result.history["violation"].to_numpy(float)[step - 1] <= FEASIBILITY_TOLERANCE
    if feasible.any():
        axes.scatter(
            step[feasible], objective[feasible], size**2, BLUE, zorder=3, label="AC-feasible"
        )
    step, bound = _told(result, "lower_bound")
    last = max(len(result.history), 1)
    ends = [result.objective or 0.0]
    if len(step) and result.lower_bound is not None:
        best = np.maximum.accumulate(bound)
        axes.plot(
            np.r_[step, last + 0.5], np.r_[best, best[-1]], "s-", color=GREEN, markersize=3,
            drawstyle="steps-post", markevery=slice(len(step)), label="bound",
        )  # fmt: skip
        ends += [best[0], result.lower_bound]
    if result.gap is not None:
        axes.axhspan(ends[-1], ends[0], color=BAND, linewidth=0, label="gap")
    _fit_view(axes, ends, objective)
    axes.set_xlim(0.5, last + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel("Step")
    name_panel(axes, label, unit)
    add_legend(axes)


def _fit_view(axes: Axes, ends: list[float], iterates: np.ndarray) -> None:
    """Early iterates are far off and would flatten the gap, so the scale shrinks with distance."""
    answer = ends[0]
    span = max(np.ptp(ends), 1e-4 * abs(answer)) or 1.0

    def squeezed(value: np.ndarray) -> np.ndarray:
        return np.arcsinh((value - answer) / span)

    def restored(height: np.ndarray) -> np.ndarray:
        return answer + span * np.sinh(height)

    axes.set_yscale("function", functions=(squeezed, restored))
    values = np.r_[ends, iterates]
    low, high = squeezed(np.array([values.min(), values.max()]))
    margin = 0.1 * max(high - low, 1)
    axes.set_ylim(*restored(np.array([low - margin, high + margin])))
    ticks: list[float] = []
    for value in (*ends, values.max(), values.min()):
        distances = np.abs(squeezed(np.array(ticks)) - squeezed(np.array(value)))
        if (distances > _TICKS_APART * (high - low + 2 * margin)).all():
            ticks.append(value)
    axes.set_yticks(ticks, [f"{t:,.0f}" if span > 10 else amount(t) for t in ticks])


def _told(result: ResultData, column: str) -> tuple[np.ndarray, np.ndarray]:
    """The steps, from 1, that have a value in a column of the history, and those values."""
    values = result.history[column].to_numpy(float)
    if column != "lower_bound" and result.method != "ac":
        # The relaxation that is solved for the bound is no step towards this method's point.
        values = np.where(result.history["step"] == result.method, values, np.nan)
    known = np.flatnonzero(np.isfinite(values))
    return known + 1, values[known]
