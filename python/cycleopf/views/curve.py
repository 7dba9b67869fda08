"""What `pv_curve` returns."""

from os import PathLike
from typing import TYPE_CHECKING

import pandas as pd

from cycleopf.views.plot import plot_curve

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PvCurve(pd.DataFrame):
    """A table with a picture of its own. Whatever is made from it is a plain table."""

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the buses whose voltage falls most, and save the picture if there is a `path`."""
        return plot_curve(self, path)
