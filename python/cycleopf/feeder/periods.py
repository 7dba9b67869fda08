"""A feeder's periods: their load scales and lengths, and one result of them all."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case import load
from cycleopf.case.periods import read_periods
from cycleopf.errors import CaseError, listing
from cycleopf.feeder.data import FeederData
from cycleopf.feeder.feeder import Feeder
from cycleopf.feeder.tables import UNITS
from cycleopf.feeder.verdict import gap_between

_COLUMNS = "A feeder's periods have only load_scale, hours, and names or time stamps."


def read_scales(feeder: Feeder, source: Any) -> pd.DataFrame:
    """Columns name, hours and load_scale. A file that is read joins the feeder's inputs."""
    if source is None:
        raise CaseError("A feeder's load shapes are not read: give periods (--periods FILE).")
    # The reader of periods looks labels up in a case, so it gets one of a single bus.
    bus, gen = [[1, 3, 0, 0, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9]], [[1, 0, 0, 0, 0, 1, 1, 1, 0, 0]]
    matrices = {
        "bus": bus,
        "gen": gen,
        "branch": np.zeros((0, 13)),
        "gencost": [[2, 0, 0, 2, 0, 0]],
    }
    case = load({"baseMVA": 1.0, "version": "2", **matrices})
    case.name = feeder.name
    try:
        periods = read_periods(case, source, None)
    except CaseError as error:
        raise CaseError(f"{error} {_COLUMNS}", error.faults) from None
    if periods.targets or any(row.branch_out or row.gen_out for row in periods.rows):
        raise CaseError(f"{periods.place}: {_COLUMNS}")
    feeder.input_paths += tuple(case.input_paths)
    feeder.notes += periods.notes
    rows = [
        ("" if row.name == str(k + 1) else row.name, row.hours, row.load_scale)
        for k, row in enumerate(periods.rows)
    ]
    return pd.DataFrame(rows, columns=["name", "hours", "load_scale"]).rename_axis("period")


def joined(feeder: Feeder, periods: pd.DataFrame, results: list[FeederData]) -> FeederData:
    def each(name: str) -> np.ndarray:
        return np.array([getattr(own, name) for own in results], dtype=float)

    def known(value: float) -> float | None:
        return None if np.isnan(value) else float(value)

    hours, worst = periods["hours"].to_numpy(), results[0]
    for status in ("not_converged", "infeasible"):
        worst = next((own for own in results if own.status == status), worst)
    if worst.solved:
        worst = max(results, key=lambda own: len(own.message))
    alike = [k for k, own in enumerate(results) if own.message == worst.message]
    place = f"Period{'s' * (len(alike) > 1)} {listing(alike, 8)}: " * (len(alike) < len(results))
    tables: dict[str, Any] = {}
    for name in (*UNITS, "violations", "diagnosis"):
        parts = {k: getattr(own, name) for k, own in enumerate(results)}
        parts = {k: part for k, part in parts.items() if len(part)} or {0: parts[0]}
        tables[name] = pd.concat(parts, names=["period"])
    objective, lower_bound = known(each("objective") @ hours), known(each("lower_bound") @ hours)
    is_bounded = objective is not None and lower_bound is not None
    figures = {
        "objective": each("objective"),
        "import": each("import_mw"),
        "losses": each("losses_mw"),
    }
    return replace(
        worst,
        feeder=feeder,
        message=place + worst.message,
        notes=list(dict.fromkeys(note for own in results for note in own.notes)),
        objective=objective,
        lower_bound=lower_bound,
        gap=gap_between(objective or 0.0, lower_bound or 0.0) if is_bounded else None,
        proved_by=worst.proved_by if is_bounded else None,
        ac_feasible=all(own.ac_feasible for own in results),
        max_mismatch_mva=known(each("max_mismatch_mva").max()),
        max_violation=known(each("max_violation").max()),
        losses_mw=known(each("losses_mw") @ hours / hours.sum()),
        import_mw=known(each("import_mw") @ hours / hours.sum()),
        periods=periods.assign(status=[own.status for own in results], **figures),
        _operated=None,
        _x=None,
        _phases=pd.concat([own._phases for own in results if len(own._phases)] or [worst._phases]),
        _by_period=results,
        **tables,
    )
