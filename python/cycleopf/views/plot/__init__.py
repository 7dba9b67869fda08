"""A result on one sheet. matplotlib is loaded only when a picture is asked for."""

from importlib import import_module
from os import PathLike
from typing import TYPE_CHECKING

from cycleopf.case.saving import chosen_format
from cycleopf.errors import CaseError
from cycleopf.files.atomic import atomic_write, check_writable
from cycleopf.formats.tables import Tables
from cycleopf.result.data import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = {name: f".{name}" for name in ("png", "pdf", "svg", "jpg", "jpeg")}


def check_plot_target(path: str | PathLike[str], case: Tables) -> None:
    """Raise the `CaseError` that drawing a result of `case` to `path` would raise."""
    _require_matplotlib()
    chosen_format(path, None, _FORMATS)
    check_writable(path, keep=case.input_paths)


def plot_result(result: ResultData, path: str | PathLike[str] | None = None) -> "Figure":
    """Draw the sheet of docs/plots.md, and save it if there is a `path`."""
    _require_matplotlib()
    if path is not None:
        check_plot_target(path, result.case)
    from cycleopf.views.plot.sheet import draw_sheet

    figure = draw_sheet(result)
    if path is not None:
        with atomic_write(path, keep=result.case.input_paths) as temporary:
            temporary.write_bytes(figure.picture(temporary.suffix[1:].lower()))
    return figure


def _require_matplotlib() -> None:
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise CaseError('Plots need matplotlib: pip install "cycleopf[plot]"') from error
