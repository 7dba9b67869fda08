"""What `schedule` returns."""

from collections.abc import Iterator
from operator import index
from os import PathLike
from typing import TYPE_CHECKING, Any

from cycleopf.result.data import ScheduleData
from cycleopf.result.periods import one_period
from cycleopf.views.headline import one_line
from cycleopf.views.html import result_to_html
from cycleopf.views.plot import plot_result
from cycleopf.views.records import result_to_dict
from cycleopf.views.result import Result
from cycleopf.views.save import save_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Schedule(ScheduleData):
    """A dispatch for each period, their AC check, prices and one bound; see docs/schedules.md."""

    def __len__(self) -> int:
        return len(self.periods)

    def __getitem__(self, period: int) -> Result:
        """One period, counted from 0. Its objective is per hour, and it has no bound of its own."""
        if not -len(self) <= index(period) < len(self):
            raise IndexError(f"The periods go from 0 to {len(self) - 1}, so there is no {period}.")
        return Result(**vars(one_period(self, index(period) % len(self))))

    def __iter__(self) -> Iterator[Result]:
        return (self[period] for period in range(len(self)))

    def to_dict(self) -> dict[str, Any]:
        """Scalars, and tables as lists of records, ready for strict JSON."""
        return result_to_dict(self)

    def save(self, path: str | PathLike[str], format: str | None = None) -> None:
        """Write the tables as .json, .xlsx or .csv. `schedule[k].save` writes a solved case."""
        save_result(self, path, format)

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw dispatch, stored energy and prices over time, and save that to `path`."""
        return plot_result(self, path)

    def _repr_html_(self) -> str:
        return result_to_html(self)

    def __repr__(self) -> str:
        return one_line(self, f"{len(self)} periods")
