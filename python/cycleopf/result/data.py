"""The fields of a result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.result.later import HasLaterFields, made_later, stored
from cycleopf.result.tables import ElementTable, records
from cycleopf.schema import RESULTS
from cycleopf.search.outcome import Solution


def _no_rows(name: str) -> Any:
    return field(default_factory=partial(records, name, ()))


class PeriodData(NamedTuple):
    """What a schedule's tables do not tell of each period."""

    cases: Sequence[Case]
    charges: np.ndarray  # per hour
    states_after: Sequence[Callable[[str], "ResultData"]] = ()


@made_later("case", "bus", "gen", "branch", "dcline", "storage", "constraint", "reserve")
@made_later("cycles", "diagnosis", "history", "violations", "outage")
@dataclass(eq=False, repr=False)
class ResultData(HasLaterFields):
    """What was found, as numbers and tables; `schema.RESULTS` has the columns.

    Tables have one row per input row. Idle equipment carries no power, and what is
    undefined (the voltage of an idle bus, anything when there is no point) is NaN. Each table is
    built when it is first read.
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
    cycles: pd.DataFrame
    diagnosis: pd.DataFrame = field(default_factory=pd.DataFrame)
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    times: dict[str, float] = field(default_factory=dict)  # seconds by stage, and "total"
    notes: list[str] = field(default_factory=list)  # what was assumed, dropped or ignored
    charges: float | None = None  # the part of the objective for shed load and overloads
    storage: pd.DataFrame = _no_rows("storage")  # noqa: RUF009
    constraint: pd.DataFrame = _no_rows("constraint")  # noqa: RUF009
    violations: pd.DataFrame = _no_rows("violations")  # noqa: RUF009 (it is a field)
    outage: pd.DataFrame = _no_rows("outage")  # noqa: RUF009
    security_cost: float | None = None  # of a secure dispatch: its objective less the plain one
    saving: float | None = None  # by `switch`: the objective of the case's own topology less this
    reserve: pd.DataFrame = _no_rows("reserve")  # noqa: RUF009
    distance: float | None = None  # from the point of `nearest`, per unit
    _start: Solution | None = None  # for another solve
    # From a name in `outage` to the state after it. It must survive a pickle.
    _state_after: Callable[[str], "ResultData"] | None = None
    _was_interrupted: bool = False  # by Ctrl-C, which a search over integer choices outlives

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release's pickle lacks later fields and columns, or has other internals."""
        state.pop("solved", None)
        if old := state.pop("state_after", None):
            state["_state_after"] = old.upgraded(state["objective"])
        if old := state.pop("period_result", None):
            study, per_hour = old.args[0], old.args[4]  # it was a partial of a function of these
            state["_periods"] = PeriodData(study.cases, charges=per_hour[1])
        known = {own.name: state[own.name] for own in fields(self) if own.name in state}
        type(self).__init__(self, **known)
        stored(self).update(state)
        for name in [] if "notes" in state else ["bus", "gen", "branch", "diagnosis"]:
            table = getattr(self, name)
            for column in (column for column in RESULTS[name] if column not in table):
                is_given = RESULTS[name][column].idle is None
                table[column] = (
                    getattr(self.case, name)[column] if is_given else RESULTS[name][column].idle
                )

    @property
    def solved(self) -> bool:
        return self.status == "solved"

    @property
    def method(self) -> str:
        return str(self.options["method"])

    @property
    def engine(self) -> str:
        return str(self.options["engine"])

    def _column(self, table: str, column: str) -> np.ndarray:
        """A column of numbers. Its table is not built for it."""
        own = stored(self)[table]
        return own.column(column) if isinstance(own, ElementTable) else own[column].to_numpy()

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
            numbers = table.select_dtypes(["number", "bool"])
            arrays |= {prefix + name: numbers[name].to_numpy(copy=True) for name in numbers}
        return arrays


@dataclass(eq=False, repr=False)
class ScheduleData(ResultData):
    """The tables of equipment are indexed by period, counted from 0, and then by element."""

    periods: pd.DataFrame = field(default_factory=pd.DataFrame)
    _periods: PeriodData | None = None
