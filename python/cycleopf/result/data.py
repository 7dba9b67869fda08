"""The fields of a result."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.methods.outcome import Solved
from cycleopf.schema import RESULTS


class Later:
    """A field that may be given as a function, which is called when the field is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Any, owner: type) -> pd.DataFrame:
        if result is None:
            raise AttributeError(self._name)  # tells the dataclass that there is no default
        if callable(value := vars(result)[self._name]):
            value = vars(result)[self._name] = value()
        return value

    def __set__(self, result: Any, value: pd.DataFrame | Callable[[], pd.DataFrame]) -> None:
        vars(result)[self._name] = value


def _no_rows(name: str) -> Any:
    return field(default_factory=pd.DataFrame(columns=list(RESULTS[name])).copy)


@dataclass(eq=False, repr=False)
class ResultData:
    """What was found, as numbers and tables; `schema.RESULTS` has the columns.

    Tables have one row per input row. Idle equipment carries no power, and what is
    undefined (the voltage of an idle bus, anything when there is no point) is NaN.
    """

    case: Case  # a copy of what was solved
    options: dict[str, Any]  # the keyword arguments of `solve`, defaults filled in
    status: str  # "solved", "infeasible" or "not_converged"
    message: str
    objective: float | None
    lower_bound: float | None
    gap: float | None
    proved_by: str | None  # the step behind lower_bound
    rank_ratio: float | None  # worst second/first eigenvalue of the semidefinite blocks
    ac_feasible: bool
    max_mismatch_mva: float | None
    max_violation: float | None  # worst mismatch or broken limit, per unit
    losses_mw: float | None
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame
    cycles: Later = Later()
    diagnosis: pd.DataFrame = field(default_factory=pd.DataFrame)
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    times: dict[str, float] = field(default_factory=dict)  # seconds by stage, and "total"
    notes: list[str] = field(default_factory=list)  # what was assumed, dropped or ignored
    charges: float | None = None  # the part of the objective for shed load and overloads
    storage: pd.DataFrame = _no_rows("storage")  # noqa: RUF009
    constraint: pd.DataFrame = _no_rows("constraint")  # noqa: RUF009
    solved: Solved | None = None  # internal
    violations: pd.DataFrame = _no_rows("violations")  # noqa: RUF009 (it is a field)
    outage: pd.DataFrame = _no_rows("outage")  # noqa: RUF009
    # Internal: from a name in `outage` to the state after it. It must survive a pickle.
    state_after: Callable[[str], "ResultData"] | None = None
    security_cost: float | None = None  # of a secure dispatch: its objective less the plain one

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of release 0.1 lacks the later fields and columns."""
        type(self).__init__(
            self, **{own.name: state[own.name] for own in fields(self) if own.name in state}
        )
        vars(self).update(state)
        for name in [] if "notes" in state else ["bus", "gen", "branch", "diagnosis"]:
            table = getattr(self, name)
            for column in (column for column in RESULTS[name] if column not in table):
                is_given = RESULTS[name][column].idle is None
                table[column] = (
                    getattr(self.case, name)[column] if is_given else RESULTS[name][column].idle
                )

    @property
    def method(self) -> str:
        return str(self.options["method"])

    @property
    def engine(self) -> str:
        return str(self.options["engine"])

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The solution as plain arrays by column; some keys start with `dcline_` or `storage_`."""
        arrays = {"bus": self.bus.index.to_numpy(copy=True)}
        for prefix, table in (
            ("", self.bus),
            ("", self.gen.rename(columns={"bus": "gen_bus"})),
            ("", self.branch),
            ("dcline_", self.dcline),
            ("storage_", self.storage),
        ):
            numbers = table.select_dtypes("number")
            arrays |= {prefix + name: numbers[name].to_numpy(copy=True) for name in numbers}
        return arrays
