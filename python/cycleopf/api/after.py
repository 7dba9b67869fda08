"""`schedule(after=...)`: the state in which an earlier schedule leaves its units and storage."""

import json
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cycleopf.case import Case, load
from cycleopf.errors import CaseError
from cycleopf.result.data import ScheduleData
from cycleopf.study.ramps import initial_hours


class _Earlier(NamedTuple):
    case: Case
    status: str
    hours: np.ndarray
    on: np.ndarray  # periods × generators
    pg: np.ndarray  # in the last period
    energy: np.ndarray


def continued(case: Case, after: Any) -> Case:
    """A copy that begins where a schedule ends. That may be the path of a saved `.json` file."""
    case = case.copy()
    if isinstance(after, str | PathLike):
        earlier = _from_file(Path(after).expanduser())
        case.add_input_paths(earlier.case.input_paths)
    elif isinstance(after, ScheduleData):
        earlier = _from_schedule(after)
    else:
        raise CaseError(
            "after must be an earlier Schedule, or the .json file that it was saved to, "
            f"not a {type(after).__name__}."
        )
    if earlier.status != "solved":
        raise CaseError(f"after needs a solved schedule, and this one is {earlier.status}.")
    for name in ("gen", "storage"):
        if not getattr(earlier.case, name)["bus"].equals(getattr(case, name)["bus"]):
            raise CaseError(
                f"after is a schedule of another network: the {name} table of "
                f"{earlier.case.name} has other rows or buses than that of {case.name}."
            )
    is_on, before = earlier.on[-1], initial_hours(earlier.case)
    is_same = np.logical_and.accumulate((earlier.on == is_on)[::-1])[::-1]
    lasted = earlier.hours @ is_same
    lasted += np.where(is_same[0] & ((before > 0) == is_on), np.abs(before), 0.0)
    case.gen["initial_hours"] = np.where(is_on, lasted, -lasted)
    case.gen["initial_pg"] = np.where(is_on, earlier.pg, np.nan)
    if (above := earlier.energy > case.storage["energy_rating"] + 1e-3).any():
        raise CaseError(
            f"after leaves storage row {case.storage.index[above][0]} with more than its "
            "energy_rating."
        )
    # A unit that was out of service has no result, and still holds what it began with.
    energy = np.where(np.isnan(earlier.energy), earlier.case.storage["energy"], earlier.energy)
    case.storage["energy"] = energy.clip(0.0, case.storage["energy_rating"].to_numpy())
    return case


def _from_schedule(schedule: ScheduleData) -> _Earlier:
    assert schedule._periods is not None
    on = np.array([own.gen["status"] > 0 for own in schedule._periods.cases])
    return _earlier(
        schedule.case, schedule.status, on, schedule.periods, schedule.gen, schedule.storage
    )


def _from_file(path: Path) -> _Earlier:
    refusal = f"after needs a schedule that was saved as .json, and {path} is none."
    if path.suffix.lower() != ".json":
        raise CaseError(refusal)
    case = load(path)
    try:
        saved = json.loads(path.read_text(encoding="utf-8-sig"))
        periods, gen, storage = (
            pd.DataFrame(saved[name]) for name in ("periods", "gen", "storage")
        )
        # Without `commit`, only a generator that was out has no output and no price on its limits.
        on = gen["on"] if "on" in gen else gen.filter(regex="^(pg|qg|mu_)").ne(0).any(axis=1)
        on = on.to_numpy(bool).reshape(len(periods), len(case.gen))
        return _earlier(case, saved["status"], on, periods, gen, storage)
    except (KeyError, TypeError, ValueError):
        raise CaseError(refusal) from None


def _earlier(
    case: Case,
    status: str,
    on: np.ndarray,
    periods: pd.DataFrame,
    gen: pd.DataFrame,
    storage: pd.DataFrame,
) -> _Earlier:
    def last(table: pd.DataFrame, column: str, count: int) -> np.ndarray:
        return table[column].to_numpy(float)[-count:] if count else np.zeros(0)

    pg, energy = last(gen, "pg", len(case.gen)), last(storage, "energy", len(case.storage))
    return _Earlier(case, status, periods["hours"].to_numpy(float), on, pg, energy)
