"""A result on one sheet. matplotlib is loaded only when a picture is asked for."""

from importlib import import_module
from os import PathLike
from typing import TYPE_CHECKING, Protocol

import pandas as pd

from cycleopf.case.saving import chosen_format
from cycleopf.errors import CaseError
from cycleopf.files.atomic import atomic_write, check_writable
from cycleopf.result.data import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cycleopf.views.plot.sheet import Sheet

_FORMATS = {name: f".{name}" for name in ("png", "pdf", "svg", "jpg", "jpeg")}


class _HasInputs(Protocol):
    @property
    def input_paths(self) -> tuple[str, ...]: ...


def check_plot_target(path: str | PathLike[str], case: _HasInputs) -> None:
    """Raise the `CaseError` that drawing a result of `case` to `path` would raise."""
    check_picture(path, case.input_paths)


def plot_result(result: ResultData, path: str | PathLike[str] | None = None) -> "Figure":
    """Draw the sheet of docs/plots.md, and save it if there is a `path`."""
    check_picture(path, keep := result.case.input_paths)
    from cycleopf.views.plot.sheet import draw_sheet

    return saved_picture(draw_sheet(result), path, keep)


def plot_curve(curve: pd.DataFrame, path: str | PathLike[str] | None = None) -> "Figure":
    """Draw a PV curve, and save it if there is a `path`."""
    check_picture(path, keep := curve.attrs["input_paths"])
    from cycleopf.views.plot.curve import draw_curve

    return saved_picture(draw_curve(curve), path, keep)


def plot_capacities(table: pd.DataFrame, path: str | PathLike[str] | None = None) -> "Figure":
    """Draw a table of capacities, and save it if there is a `path`."""
    check_picture(path, keep := table.attrs["input_paths"])
    from cycleopf.views.plot.capacities import draw_capacities

    return saved_picture(draw_capacities(table), path, keep)


def check_picture(path: str | PathLike[str] | None, keep: tuple[str, ...]) -> None:
    _require_matplotlib()
    if path is not None:
        chosen_format(path, None, _FORMATS)
        check_writable(path, keep=keep)


def saved_picture(
    figure: "Sheet", path: str | PathLike[str] | None, keep: tuple[str, ...]
) -> "Figure":
    if path is not None:
        with atomic_write(path, keep=keep) as temporary:
            temporary.write_bytes(figure.picture(temporary.suffix[1:].lower()))
    return figure


def _require_matplotlib() -> None:
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise CaseError('Plots need matplotlib: pip install "cycleopf[plot]"') from error
