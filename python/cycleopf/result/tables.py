"""Putting an `Outcome` into tables with one row per row of the case."""

from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.methods.outcome import Cause, Dispatch, Outcome
from cycleopf.network.check import rated_flow
from cycleopf.network.cycles import CycleArrays
from cycleopf.network.network import Network
from cycleopf.result.data import ResultData
from cycleopf.run import Run, Step
from cycleopf.schema import BUS_REFERENCES, INPUTS, RESULTS

Columns = dict[str, np.ndarray]

_ELEMENTS = ("bus", "gen", "branch", "dcline")


def build_result(
    case: Case,
    network: Network,
    cycles: CycleArrays,
    outcome: Outcome,
    options: dict[str, Any],
    run: Run,
) -> ResultData:
    dispatch, bound = outcome.dispatch, outcome.bound
    found: dict[str, Columns] = {name: {} for name in _ELEMENTS}
    objective = gap = mismatch = violation = losses = None
    lower_bound = bound.value if isfinite(bound.value) else None
    if dispatch:
        found = _solution_columns(network, dispatch)
        objective, violation = dispatch.objective, dispatch.check.worst
        mismatch = float(np.abs(dispatch.check.mismatch).max() * network.base_mva)
        losses = float(
            found["branch"]["loss"].sum() + (found["dcline"]["pf"] - found["dcline"]["pt"]).sum()
        )
        is_relaxed_optimum = (options["method"], bound.step, outcome.status) == (
            "soc",
            "soc",
            "solved",
        )
        if lower_bound is not None and (dispatch.check.feasible or is_relaxed_optimum):
            # Within its tolerances a point can undercut the bound; the message says if by much.
            lower_bound = min(lower_bound, objective)
            gap = dispatch.gap(lower_bound) if dispatch.check.feasible else None
    tables = {
        name: _table(case, name, getattr(network.rows, name), found[name]) for name in _ELEMENTS
    }
    return ResultData(
        case=case,
        options=options,
        status=outcome.status,
        message=outcome.message,
        objective=objective,
        lower_bound=lower_bound,
        gap=gap,
        proved_by=bound.step,
        rank_ratio=bound.rank_ratio,
        ac_feasible=bool(dispatch and dispatch.check.feasible),
        max_mismatch_mva=mismatch,
        max_violation=violation,
        losses_mw=losses,
        bus=tables["bus"],
        gen=tables["gen"],
        branch=tables["branch"],
        dcline=tables["dcline"],
        cycles=_cycle_table(case, network, cycles, found["branch"]),
        diagnosis=pd.DataFrame(outcome.causes, columns=list(Cause._fields)),
        history=pd.DataFrame(run.history, columns=list(Step._fields)),
        notes=list(case.notes),
    )


def _table(case: Case, name: str, rows: np.ndarray, found: Columns) -> pd.DataFrame:
    given = getattr(case, name)
    columns = {end: given[end].to_numpy() for end in BUS_REFERENCES if end in INPUTS[name]}
    for column, output in RESULTS[name].items():
        idle = output.idle if column in found else np.nan
        columns[column] = np.full(len(given), idle)
        columns[column][rows] = found.get(column, np.nan)
    return pd.DataFrame(columns, index=given.index)


def _cycle_table(
    case: Case, network: Network, cycles: CycleArrays, branch: Columns
) -> pd.DataFrame:
    unknown = np.full(len(network.branch), np.nan)
    labels = case.branch.index.to_numpy()[network.rows.branch]
    columns = {
        "buses": np.fromiter(cycles.split(network.bus.number[cycles.bus]), dtype=object),
        "branches": np.fromiter(cycles.split(labels[cycles.branch]), dtype=object),
        "theta_sum": cycles.sums(branch.get("theta", unknown)),
        "angle_sum": cycles.sums(branch.get("angle", unknown)),
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(cycles) + 1, name="cycle"))


def _solution_columns(network: Network, dispatch: Dispatch) -> dict[str, Columns]:
    base, unit, point = network.base_mva, network.unit, dispatch.point
    gens, sending, receiving = slice(unit.n_gen), unit.dc_from, unit.dc_to
    p, q = point.output.reshape(2, -1) * base
    # Far from an optimum the multipliers are no prices.
    price = dispatch.price / base * (1.0 if dispatch.converged else np.nan)
    found = {
        "bus": {"vm": point.vm, "va": np.degrees(point.va), "lmp": price.real, "lmp_q": price.imag},
        "gen": {"pg": p[gens], "qg": q[gens]},
        "branch": _branch_columns(network, dispatch),
        "dcline": {"pf": -p[sending], "pt": p[receiving], "qf": q[sending], "qt": q[receiving]},
    }
    if dispatch.converged and (mu := dispatch.multipliers):
        mu_p, mu_q = mu.output.reshape(2, -1) / base
        found["bus"] |= _both_sides(mu.vm, "mu_v{}")
        found["gen"] |= _both_sides(mu_p[gens], "mu_p{}") | _both_sides(mu_q[gens], "mu_q{}")
        found["branch"] |= _both_sides(np.radians(mu.angle), "mu_ang{}")
        found["branch"] |= {"mu_sf": mu.flow[0] / base, "mu_st": mu.flow[1] / base}
        found["dcline"] |= _both_sides(-mu_p[sending], "mu_p{}")
        found["dcline"] |= _both_sides(mu_q[sending], "mu_q{}f") | _both_sides(
            mu_q[receiving], "mu_q{}t"
        )
    return found


def _both_sides(signed: np.ndarray, name: str) -> Columns:
    return {
        name.format("max"): np.maximum(signed, 0.0),
        name.format("min"): np.maximum(-signed, 0.0),
    }


def _branch_columns(network: Network, dispatch: Dispatch) -> Columns:
    """The flows of the model that was solved, which are AC flows only where it is exact."""
    branch, point, cone = network.branch, dispatch.point, dispatch.cone
    ends = np.array([branch.from_bus, branch.to_bus])
    if cone:
        flows, angle = cone.end_flows(branch), cone.angles(branch)
        sigma = np.abs(cone.u_from(branch) * cone.current - np.abs(cone.s) ** 2)
    else:
        flows = np.array([dispatch.check.s_from, dispatch.check.s_to])
        angle, sigma = point.va[ends[0]] - point.va[ends[1]], np.zeros(len(branch))
    theta, limits = angle.copy(), np.full((2, len(branch)), np.nan)
    if cone and (envelope := dispatch.envelope):
        at, m = envelope.branch, cone.series_product(branch).imag[envelope.branch]
        theta[at] = cone.theta
        limits[0, at] = branch.shift[at] + envelope.slope_lower * m - envelope.half_width
        limits[1, at] = branch.shift[at] + envelope.slope_upper * m + envelope.half_width
    rating = np.where(np.isfinite(branch.rating), branch.rating, np.nan)
    s_from, s_to = flows * network.base_mva
    return {
        "pf": s_from.real,
        "qf": s_from.imag,
        "pt": s_to.real,
        "qt": s_to.imag,
        "loss": (s_from + s_to).real,
        "loading": rated_flow(network, flows, point.vm[ends]).max(axis=0) / rating,
        "sigma": sigma,
        "angle": np.degrees(angle),
        "theta": np.degrees(theta),
        "theta_min": np.degrees(limits[0]),
        "theta_max": np.degrees(limits[1]),
    }
