"""What a worker does: change the case by one scenario, solve it, and sum up the result."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cycleopf.api import solve
from cycleopf.batch.from_base import FromBase
from cycleopf.batch.groups import Member
from cycleopf.batch.loads import Loads
from cycleopf.case import Case
from cycleopf.case.changes import Scenario, Target, apply_scenario, branch_title
from cycleopf.case.service import branch_ends, in_service, label_islands
from cycleopf.engines import start_engine
from cycleopf.errors import CaseError, EngineError, buses_named
from cycleopf.result.data import ResultData
from cycleopf.result.point import CHOSEN_KEYS, INPUT_KEYS, QUANTITY_KEYS
from cycleopf.run import on_one_core
from cycleopf.schema import CONTROLS
from cycleopf.study.options import Options
from cycleopf.study.switching import still_switchable

ERROR = "error"
FIGURES = ("objective", "lower_bound", "gap", "losses_mw", "max_loading")
_DETAILS = {
    "gen": ("pg", "qg"),
    "bus": ("vm", "va", "lmp", "lmp_q"),
    "branch": ("pf", "qf", "pt", "qt", "loading"),
    "storage": ("ps", "qs"),
}
# A priced option -> the column of a result that it frees.
_PRICED = {"shed": ("bus", "shed"), "overload": ("branch", "overload")}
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
    max_loading_branch: str | None = None
    notes: str | None = None


# New columns come after `scenario`, so that the first ten keep their places.
COLUMNS = ("name", *Summary._fields[:8], "scenario", *Summary._fields[8:])


class Row(NamedTuple):
    summary: Summary
    details: np.ndarray | None = None  # by `Job.layout`, or else by `Job.detail_columns`


def error_row(message: str) -> Row:
    return Row(Summary(ERROR, message=" ".join(message.split())))


@dataclass(frozen=True)
class Job:
    """All that the scenarios of a run share, so that it travels to a worker once."""

    case: Case
    targets: list[Target]
    options: dict[str, Any]
    details: bool
    secure: Any = None  # that option, with any file read
    start: Any = None  # not among the options, since a run may resume with another
    arrays: bool = False  # whether the rows are those of a data set
    is_crowded: bool = False  # whether the workers are too many to have two cores each

    @cached_property
    def from_base(self) -> FromBase:
        options, loads = Options(**self.options), Loads(self.case, self.targets)
        return FromBase(self.case, self.targets, options, loads)

    @cached_property
    def _chosen(self) -> dict[str, tuple[str, str]]:
        """Those of `CHOSEN_KEYS` that the options or the case ask for."""
        is_asked = {
            "on": self.options.get("commit"),
            "reserve": self.options.get("reserve") is not None or len(self.case.reserve),
            "closed": self.options.get("switch"),
        }
        return {key: place for key, place in CHOSEN_KEYS.items() if is_asked[key]}

    @property
    def _quantities(self) -> dict[str, tuple[str, str]]:
        return QUANTITY_KEYS | self._chosen

    @property
    def layout(self) -> dict[str, range]:
        """Where each array of a data set is in a row's details."""
        found, end = {}, 0
        for key, (table, _) in (INPUT_KEYS | self._quantities).items():
            found[key] = range(end, end := end + len(getattr(self.case, table)))
        return found

    @cached_property
    def detail_positions(self) -> np.ndarray | slice:
        """Where the `detail_columns` are in a row's details."""
        if not self.arrays:
            return slice(None)
        layout, keys = self.layout, {place: key for key, place in self._quantities.items()}
        return np.array([k for place in self._details for k in layout[keys[place]]], dtype=np.intp)

    @property
    def detail_columns(self) -> list[str]:
        return [
            f"{column}_{label}"
            for table, column in self._details
            for label in getattr(self.case, table).index
        ]

    @property
    def _details(self) -> list[tuple[str, str]]:
        """The tables and columns of a result that a row holds."""
        if not self.details:
            return []
        wanted = [(table, column) for table, columns in _DETAILS.items() for column in columns]
        wanted += [CONTROLS[kind] for kind in self.options.get("controls") or ()]
        wanted += [freed for name, freed in _PRICED.items() if self.options.get(name)]
        wanted += self._chosen.values()
        return [(table, column) for table, column in wanted if len(getattr(self.case, table))]

    def __call__(self, scenario: Scenario) -> Row:
        start_engine(self.options["engine"])  # a missing engine ends the run, not just this row
        try:
            with on_one_core(self.is_crowded):
                result = self._solve(scenario)
            if result._was_interrupted:  # so it is not the answer that the run was asked for
                raise KeyboardInterrupt
            return self._row(result, _split_note(self.case, scenario))
        except (CaseError, EngineError) as error:
            return error_row(str(error))
        except MemoryError:
            return error_row("The solve ran out of memory; fewer workers leave more for each.")
        except Exception as error:
            return error_row(f"The solve failed with {type(error).__name__}: {error}")

    def _solve(self, scenario: Scenario) -> ResultData:
        if isinstance(scenario, Member) and (result := self.from_base.solve(scenario)) is not None:
            return result
        case = apply_scenario(self.case, self.targets, scenario)
        options = self.options | {"secure": self.secure}
        if options.get("switch") and scenario.branch_out:
            options["switch"] = still_switchable(case, options["switch"], scenario.branch_out)
        return solve(case, progress=False, workers=1, start=self.start, **options)

    def _row(self, result: ResultData, note: str) -> Row:
        loading = result._column("branch", "loading")
        fullest = None if np.isnan(loading).all() else int(np.nanargmax(loading))
        summary = Summary(
            result.status,
            result.objective,
            result.lower_bound,
            result.gap,
            result.ac_feasible,
            result.losses_mw,
            None if fullest is None else float(loading[fullest]),
            " ".join(f"{note} {result.message}".split()),
            None if fullest is None else _named_branch(self.case, fullest),
            " ".join(" ".join(result.notes).split()) or None,
        )
        if self.arrays:
            return self._data_row(result, summary)
        if not self.details:
            return Row(summary)
        columns = [result._column(*place) for place in self._details]
        return Row(summary, np.concatenate(columns, dtype=float))

    def _data_row(self, result: ResultData, summary: Summary) -> Row:
        """The point at which a search has failed is no label, so only the inputs are kept of it."""
        inputs = [getattr(result.case, table)[column] for table, column in INPUT_KEYS.values()]
        columns = [result._column(*place) for place in self._quantities.values()]
        outputs = np.concatenate(columns, dtype=float)
        if not result.solved:
            outputs[:] = np.nan
            summary = Summary(summary.status, message=summary.message, notes=summary.notes)
        return Row(summary, np.concatenate([*inputs, outputs], dtype=float))


def _named_branch(case: Case, row: int) -> str:
    name = case.branch["name"].iat[row] if "name" in case.branch else None
    title = branch_title(case, row)
    return " ".join(f"{title}: {name}".split()) if isinstance(name, str) and name else title


def _split_note(base: Case, scenario: Scenario) -> str:
    """Name the buses that the outage parts from the largest piece of their island."""
    if not scenario.branch_out:
        return ""
    rows = in_service(base).branch
    ends = branch_ends(base)[:, rows]
    before = label_islands(len(base.bus), *ends)
    after = label_islands(len(base.bus), *ends[:, ~np.isin(rows, scenario.branch_out)])
    if after.max() == before.max():
        return ""
    by_size = np.argsort(-np.bincount(after)[after], kind="stable")
    largest = after[by_size[np.unique(before[by_size], return_index=True)[1]]]
    buses = base.bus.index[~np.isin(after, largest)]
    return f"The outage splits the network, cutting off {buses_named(buses, _BUSES_NAMED)}."
