"""What `solve` and `power_flow` return."""

from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from cycleopf.case import Case
from cycleopf.errors import CaseError
from cycleopf.result.data import ResultData
from cycleopf.result.eased import eased_case
from cycleopf.result.later import all_made
from cycleopf.views.headline import one_line
from cycleopf.views.html import result_to_html
from cycleopf.views.pandapower import result_to_pandapower
from cycleopf.views.plot import plot_result
from cycleopf.views.records import result_to_dict
from cycleopf.views.save import save_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Views(ResultData):
    """The ways to show and save that `Result` and `Schedule` share."""

    __dict__ = property(all_made)  # so that `vars` shows the tables

    def to_dict(self) -> dict[str, Any]:
        """Scalars, and tables as lists of records, ready for strict JSON."""
        return result_to_dict(self)

    def save(self, path: str | PathLike[str], format: str | None = None) -> None:
        """Write the tables, or for one period the solved case, by the suffix (docs/formats.md)."""
        save_result(self, path, format)

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the sheet of docs/plots.md, and save it if there is a `path`."""
        return plot_result(self, path)

    def _repr_html_(self) -> str:
        return result_to_html(self)

    def __repr__(self) -> str:
        return one_line(self)


class Result(Views):
    """A dispatch, its AC check, its prices and a proven bound; see docs/api.md."""

    def after(self, name: str | int) -> "Result":
        """The state after an outage of `outage`. "branch 7" will do for "branch 7 (4-5)"."""
        if self._state_after is None:
            raise CaseError(f"This result of {self.case.name} has no outages.")
        names = self.outage.index.tolist()
        found = [n for n in names if n == str(name)] or [
            n for n in names if n.startswith(f"{name} (")
        ]
        if len(found) != 1:
            raise CaseError(f"No one outage is named {name!r:.60}; the first is {names[0]!r:.60}.")
        state = Result(**vars(self._state_after(found[0])))
        if self.method != "flow":  # an outage takes no time
            state.storage["energy"] = self.storage["energy"]
        return state

    def eased_case(self) -> Case:
        """A copy of the case with the edits of `diagnosis`."""
        return eased_case(self)

    def to_pandapower(self) -> dict[str, pd.DataFrame]:
        """For a pandapower net: `res_bus`, `res_gen`, ... under the net's own indices."""
        return result_to_pandapower(self)
