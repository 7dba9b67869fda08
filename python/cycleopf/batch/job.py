"""What a worker does: change the case by one scenario, solve it, and sum up the result."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cycleopf.api import solve
from cycleopf.case import Case
from cycleopf.case.changes import Scenario, Target, apply_scenario
from cycleopf.case.service import bus_positions, in_service, label_islands
from cycleopf.engines import start_engine
from cycleopf.errors import CaseError, EngineError
from cycleopf.views.result import Result

ERROR = "error"
FIGURES = ("objective", "lower_bound", "gap", "losses_mw", "max_loading")
_DETAILS = {"gen": ("pg", "qg"), "bus": ("vm", "va", "lmp", "lmp_q")}
_BUSES_NAMED = 8


class Summary(NamedTuple):
    status: str  # a `Result.status`, or ERROR
    objective: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    ac_feasible: bool = False
    losses_mw: float | None = None
    max_loading: float | None = None
    message: str = ""


class Row(NamedTuple):
    summary: Summary
    details: np.ndarray | None = None


def error_row(message: str) -> Row:
    return Row(Summary(ERROR, message=" ".join(message.split())))


@dataclass(frozen=True)
class Job:
    """All that the scenarios of a run share, so that it travels to a worker once."""

    case: Case
    targets: list[Target]
    options: dict[str, Any]
    details: bool

    @property
    def detail_columns(self) -> list[str]:
        return [
            f"{column}_{label}"
            for table, columns in (_DETAILS if self.details else {}).items()
            for column in columns
            for label in getattr(self.case, table).index
        ]

    def __call__(self, scenario: Scenario) -> Row:
        start_engine(self.options["engine"])  # a missing engine ends the run, not just this row
        try:
            case = apply_scenario(self.case, self.targets, scenario)
            result = solve(case, progress=False, **self.options)
            return self._row(result, _split_note(self.case, case) if scenario.branch_out else "")
        except (CaseError, EngineError) as error:
            return error_row(str(error))
        except Exception as error:
            return error_row(f"The solve failed with {type(error).__name__}: {error}")

    def _row(self, result: Result, note: str) -> Row:
        loading = result.branch["loading"].to_numpy()
        summary = Summary(
            result.status,
            result.objective,
            result.lower_bound,
            result.gap,
            result.ac_feasible,
            result.losses_mw,
            None if np.isnan(loading).all() else float(np.nanmax(loading)),
            " ".join(f"{note} {result.message}".split()),
        )
        if not self.details:
            return Row(summary)
        columns = [getattr(result, table)[c] for table, names in _DETAILS.items() for c in names]
        return Row(summary, np.concatenate(columns))


def _split_note(base: Case, changed: Case) -> str:
    """Name the buses that the outage parts from the largest piece of their island."""
    before, after = _islands(base), _islands(changed)
    if after.max() == before.max():
        return ""
    by_size = np.argsort(-np.bincount(after)[after], kind="stable")
    largest = after[by_size[np.unique(before[by_size], return_index=True)[1]]]
    buses = base.bus.index[~np.isin(after, largest)]
    named = ", ".join(map(str, buses[:_BUSES_NAMED]))
    if len(buses) > _BUSES_NAMED:
        named += f" and {len(buses) - _BUSES_NAMED:,} more"
    return f"The outage splits the network, cutting off bus{'es' * (len(buses) > 1)} {named}."


def _islands(case: Case) -> np.ndarray:
    rows = in_service(case).branch
    ends = (bus_positions(case, case.branch, end)[rows] for end in ("from_bus", "to_bus"))
    return label_islands(len(case.bus), *ends)
