"""The starts from which an AC optimum is sought, and when another is worth trying."""

from collections.abc import Iterator

import numpy as np

from cycleopf import tuning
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
    yield Attempt(balanced_start(*problem), tuning.GONDZIO)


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
    state, price = optimum.network.bus.state, optimum.price
    size = np.abs(price.real).mean()  # a few extreme buses are no surplus
    active, reactive = np.clip([price.real, price.imag], -size, size)
    sums = [
        np.bincount(state, own) for own in (active, reactive + tuning.REACTIVE_SURPLUS * active)
    ]
    return bool(np.min(sums) < -optimum.negligible)
