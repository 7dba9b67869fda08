"""Leaving out limits that are far from binding: a guess, which the solution must confirm."""

from dataclasses import replace

import numpy as np

from cycleopf import tuning
from cycleopf.model.cone.angle_cuts import angle_cut_rows
from cycleopf.model.cone.problem import ConePoint, ConeProblem
from cycleopf.network.linear_flow import rough_flows
from cycleopf.network.network import Network
from cycleopf.network.transport import Transport, cheapest_transport


def without_idle(problem: ConeProblem, idle: np.ndarray) -> ConeProblem:
    """Without the ratings of a mask of branches, and the angle limits that are as far away."""
    network, branch = problem.network, problem.network.branch
    # The lifted cuts of a narrow range can bind at a small flow, through the voltages alone.
    is_wide = branch.angmax - branch.angmin > tuning.WIDE_ANGLE_RANGE
    problem = _without_angle_cuts(problem, np.where(idle & is_wide, tuning.IDLE_WHEN_TRIED, 1.0))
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
    """Mask by an estimate of the flows; empty unless the network is one state without extras."""
    network, branch = problem.network, problem.network.branch
    none = np.zeros(len(branch), dtype=bool)
    # The power at a slack cone does not show whether its current is within a limit.
    if branch.limits("current").any() or len(branch) > tuning.IDLE_MOST_BRANCHES:
        return none
    if len(network.extra) or len(network.hours) > 1:
        return none
    if len(branch.rated) < (worth := tuning.IDLE_FEWEST * len(branch)):
        return none
    if len(branch) <= tuning.SCREENED_BRANCHES:
        return _idle_in_rough_flows(network)
    estimate = cheapest_transport(network, problem.objective)
    is_full = np.abs(estimate.flow) > tuning.TRANSPORT_CAPACITY**2 * branch.rating
    idle = idle_in(problem, estimate)
    return none if is_full.mean() > tuning.IDLE_MOST_FULL or idle.sum() < worth else idle


def _with_error(network: Network, flow: np.ndarray) -> np.ndarray:
    """The size of each estimated flow, plus its likely error."""
    unit, ends = network.unit, np.array([network.branch.from_bus, network.branch.to_bus])
    # The error grows with the power that passes a branch's buses, and with what their units can do.
    passing = network.sum_at_buses(ends.ravel(), np.tile(flow / 2, 2))
    sizes = np.maximum(-unit.lower, unit.upper).reshape(2, -1)
    of_units = np.hypot(*(network.sum_at_buses(unit.bus, size) for size in sizes))
    return flow + tuning.IDLE_ERROR * (passing[ends].max(axis=0) + of_units[ends].max(axis=0))


def _idle_in_rough_flows(network: Network) -> np.ndarray:
    """Those flows know of no costs, so any branch may carry some share of a mean flow more."""
    flow = rough_flows(network)
    most = _with_error(network, flow) + tuning.ROUGH_ERROR * flow.mean()
    idle = (most < tuning.ROUGH_LOADING * network.branch.rating) & np.isfinite(network.firm_rating)
    return idle & (idle.mean() >= tuning.IDLE_FEWEST)


def idle_in(problem: ConeProblem, estimate: Transport) -> np.ndarray:
    """Mask of the ratings that leave room for the estimate and for its likely error."""
    network, branch = problem.network, problem.network.branch
    ends = np.array([branch.from_bus, branch.to_bus])
    # Where power is cheap, the relaxation burns it in any branch.
    state = network.bus.state
    mean = np.bincount(state, estimate.price.clip(0.0, 2 * np.median(estimate.price)))
    is_cheap = estimate.price <= tuning.IDLE_LEAST_PRICE * (mean / np.bincount(state))[state]
    is_far = _with_error(network, np.abs(estimate.flow)) < tuning.IDLE_LOADING * branch.rating
    return is_far & ~is_cheap[ends].any(axis=0) & np.isfinite(network.firm_rating)


def keeps_limits(full: ConeProblem, screened: ConeProblem, point: ConePoint) -> bool:
    """Whether the optimum of `screened` meets the limits left out, and so is that of `full`."""
    network, branch = full.network, full.network.branch
    left_out = np.isinf(screened.network.branch.rating)
    is_kept = np.bincount(screened.angle_cuts.branch, minlength=len(branch))
    angle_cuts = full.angle_cuts[is_kept[full.angle_cuts.branch] == 0]
    rows = angle_cut_rows(network, angle_cuts, point.series_product(branch), point.u_from, point.u)
    keeps_ratings = (np.abs(point.end_flows(branch)) <= branch.rating)[:, left_out].all()
    return bool(keeps_ratings and np.min(rows, initial=0.0) >= 0)
