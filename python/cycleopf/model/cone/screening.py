"""Leaving out limits that are far from binding: a guess, which the solution must confirm."""

from dataclasses import replace

import numpy as np

from cycleopf import tuning
from cycleopf.model.cone.angle_cuts import angle_cut_rows
from cycleopf.model.cone.problem import ConePoint, ConeProblem
from cycleopf.network.linear_flow import dc_flows, rough_flows


def without_idle(problem: ConeProblem, idle: np.ndarray) -> ConeProblem:
    """Without the ratings of a mask of branches, and the angle limits that are as far away."""
    network, branch = problem.network, problem.network.branch
    problem = _without_angle_cuts(problem, np.where(idle, tuning.IDLE_WHEN_TRIED, 1.0))
    if not idle.any():
        return problem
    fewer = replace(branch, rating=np.where(idle, np.inf, branch.rating))
    return replace(problem, network=replace(network, branch=fewer))


def _without_angle_cuts(problem: ConeProblem, loading: np.ndarray) -> ConeProblem:
    """Without the angle limits that a branch is far from even at this share of its rating."""
    branch, angle_cuts = problem.network.branch, problem.angle_cuts
    at = angle_cuts.branch
    span = np.minimum(angle_cuts.upper - branch.shift[at], branch.shift[at] - angle_cuts.lower)
    with np.errstate(invalid="ignore"):
        idle = np.abs(branch.z[at]) * (loading * branch.rating)[at] < span / 2
    return replace(problem, angle_cuts=angle_cuts[~idle]) if idle.any() else problem


def idle_ratings(problem: ConeProblem) -> np.ndarray:
    """Mask by two DC estimates; empty unless the network is one state that is hardly congested."""
    network, branch = problem.network, problem.network.branch
    none = np.zeros(len(branch), dtype=bool)
    # The power at a slack cone does not show whether its current is within a limit.
    if branch.limits("current").any() or len(branch) > tuning.IDLE_MOST_BRANCHES:
        return none
    if len(network.extra) or len(network.hours) > 1:
        return none
    injection = (
        network.sum_at_buses(network.unit.bus, _merit_order(problem)) - network.bus.load.real
    )
    by_merit = dc_flows(network, injection) / branch.rating
    if (by_merit > 1).mean() > tuning.IDLE_MOST_OVERLOADED:
        return none
    idle = np.maximum(by_merit, rough_flows(network) / branch.rating) < tuning.IDLE_BY_ESTIMATE
    idle &= np.abs(branch.z.real) > tuning.NEARLY_LOSSLESS * np.abs(branch.z.imag)
    idle &= ~np.isin([branch.from_bus, branch.to_bus], network.unit.bus).any(axis=0)
    return idle


def keeps_limits(full: ConeProblem, screened: ConeProblem, point: ConePoint) -> bool:
    """Whether the optimum of `screened` meets the limits left out, and so is that of `full`."""
    network, branch = full.network, full.network.branch
    left_out = np.isinf(screened.network.branch.rating)
    angle_cuts = full.angle_cuts[~np.isin(full.angle_cuts.branch, screened.angle_cuts.branch)]
    rows = angle_cut_rows(network, angle_cuts, point.series_product(branch), point.u_from, point.u)
    keeps_ratings = (np.abs(point.end_flows(branch)) <= branch.rating)[:, left_out].all()
    return bool(keeps_ratings and np.min(rows, initial=0.0) >= 0)


def _merit_order(problem: ConeProblem) -> np.ndarray:
    """Active outputs that meet the load, cheapest at mid-range first, as if there were no grid."""
    unit, load = problem.network.unit, problem.network.bus.load
    reach = np.abs(load).sum()
    low, high = np.clip([unit.lower[: len(unit)], unit.pmax], -reach, reach)
    _, linear, quadratic = problem.objective.coefficients[:, : len(unit)]
    order = np.argsort(linear + quadratic * (low + high), kind="stable")
    span = (high - low)[order]
    low[order] += np.clip(load.real.sum() - low.sum() - (np.cumsum(span) - span), 0.0, span)
    return low
