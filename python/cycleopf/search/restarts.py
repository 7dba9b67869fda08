"""The starts from which an AC optimum is sought, and when another is worth trying."""

from collections.abc import Iterator
from math import inf

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.functions import derivative, horner
from cycleopf.network.check import check_point
from cycleopf.network.objective import Objective
from cycleopf.search.diagnosis import Diagnosis
from cycleopf.search.outcome import Dispatch
from cycleopf.search.starts import (
    Attempt,
    Problem,
    Start,
    at_typical_prices,
    balanced_start,
    flat_start,
)


def from_nothing(problem: Problem) -> Iterator[Attempt]:
    yield Attempt(balanced_start(*problem), tuning.FIRST_SEARCH)


def from_given(problem: Problem, start: Start) -> list[Attempt]:
    """The further a user's start is from an optimum, the less of it is kept: its multipliers go
    first, and then its voltages. Kept too long, either costs more steps than a start from nothing.
    """
    (network, objective), primal = problem, _primal_distance(start)
    is_priced = start.multipliers is not None and start.point.dc_flow is None
    distance = primal + _dual_distance(start, objective) if is_priced else inf
    if distance <= tuning.WARM_DISTANCE:
        return from_earlier(problem, start, is_near=distance <= tuning.HOT_DISTANCE)
    if primal <= tuning.PRIMAL_DISTANCE:
        return from_earlier(problem, start._replace(multipliers=None), is_near=False)
    active = start.point.output[: len(network.unit)]
    return [Attempt(balanced_start(network, objective, active), tuning.GONDZIO)]


def _primal_distance(start: Start) -> float:
    """All mismatches and excesses over limits, as a share of the load. It may be NaN."""
    with np.errstate(all="ignore"):
        broken = check_point(start.network, start.point).violations
    excess = {kind: own.clip(min=0.0).sum() for kind, own in broken.items()}
    excess["voltage limit"] *= tuning.VOLTAGE_PENALTY
    load = np.abs(start.network.bus.load).sum() or np.abs(start.point.output).sum()
    return float(sum(excess.values()) / max(load, 1e-9))


def _dual_distance(start: Start, objective: Objective) -> float:
    """By how much the marginal costs have left the start's prices, as a share of those."""
    network, unit = start.network, start.network.unit
    assert start.multipliers is not None
    # Where a link or the corner of a cost bears on a unit, the two differ even at the optimum.
    tied = [objective.segments.output, *(link.positions("p") for link in network.links)]
    is_free = unit.lower < unit.upper
    is_free[np.concatenate(tied)] = False
    at = np.flatnonzero(is_free[: len(unit)])
    slopes = derivative(objective.coefficients[:, at] * objective.scale)
    marginal, price = horner(slopes, start.point.output[at]), start.price.real[unit.bus[at]]
    error = np.abs(marginal + start.multipliers.output[at] - price).sum()
    return float(error / max(np.abs(price).sum(), 1e-3 * objective.scale))


def from_earlier(problem: Problem, start: Start, is_near: bool) -> list[Attempt]:
    if start.multipliers is None or start.point.dc_flow is not None:
        start = at_typical_prices(start.network, start.point, problem.objective)
        return [Attempt(start, tuning.GONDZIO)]
    return [
        Attempt(start, options) for options in [tuning.HOT_START] * is_near + [tuning.WARM_START]
    ]


def from_cone(cone: Dispatch | None, is_needed: bool) -> list[Attempt]:
    """One attempt, or all if no optimum is known."""
    every = [tuning.MEHROTRA, *[tuning.CENTRAL_PATH, tuning.SMALL_PUSH] * is_needed]
    return [Attempt(cone.start, options) for options in every] if cone and cone.converged else []


def for_a_surplus(problem: Problem) -> Iterator[Attempt]:
    """A target may well be met best by burning power, so this start expects negative prices."""
    start = balanced_start(*problem)
    yield Attempt(start._replace(price=-start.price), tuning.SECURE_COLD)


def as_a_last_resort(problem: Problem, diagnosis: Diagnosis) -> Iterator[Attempt]:
    """From a flat start, and then from the diagnosis if that has found a feasible point."""
    network, objective = problem
    yield Attempt(at_typical_prices(network, flat_start(network), objective), tuning.MEHROTRA)
    if (found := diagnosis.elastic) and found.check.feasible:
        yield Attempt(at_typical_prices(found.network, found.point, objective), tuning.SMALL_PUSH)


def is_doubtful(optimum: Dispatch | None) -> bool:
    """Whether another start may do better. Where power is in surplus, as reactive power is at
    light load, there are many ways to burn it, and so many local optima.
    """
    if optimum is None:
        return True
    now, then = optimum.point.output, optimum.restarted_at
    if then is not None and np.abs(now - then).sum() <= tuning.RESTART_DRIFT * np.abs(then).sum():
        return False
    return has_surplus(optimum)


def are_hopeless(best: Dispatch | None, diagnosis: Diagnosis) -> bool:
    """Whether further starts are given up. In a surplus the least excess has local minima too."""
    if (best and best.is_feasible) or not diagnosis.ends_the_search:
        return False
    return not (diagnosis.elastic and has_surplus(diagnosis.elastic))


def has_surplus(optimum: Dispatch) -> bool:
    """Whether the prices of some state say that more active or reactive load would help."""
    state, price = optimum.network.bus.state, optimum.price
    size = np.abs(price.real).mean()  # a few extreme buses are no surplus
    active, reactive = np.clip([price.real, price.imag], -size, size)
    sums = [
        np.bincount(state, own) for own in (active, reactive + tuning.REACTIVE_SURPLUS * active)
    ]
    return bool(np.min(sums) < -optimum.negligible)
