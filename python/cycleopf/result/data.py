"""The fields of a result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case import Case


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
    cycles: pd.DataFrame
    diagnosis: pd.DataFrame
    history: pd.DataFrame
    notes: list[str] = field(default_factory=list)  # what was assumed, dropped or ignored
    times: dict[str, float] = field(default_factory=dict)  # seconds by stage, and "total"

    @property
    def method(self) -> str:
        return str(self.options["method"])

    @property
    def engine(self) -> str:
        return str(self.options["engine"])

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The solution as plain arrays, keyed by column; a DC line's keys start with `dcline_`."""
        arrays = {"bus": self.bus.index.to_numpy(copy=True)}
        for prefix, table in (
            ("", self.bus),
            ("", self.gen.rename(columns={"bus": "gen_bus"})),
            ("", self.branch),
            ("dcline_", self.dcline),
        ):
            numbers = table.select_dtypes("number")
            arrays |= {prefix + name: numbers[name].to_numpy(copy=True) for name in numbers}
        return arrays
