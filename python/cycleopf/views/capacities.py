"""What `capacity` returns."""

from os import PathLike
from typing import TYPE_CHECKING

import pandas as pd

from cycleopf.views.plot import plot_capacities

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Capacities(pd.DataFrame):
    """A table with a picture of its own. Whatever is made from it is a plain table."""

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw each capacity and its upper bound, and save the picture if there is a `path`."""
        return plot_capacities(self, path)
