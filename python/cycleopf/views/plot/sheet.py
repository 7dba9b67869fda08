"""The sheet: a heading, the network on the left and the other panels on the right."""

import io
import textwrap
from typing import Any

from matplotlib import rc_context, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cycleopf.case.service import in_service
from cycleopf.result.data import ResultData
from cycleopf.views.headline import key_figures, printable, title
from cycleopf.views.plot.convergence import draw_objective, draw_violation
from cycleopf.views.plot.limits import draw_dispatch, draw_voltages
from cycleopf.views.plot.network import draw_network
from cycleopf.views.plot.style import LITERAL, RED, name_panel

_TITLE_LETTERS, _MESSAGE_LETTERS, _NOTE_LETTERS, _NOTE_LINES = 100, 190, 58, 36
_SETTINGS = {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False}
# The panels have fixed places, which a user's larger fonts or automatic layout would upset.
_DEFAULTS = ("font.size", "axes.", "xtick.", "ytick.", "legend.", "text.", "figure.", "lines.")


class Sheet(Figure):
    """A notebook shows a plain `Figure` as a picture only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def draw_sheet(result: ResultData) -> Figure:
    defaults: Any = {
        key: value for key, value in rcParamsDefault.items() if key.startswith(_DEFAULTS)
    }
    with rc_context(defaults | _SETTINGS):
        figure = Sheet(figsize=(13, 8), dpi=120)
        _draw_heading(figure, result)
        rows = in_service(result.case)
        draw_network(figure.add_axes((0.02, 0.1, 0.555, 0.745), label="network"), result, rows)
        if result.objective is None:
            _draw_reasons(_panel(figure, "reasons", 0.06, 0.785), result)
            return figure
        draw_voltages(_panel(figure, "voltage", 0.685, 0.16), result, rows)
        draw_dispatch(_panel(figure, "dispatch", 0.43, 0.16), result, rows)
        objective = _panel(figure, "objective", 0.205, 0.13)
        violation = _panel(figure, "violation", 0.06, 0.095)
        violation.sharex(objective)
        draw_objective(objective, result)
        draw_violation(violation, result)
    return figure


def _panel(figure: Figure, label: str, bottom: float, height: float) -> Axes:
    axes = figure.add_axes((0.645, bottom, 0.34, height), label=label)
    axes.tick_params(labelsize=_SETTINGS["font.size"])  # ticks are made later, when drawn
    return axes


def _draw_heading(figure: Figure, result: ResultData) -> None:
    heading = printable(title(result))
    if len(heading) > _TITLE_LETTERS:
        heading = "…" + heading[-_TITLE_LETTERS:]
    figure.text(0.02, 0.962, heading, fontsize=14, fontweight="bold", **LITERAL)
    figures = "    ".join(f"{label}: {text}" for label, text in key_figures(result).items())
    figure.text(0.02, 0.93, figures, fontsize=10, **LITERAL)
    if result.objective is not None:
        message = textwrap.fill(printable(result.message), _MESSAGE_LETTERS, max_lines=2)
        colour = "#555" if result.status == "solved" and result.ac_feasible else RED
        figure.text(0.02, 0.917, message, color=colour, va="top", **LITERAL)


def _draw_reasons(axes: Axes, result: ResultData) -> None:
    """In place of the panels, when there is no point to draw."""
    lines = textwrap.wrap(printable(result.message), _NOTE_LETTERS)
    further = [text for text in result.diagnosis["text"] if text not in result.message]
    for text in further[:_NOTE_LINES]:
        lines += ["", *textwrap.wrap(f"Also: {printable(text)}", _NOTE_LETTERS)]
    if len(lines) > _NOTE_LINES:
        lines[_NOTE_LINES - 1 :] = ["… the rest is in Result.diagnosis"]
    name_panel(axes, "No dispatch")
    axes.text(0, 0.99, "\n".join(lines), va="top", fontsize=10, **LITERAL)
    axes.set_axis_off()
