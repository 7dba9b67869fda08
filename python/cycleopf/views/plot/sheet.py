"""The sheet: a heading, the network on the left and the other panels on the right."""

import io
import textwrap
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cycleopf.case.service import in_service
from cycleopf.result.data import ResultData, ScheduleData
from cycleopf.views.commitment import has_commitment
from cycleopf.views.headline import has_point, key_figures, printable, title
from cycleopf.views.plot import timeline
from cycleopf.views.plot.convergence import draw_objective
from cycleopf.views.plot.limits import draw_dispatch, draw_voltages
from cycleopf.views.plot.loading import draw_loading
from cycleopf.views.plot.network import draw_network
from cycleopf.views.plot.outages import draw_outages
from cycleopf.views.plot.style import FONT_SIZE, LITERAL, RED, name_panel, size_labels
from cycleopf.views.solved_case import with_statuses
from cycleopf.views.text.layout import format_message

_TITLE_LETTERS, _LINE_LETTERS, _REASON_LETTERS, _REASON_LINES, _NOTE_LINES = 100, 190, 58, 36, 12
_WIDTH, _HEIGHT, _LINE = 13, 8, 0.16  # inches; notes add lines below
_DRAWING = threading.RLock()  # matplotlib's settings and its parser of formulas are shared
# The panels have fixed places, which a user's larger fonts or automatic layout would upset.
_DEFAULTS = ("font.size", "axes.", "xtick.", "ytick.", "legend.", "text.", "figure.", "lines.")


class Sheet(Figure):
    """A notebook shows a plain `Figure` as a picture only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return self.picture("png")

    def picture(self, format: str) -> bytes:
        """In memory, since a full disk would leave matplotlib's PDF writer half closed."""
        picture = io.BytesIO()
        with _DRAWING:
            self.savefig(picture, format=format)
        return picture.getvalue()


def draw_sheet(result: ResultData) -> Sheet:
    with default_settings():
        notes = _note_lines(result)
        figure = Sheet(figsize=(_WIDTH, _HEIGHT + _LINE * (len(notes) + bool(notes))), dpi=120)
        _draw_heading(figure, result)
        if notes:
            _draw_paragraph(figure, 0, "\n".join(notes))
        if isinstance(result, ScheduleData):
            _draw_schedule(figure, result)
            return figure
        rows = in_service(with_statuses(result))
        draw_network(_panel(figure, "network", 0.1, 0.745, 0.02, 0.555), result, rows)
        if not has_point(result):
            _draw_reasons(_panel(figure, "reasons", 0.06, 0.785), result)
            return figure
        draw_voltages(_panel(figure, "voltage", 0.715, 0.13), result, rows)
        draw_dispatch(_panel(figure, "dispatch", 0.495, 0.125), result, rows)
        draw_loading(_panel(figure, "loading", 0.255, 0.145), result)
        if result.method == "flow" and len(result.outage):
            draw_outages(_panel(figure, "outages", 0.04, 0.145), result)
        elif result.objective is not None and result.method not in ("flow", "check"):
            draw_objective(_panel(figure, "objective", 0.06, 0.125), result)
    return figure


@contextmanager
def default_settings() -> Iterator[None]:
    """Unlike `rc_context`, this keeps what another thread sets meanwhile."""
    settings: Any = rcParams
    with _DRAWING:
        ours = {key: rcParamsDefault[key] for key in rcParamsDefault if key.startswith(_DEFAULTS)}
        theirs = {key: settings[key] for key in ours if settings[key] != ours[key]}
        try:
            settings.update({key: ours[key] for key in theirs})
            yield
        finally:
            settings.update({key: theirs[key] for key in theirs if settings[key] == ours[key]})


def _draw_schedule(figure: Figure, schedule: ScheduleData) -> None:
    if not has_point(schedule):
        _draw_reasons(_panel(figure, "reasons", 0.06, 0.785, 0.02, 0.9), schedule)
        return
    panels = [("prices", timeline.draw_prices, 1.0)]  # from the bottom, with their heights
    panels += [("energy", timeline.draw_energy, 0.8)] * (len(schedule.storage) > 0)
    panels += [("commitment", timeline.draw_commitment, 1.6)] * has_commitment(schedule)
    panels.append(("dispatch", timeline.draw_dispatch, 2.2))
    bottom, top, between = 0.07, 0.84, 0.075
    unit = (top - bottom - between * (len(panels) - 1)) / sum(size for *_, size in panels)
    for label, draw, size in panels:
        draw(_panel(figure, label, bottom, size * unit, 0.06, 0.74), schedule)
        bottom += size * unit + between


def _height(figure: Figure, share: float) -> float:
    """A share of the sheet above the notes, as a share of the figure."""
    return 1 - (1 - share) * _HEIGHT / figure.get_figheight()


def _panel(
    figure: Figure,
    label: str,
    bottom: float,
    height: float,
    left: float = 0.645,
    width: float = 0.34,
) -> Axes:
    low, high = _height(figure, bottom), _height(figure, bottom + height)
    axes = figure.add_axes((left, low, width, high - low), label=label)
    size_labels(axes)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _note_lines(result: ResultData) -> list[str]:
    wrapped = (textwrap.wrap(f"Note: {printable(note)}", _LINE_LETTERS) for note in result.notes)
    lines = [line for note in wrapped for line in note]
    if len(lines) > _NOTE_LINES:
        lines[_NOTE_LINES - 1 :] = ["… the rest is in Result.notes"]
    return lines


def _draw_heading(figure: Figure, result: ResultData) -> None:
    heading = printable(title(result))
    if len(heading) > _TITLE_LETTERS:
        heading = "…" + heading[-_TITLE_LETTERS:]
    figure.text(0.02, _height(figure, 0.962), heading, fontsize=14, fontweight="bold", **LITERAL)
    figures = "    ".join(f"{label}: {text}" for label, text in key_figures(result).items())
    figure.text(
        0.02, _height(figure, 0.93), figures, fontsize=min(10, 1650 / (len(figures) + 1)), **LITERAL
    )
    if has_point(result):
        message = textwrap.fill(printable(result.message), _LINE_LETTERS, max_lines=2)
        colour = "#555" if result.status == "solved" and result.ac_feasible else RED
        _draw_paragraph(figure, 0.917, message, colour)


def _draw_paragraph(figure: Figure, top: float, text: str, colour: str = "black") -> None:
    figure.text(0.02, _height(figure, top), text, size=FONT_SIZE, color=colour, va="top", **LITERAL)


def _draw_reasons(axes: Axes, result: ResultData) -> None:
    """In place of the panels, when there is no point to draw."""
    lines = format_message(result.message, _REASON_LETTERS).splitlines()
    further = [text for text in result.diagnosis["text"] if text not in result.message]
    for text in further[:_REASON_LINES]:
        lines += ["", *textwrap.wrap(f"Also: {printable(text)}", _REASON_LETTERS)]
    if len(lines) > _REASON_LINES:
        lines[_REASON_LINES - 1 :] = ["… the rest is in Result.diagnosis"]
    name_panel(axes, "No dispatch")
    axes.text(0, 0.99, "\n".join(lines), va="top", fontsize=10, **LITERAL)
    axes.set_axis_off()
