"""Leaving out limits that are far from binding: a guess, which the solution must confirm."""

from dataclasses import replace

import numpy as np

from cycleopf.model.cone.problem import ConePoint, ConeProblem
from cycleopf.model.cone.wedges import wedge_rows
from cycleopf.network.linear_flow import dc_flows, rough_flows

_IDLE_LOADING = 0.25
IDLE_WHEN_TRIED = 0.4  # in the relaxation itself, at the highest and the lowest load
_MOST_OVERLOADED = 1e-3  # share of the branches; with more, flows end far from the estimates
_MOST_BRANCHES = 10_000  # with more, some guess is usually wrong, which costs a second solve
_LOSSLESS = 0.03  # r/x; the relaxation sends flow through such branches almost for free


def without_idle(problem: ConeProblem, idle: np.ndarray) -> ConeProblem:
    """Without the ratings of a mask of branches, and the angle limits that are as far away."""
    network, branch = problem.network, problem.network.branch
    problem = _without_wedges(problem, np.where(idle, IDLE_WHEN_TRIED, 1.0))
    if not idle.any():
        return problem
    fewer = replace(branch, rating=np.where(idle, np.inf, branch.rating))
    return replace(problem, network=replace(network, branch=fewer))


def _without_wedges(problem: ConeProblem, loading: np.ndarray) -> ConeProblem:
    """Without the angle limits that a branch is far from even at this share of its rating."""
    branch, wedges = problem.network.branch, problem.wedges
    at = wedges.branch
    room = np.minimum(wedges.upper - branch.shift[at], branch.shift[at] - wedges.lower)
    with np.errstate(invalid="ignore"):
        idle = np.abs(branch.z[at]) * (loading * branch.rating)[at] < room / 2
    return replace(problem, wedges=wedges[~idle]) if idle.any() else problem


def idle_ratings(problem: ConeProblem) -> np.ndarray:
    """Mask by two DC estimates; empty unless the network is one state that is hardly congested."""
    network, branch = problem.network, problem.network.branch
    none = np.zeros(len(branch), dtype=bool)
    # The power at a slack cone does not show whether its current is within a limit.
    if network.flow_limit == "current" or len(branch) > _MOST_BRANCHES:
        return none
    if len(network.extra) or len(network.hours) > 1:
        return none
    injection = (
        network.sum_at_buses(network.unit.bus, _merit_order(problem)) - network.bus.load.real
    )
    by_merit = dc_flows(network, injection) / branch.rating
    if (by_merit > 1).mean() > _MOST_OVERLOADED:
        return none
    idle = np.maximum(by_merit, rough_flows(network) / branch.rating) < _IDLE_LOADING
    idle &= np.abs(branch.z.real) > _LOSSLESS * np.abs(branch.z.imag)
    idle &= ~np.isin([branch.from_bus, branch.to_bus], network.unit.bus).any(axis=0)
    return idle


def keeps_limits(full: ConeProblem, screened: ConeProblem, point: ConePoint) -> bool:
    """Whether the optimum of `screened` meets the limits left out, and so is that of `full`."""
    network, branch = full.network, full.network.branch
    left_out = np.isinf(screened.network.branch.rating)
    wedges = full.wedges[~np.isin(full.wedges.branch, screened.wedges.branch)]
    rows = wedge_rows(network, wedges, point.series_product(branch), point.u_from, point.u)
    keeps_ratings = (np.abs(point.end_flows(branch)) <= branch.rating)[:, left_out].all()
    return bool(keeps_ratings and np.min(rows, initial=0.0) >= 0)


def _merit_order(problem: ConeProblem) -> np.ndarray:
    """Active outputs that meet the load, cheapest at mid-range first, as if there were no grid."""
    unit, load = problem.network.unit, problem.network.bus.load
    reach = np.abs(load).sum()
    low, high = np.clip([unit.lower[: len(unit)], unit.pmax], -reach, reach)
    _, linear, quadratic = problem.objective.coefficients[:, : len(unit)]
    order = np.argsort(linear + quadratic * (low + high), kind="stable")
    room = (high - low)[order]
    low[order] += np.clip(load.real.sum() - low.sum() - (np.cumsum(room) - room), 0.0, room)
    return low
