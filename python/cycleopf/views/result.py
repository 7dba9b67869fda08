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
        """Return the figures, and the tables as lists of records, ready for strict JSON."""
        return result_to_dict(self)

    def save(self, path: str | PathLike[str], format: str | None = None) -> None:
        """Write the result to a file; docs/formats.md describes the formats.

        Args:
            path: A name that ends in .json, .xlsx or .csv, or in / for a folder of CSV tables.
                A single period can also be saved as a solved MATPOWER case, in .m or .mat.
            format: "powermodels" writes PowerModels data in place of cycleopf's own JSON.
        """
        save_result(self, path, format)

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the result as a matplotlib figure, and save it to any `path`; see docs/plots.md."""
        return plot_result(self, path)

    def _repr_html_(self) -> str:
        return result_to_html(self)

    def __repr__(self) -> str:
        return one_line(self)


class Result(Views):
    """What `solve`, `power_flow` and `check` return.

    These are its main attributes. docs/api.md explains all of them, and docs/tables.md has the
    columns of the tables.

    Attributes:
        status: "solved", "infeasible" or "not_converged"; from `check`, also "violated".
        message: The reason for the status, and what to try.
        objective: The cost, or whatever was minimised, or None if there is no point.
        lower_bound: No AC-feasible dispatch has a lower objective.
        gap: (objective − lower_bound) / |objective|, or None unless the point is feasible.
        ac_feasible: Whether the point satisfies the AC equations and every limit.
        bus: The voltages and the prices.
        gen: The generators' outputs.
        branch: The flows and the loading.
        diagnosis: If there is no solution, the limits that are in the way.
        notes: What was assumed, dropped or ignored when the case was read.
    """

    def after(self, name: str | int) -> "Result":
        """Return the state after one of the outages in the table `outage`, given by its name.

        "branch 7" is enough for "branch 7 (4-5)".
        """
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
        """Return a copy of the case in which the limits of `diagnosis` are eased."""
        return eased_case(self)

    def to_pandapower(self) -> dict[str, pd.DataFrame]:
        """Return `res_bus`, `res_gen` and the other result tables of a pandapower net."""
        return result_to_pandapower(self)
