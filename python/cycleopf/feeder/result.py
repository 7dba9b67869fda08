"""What `power_flow`, `solve` and `schedule` return for a feeder."""

from collections.abc import Iterator
from html import escape
from operator import index
from os import PathLike
from typing import TYPE_CHECKING, Any, NoReturn

from cycleopf.errors import CaseError
from cycleopf.feeder import saving
from cycleopf.feeder.data import FeederData
from cycleopf.feeder.flow import flow_data, restored
from cycleopf.feeder.outages import without
from cycleopf.feeder.report import format_report
from cycleopf.run import Run
from cycleopf.views.plot import check_picture, saved_picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FeederResult(FeederData):
    """A feeder's checked point, with its bound or its diagnosis; see docs/feeders.md."""

    def to_dict(self) -> dict[str, Any]:
        """Scalars, and tables as lists of records, ready for strict JSON."""
        return saving.to_dict(self)

    def save(self, path: str | PathLike[str], format: str | None = None) -> None:
        """Write set points for OpenDSS (.dss), or the tables (.json, .xlsx or .csv)."""
        saving.save(self, path, format)

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the voltages by phase against distance, and save that if there is a `path`."""
        check_picture(path, self.feeder.input_paths)
        from cycleopf.feeder.plot import draw_profile

        return saved_picture(draw_profile(self), path, self.feeder.input_paths)

    def after(self, name: str, close_tie: bool = False) -> "FeederResult":
        """The state after an outage of `outage`, or after its best tie has been closed too."""
        known = {
            spelling.lower(): own
            for own in self._outages
            for spelling in (own.removeprefix("line."), own)
        }
        if (found := name if name in self._outages else known.get(str(name).lower())) is None:
            raise CaseError(f"This result of {self.feeder.name} has no outage {name!r:.60}.")
        run, tie = Run(), self.outage.loc[found, "tie"] if close_tie else None
        state = flow_data(without(restored(self).network, self._outages[found], tie), None)
        state._stop_clock(run)
        return FeederResult(**vars(state))

    def eased_case(self) -> NoReturn:
        raise CaseError("A feeder's result has no eased_case; make the edits of its diagnosis.")

    def to_pandapower(self) -> NoReturn:
        raise CaseError("A feeder's result has no to_pandapower; save its set points as .dss.")

    def _repr_html_(self) -> str:
        report = escape(format_report(self, in_python=True))
        return f'<pre class="tex2jax_ignore mathjax_ignore">{report}</pre>'

    def __repr__(self) -> str:
        figures = {key: getattr(self, key) for key in ("objective", "lower_bound", "gap")}
        known = [f"{key}={value:.8g}" for key, value in figures.items() if value is not None]
        parts = [repr(self.feeder.name), self.status, f"ac_feasible={self.ac_feasible}", *known]
        return f"{type(self).__name__}({', '.join(parts)})"


class FeederSchedule(FeederResult):
    """The tables of equipment are indexed by period, counted from 0, and then by element."""

    def __len__(self) -> int:
        return len(self._by_period)

    def __getitem__(self, period: int) -> FeederResult:
        """One period. Its objective and its bound are per hour."""
        if not -len(self) <= index(period) < len(self):
            raise IndexError(f"The periods go from 0 to {len(self) - 1}, so there is no {period}.")
        return FeederResult(**vars(self._by_period[period]))

    def __iter__(self) -> Iterator[FeederResult]:
        return (self[period] for period in range(len(self)))
