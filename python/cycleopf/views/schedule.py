"""What `schedule` returns."""

from collections.abc import Iterator
from operator import index

from cycleopf.result.data import ScheduleData
from cycleopf.result.periods import one_period
from cycleopf.views.result import Result, Views


class Schedule(Views, ScheduleData):
    """What `schedule` returns: a dispatch and prices for each period, and one bound for all.

    It has the attributes of a `Result`, and its tables are indexed by period and then by element.
    The table `periods` sums up each period, and `schedule[k]` is period k, counted from 0, as a
    `Result`. See docs/schedules.md.
    """

    def __len__(self) -> int:
        return len(self.periods)

    def __getitem__(self, period: int) -> Result:
        """One period, counted from 0. Its objective is per hour, and it has no bound of its own."""
        if not -len(self) <= index(period) < len(self):
            raise IndexError(f"The periods go from 0 to {len(self) - 1}, so there is no {period}.")
        return Result(**vars(one_period(self, index(period) % len(self))))

    def __iter__(self) -> Iterator[Result]:
        return (self[period] for period in range(len(self)))
