"""The fields of a feeder's result, and how they are filled in."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.feeder import outages
from cycleopf.feeder.feeder import Feeder
from cycleopf.feeder.limits import Violation
from cycleopf.feeder.point import Point
from cycleopf.feeder.tables import UNITS, equipment_tables, phase_voltages
from cycleopf.formats.opendss import OfAFeeder
from cycleopf.run import Run, Step
from cycleopf.schema import RESULTS
from cycleopf.search.outcome import Cause

SCALARS = (
    "status", "message", "objective", "lower_bound", "gap", "proved_by", "ac_feasible",
    "max_mismatch_mva", "max_violation", "losses_mw", "import_mw",
)  # fmt: skip
TABLES = (*UNITS, "violations", "diagnosis", "outage", "periods", "history")


@dataclass(eq=False, repr=False)
class FeederData(OfAFeeder):
    """What was found, as numbers and tables; docs/feeders.md has the columns."""

    feeder: Feeder  # a copy of what was solved
    options: dict[str, Any]
    status: str  # "solved", "infeasible" or "not_converged"
    message: str
    node: pd.DataFrame
    bus: pd.DataFrame
    branch: pd.DataFrame
    load: pd.DataFrame
    gen: pd.DataFrame
    regulator: pd.DataFrame
    violations: pd.DataFrame
    diagnosis: pd.DataFrame
    notes: list[str]
    objective: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    proved_by: str | None = None
    ac_feasible: bool = False
    max_mismatch_mva: float | None = None
    max_violation: float | None = None
    losses_mw: float | None = None
    import_mw: float | None = None
    outage: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=outages.COLUMNS))
    periods: pd.DataFrame = field(default_factory=pd.DataFrame)
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    times: dict[str, float] = field(default_factory=dict)
    _operated: Feeder | None = None  # with the set points of the solution
    _x: np.ndarray | None = None  # the nodes' voltages
    _phases: pd.DataFrame = field(default_factory=pd.DataFrame)  # for the voltage profile
    _outages: outages.Outages = field(default_factory=dict)
    _by_period: list["FeederData"] = field(default_factory=list)

    @property
    def solved(self) -> bool:
        return self.status == "solved"

    @property
    def method(self) -> str:
        return str(self.options["method"])

    def _tables(self) -> dict[str, pd.DataFrame]:
        """By name, each with a named index."""
        found = {name: getattr(self, name) for name in TABLES}
        return {
            name: table.rename_axis([level or "position" for level in table.index.names])
            for name, table in found.items()
        }

    def _stop_clock(self, run: Run) -> None:
        self.history = pd.DataFrame(run.history, columns=Step._fields)
        self.times = {**run.times, "total": run.elapsed}


def built(
    feeder: Feeder,
    options: dict[str, Any],
    verdict: tuple[str, str],
    point: Point | None,
    causes: list[Cause] | None = None,
    prices: np.ndarray | None = None,
) -> FeederData:
    """`verdict` is the status and the message."""
    columns = list(RESULTS["diagnosis"])
    data = FeederData(
        feeder,
        options,
        *verdict,
        **equipment_tables(feeder, point, prices),
        violations=pd.DataFrame(point.violations if point else [], columns=Violation._fields),
        diagnosis=pd.DataFrame(causes or [], columns=Cause._fields).reindex(columns=columns),
        notes=list(feeder.notes),
    )
    data._phases = phase_voltages(point, data.bus["distance"])
    if point:
        network, mw = point.network, point.network.mw
        data.ac_feasible, data.max_violation = point.is_feasible, float(point.worst)
        data.max_mismatch_mva = point.mismatch * mw
        data.losses_mw, data.import_mw = point.losses * mw, point.imported * mw
        data._operated, data._x = network.feeder.copy(), point.x[: network.n_nodes]
        data._operated.branch["status"] = network.in_service.astype(int)
    return data
