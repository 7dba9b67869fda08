"""Putting an `Outcome` into tables with one row per row of the case."""

from collections.abc import Iterable
from dataclasses import asdict
from functools import cache, partial
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.methods.outcome import Outcome, Solved
from cycleopf.methods.study import Study
from cycleopf.network.cycles import extract_cycles
from cycleopf.network.network import Network
from cycleopf.result.columns import Elements, solution_columns
from cycleopf.result.data import ResultData
from cycleopf.run import Run
from cycleopf.schema import BUS_REFERENCES, INPUTS, RESULTS


def build_result(study: Study, outcome: Outcome, run: Run) -> ResultData:
    """The result of a study that has one state whose cost counts."""
    found = solution_columns(study, outcome.dispatch)
    return ResultData(
        **verdict(study, outcome, run),
        **state_fields(study, found, 0),
        solved=Solved(study.network, outcome.dispatch, outcome.bound),
    )


def verdict(study: Study, outcome: Outcome, run: Run) -> dict[str, Any]:
    """The fields that are about the whole study."""
    dispatch, bound, network = outcome.dispatch, outcome.bound, study.network
    objective = gap = mismatch = violation = charges = None
    lower_bound = bound.value if isfinite(bound.value) else None
    if dispatch:
        objective, violation = dispatch.objective, dispatch.check.worst
        mismatch = float(np.abs(dispatch.check.mismatch).max() * network.base_mva)
        hours = network.hours[network.bus.state[network.extra.bus]]
        charges = float((hours * network.extra.price * dispatch.point.extra).sum())
        is_relaxed_optimum = (
            study.options.method == bound.step == "soc" and outcome.status == "solved"
        )
        if lower_bound is not None and (dispatch.check.feasible or is_relaxed_optimum):
            # Within its tolerances a point can undercut the bound; the message says if by much.
            lower_bound = min(lower_bound, objective)
            gap = dispatch.gap(lower_bound) if dispatch.check.feasible else None
    return {
        "options": asdict(study.options),
        "status": outcome.status,
        "message": outcome.message,
        "objective": objective,
        "charges": charges,
        "lower_bound": lower_bound,
        "gap": gap,
        "proved_by": bound.step,
        "rank_ratio": bound.rank_ratio,
        "ac_feasible": bool(dispatch and dispatch.check.feasible),
        "max_mismatch_mva": mismatch,
        "max_violation": violation,
        "diagnosis": records("diagnosis", outcome.causes),
        "history": records("history", run.history),
        "notes": study.notes + outcome.notes,
    }


def state_fields(study: Study, found: dict[str, Elements], state: int) -> dict[str, Any]:
    """The fields that are about one state."""
    case = study.cases[state if state < len(study.cases) else 0]
    fields: dict[str, Any] = {
        name: element_table(
            getattr(study.case if name == "constraint" else case, name), name, own, state
        )
        for name, own in found.items()
    }
    branch, dcline, losses = found["branch"], found["dcline"], None
    if branch.columns:
        losses = branch.columns["loss"][(branch.state == state) & (branch.row >= 0)].sum()
        losses += (dcline.columns["pf"] - dcline.columns["pt"])[dcline.state == state].sum()
    angles = [branch.columns.get(name) for name in ("theta", "angle")]
    cycles = partial(_cycle_table, study.network, case.branch.index, state, *angles)
    return fields | {"case": case, "losses_mw": losses and float(losses), "cycles": cycles}


@cache
def _headings(name: str) -> pd.Index:
    return pd.Index(list(RESULTS[name]))


@cache
def _empty(name: str) -> pd.DataFrame:
    ends = [end for end in BUS_REFERENCES if end in INPUTS.get(name, ())]
    table = pd.DataFrame(columns=[*ends, *RESULTS[name]], dtype=float if name in INPUTS else None)
    return table.astype(dict.fromkeys(ends, np.int64))


def records(name: str, rows: Iterable[tuple[Any, ...]]) -> pd.DataFrame:
    """A table of the schema's columns, which each row begins with."""
    columns = dict(zip(RESULTS[name], zip(*rows, strict=True), strict=False))
    return (
        pd.DataFrame({k: list(v) for k, v in columns.items()}) if columns else _empty(name).copy()
    )


def element_table(given: pd.DataFrame, name: str, found: Elements, state: int) -> pd.DataFrame:
    if not len(given):
        table = _empty(name).copy()
        table.index = given.index
        return table
    at = ((found.row >= 0) & ((found.state == state) | (found.state < 0))).nonzero()[0]
    rows, block = found.row[at], np.full((len(RESULTS[name]), len(given)), np.nan)
    is_whole = len(at) == len(found.row) == len(given)
    for line, (column, output) in zip(block, RESULTS[name].items(), strict=True):
        if column not in found.columns:
            continue
        if is_whole:
            line[:] = found.columns[column]
        else:
            line[:] = given[column] if output.idle is None else output.idle
            line[rows] = found.columns[column][at]
    table = pd.DataFrame(block.T, given.index, _headings(name), copy=False)
    for k, end in enumerate(end for end in BUS_REFERENCES if end in INPUTS.get(name, ())):
        table.insert(k, end, given[end].to_numpy())
    if "name" in given.columns:
        table["name"] = given["name"].to_numpy()
    return table


def _cycle_table(
    network: Network,
    labels: pd.Index,
    state: int,
    theta: np.ndarray | None,
    angle: np.ndarray | None,
) -> pd.DataFrame:
    bus, branch = network.bus, network.branch
    at = np.flatnonzero(bus.state[branch.from_bus] == state)
    cycles = extract_cycles(len(bus), branch.from_bus[at], branch.to_bus[at])
    rows = labels.to_numpy()[branch.row[at][cycles.branch]]
    columns = {
        "buses": np.fromiter(cycles.split(bus.number[cycles.bus]), dtype=object),
        "branches": np.fromiter(cycles.split(rows), dtype=object),
    }
    for name, values in (("theta_sum", theta), ("angle_sum", angle)):
        columns[name] = cycles.sums(np.full(len(at), np.nan) if values is None else values[at])
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(cycles) + 1, name="cycle"))
