"""Round and resolve: from a continuous optimum to one that the discrete variables allow.

Those are the controls that move in steps, and each storage unit's choice between charging and
discharging. They are fixed a batch at a time, and the rest is solved again. The large controls go
first, so that the small ones behind them can make up for their rounding. Where a batch leaves no
solution, the diverging prices show which of its controls to round the other way. Failing that the
batch shrinks, and the last few variables are each tried both ways.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from cycleopf import tuning
from cycleopf.network.check import FEASIBILITY_TOLERANCE, check_point, control
from cycleopf.network.network import Network
from cycleopf.run import Run
from cycleopf.search.outcome import Dispatch, Solution
from cycleopf.search.starts import Start
from cycleopf.study.controls import with_range
from cycleopf.study.storage import HULL, with_hull

_NUDGE = 1e-6

# Runs the dispatch loop on a network from a start, with a cutoff.
Resolve = Callable[[Network, Start, float], Solution]


@dataclass(frozen=True)
class DiscreteVariables:
    kind: np.ndarray  # a position in `Network.steps`, or -1 for a storage unit
    element: np.ndarray
    value: np.ndarray  # the preferred and the other; for storage, the extra variable to be 0

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, at: np.ndarray | slice) -> "DiscreteVariables":
        return DiscreteVariables(self.kind[at], self.element[at], self.value[:, at])

    def turned(self, mask: np.ndarray | bool = True) -> "DiscreteVariables":
        return replace(self, value=np.where(mask, self.value[::-1], self.value))


def round_and_resolve(network: Network, found: Dispatch, resolve: Resolve, run: Run) -> Dispatch:
    """`found` is an optimum of the continuous network; the result is checked on all of it."""
    share, failures = 0.5, 0

    def attempt(
        batch: DiscreteVariables,
        origin: Dispatch,
        repairs: int = 0,
        cutoff: float = inf,
        is_warm: bool = True,
    ) -> Dispatch | None:
        may_turn = batch.kind >= 0
        start = origin.start if is_warm else origin.start._replace(multipliers=None)
        for left in range(repairs, -1, -1):
            if run.expired:
                break
            new = resolve(_fixed(network, origin.network, batch), start, cutoff).dispatch
            if new is None or new.converged:
                return new
            if (
                not left
                or not (score := may_turn * _gain_from_turning(network, batch, new)).max() > 0
            ):
                break
            turns = score > tuning.REPAIR_SCORE * score.max()
            batch, may_turn = batch.turned(turns), may_turn & ~turns
        return None

    while failures < tuning.ROUNDING_FAILURES and not run.expired and found.converged:
        if not (unfixed := _unfixed(network, found)):
            found = _improved(network, found, attempt)
            break
        are_few = len(unfixed) <= tuning.FEW_DISCRETE
        batch = unfixed[: 1 if are_few else max(int(share * len(unfixed)), 1)]
        tries = [attempt(batch, found, tuning.ROUNDING_REPAIRS if len(batch) > 1 else 0)]
        if len(batch) == 1 and (are_few or tries[0] is None):
            tries.append(
                attempt(batch.turned(), found, cutoff=tries[0].objective if tries[0] else inf)
            )
        if len(batch) == 1 and not any(tries):
            # The old multipliers can stall a search that would succeed without them.
            tries = [attempt(each, found, is_warm=False) for each in (batch, batch.turned())]
        if solved := [each for each in tries if each]:
            found, share = min(solved, key=lambda each: each.objective), min(2 * share, 0.5)
        elif len(batch) == 1:
            break
        else:
            share, failures = share / 4, failures + 1
    return netted(network, found)


def _unfixed(network: Network, found: Dispatch) -> DiscreteVariables:
    """Controls by size, then storage units, the clearest first."""
    parts, point = [np.zeros((5, 0))], found.point
    for kind, steps in enumerate(network.steps):
        low, high = found.network.control_range(steps.kind)[:, steps.element]
        now = control(network, point, steps.kind)[steps.element]
        near = steps.nearest(now)
        other = steps.nearest(near + np.where(now > near, steps.size, -steps.size))
        is_shunt = steps.kind == "shunt"
        size = steps.size * steps.last if is_shunt else np.abs(found.check.series[steps.element])
        parts.append(np.array([-size, now * 0 + kind, steps.element, near, other])[:, low < high])
    if network.exclusive and not netted(replace(network, steps=()), found).converged:
        pairs = np.array([network.extra["charge"], network.extra["discharge"]])
        pairs = np.take_along_axis(pairs, point.extra[pairs].argsort(axis=0), axis=0)
        less, more = point.extra[pairs]
        doubt, at = less / np.maximum(less + more, 1e-300), less > FEASIBILITY_TOLERANCE / 100
        parts.append(np.array([doubt, np.full(len(at), -1), np.arange(len(at)), *pairs])[:, at])
    table = np.hstack(parts)
    _, kinds, element, *values = table[:, table[0].argsort(kind="stable")]
    return DiscreteVariables(kinds.astype(int), element.astype(int), np.array(values))


def _gain_from_turning(network: Network, batch: DiscreteVariables, failed: Dispatch) -> np.ndarray:
    """How much the other value of each control would save, at the prices of a failed search."""
    posed, point, price, branch = failed.network, failed.point, failed.price, failed.network.branch
    slopes = np.zeros(len(batch))
    for kind, steps in enumerate(network.steps):
        if steps.kind == "shunt":
            bus = posed.extra.bus[posed.extra["shunt"]]
            slope = -price.imag[bus] * point.vm[bus] ** 2
        else:
            nudged = replace(point, **{steps.kind: getattr(point, steps.kind) + _NUDGE})
            moved, check = check_point(posed, nudged), failed.check
            change = price[branch.from_bus].conj() * (moved.s_from - check.s_from)
            slope = (change + price[branch.to_bus].conj() * (moved.s_to - check.s_to)).real / _NUDGE
        slopes[batch.kind == kind] = slope[batch.element[batch.kind == kind]]
    return slopes * (batch.value[0] - batch.value[1])


def _fixed(network: Network, posed: Network, batch: DiscreteVariables) -> Network:
    for kind, steps in enumerate(network.steps):
        own = batch[batch.kind == kind]
        posed = with_range(posed, steps.kind, own.element, own.value[0], own.value[0])
    upper = posed.extra.upper.copy()
    upper[batch.value[0, batch.kind < 0].astype(int)] = 0.0
    return replace(posed, extra=replace(posed.extra, upper=upper))


def fixed_like(network: Network, periods: Network) -> Network:
    """A network with outages, made continuous, with what has been fixed in that of its periods."""
    for steps in network.steps:
        low, high = periods.control_range(steps.kind)[:, steps.element]
        network = with_range(network, steps.kind, steps.element, low, high)
    if network.exclusive:
        upper = network.extra.upper.copy()
        for name in ("charge", "discharge"):
            own = periods.extra[name]
            upper[network.extra[name][: len(own)]] = periods.extra.upper[own]
        network = replace(network, extra=replace(network.extra, upper=upper))
    return (with_hull(network) if periods.link(HULL[0]) else network).continuous()


def _improved(
    network: Network, found: Dispatch, attempt: Callable[..., Dispatch | None]
) -> Dispatch:
    """Where few controls have steps, move one by a step for as long as that pays."""
    controls = [(k, at) for k, steps in enumerate(network.steps) for at in range(len(steps.size))]
    moves = [(*each, way) for each in controls for way in (1, -1)]
    untried = list(moves) if len(controls) <= tuning.FEW_DISCRETE else []
    while untried:
        kind, at, way = untried.pop(0)
        steps = network.steps[kind]
        now = found.network.control_range(steps.kind)[0, steps.element]
        beside = steps.nearest(now + way * steps.size)[at]
        if abs(beside - now[at]) < steps.size[at] / 2:
            continue
        move = DiscreteVariables(
            np.array([kind]), steps.element[[at]], np.array([[beside], [now[at]]])
        )
        cutoff = found.objective - 1e-8 * found.size
        new = attempt(move, found, cutoff=cutoff)
        if new and new.objective < cutoff and netted(network, new).converged:
            found, untried = new, [other for other in moves if other != (kind, at, -way)]
    return found


def netted(network: Network, dispatch: Dispatch) -> Dispatch:
    """With each storage unit's charge and discharge netted, and checked on the whole network."""
    extra = dispatch.point.extra.copy()
    pairs = [network.extra["charge"], network.extra["discharge"]]
    extra[pairs] -= extra[pairs].min(axis=0)
    found = replace(dispatch, point=replace(dispatch.point, extra=extra)).checked_on(network)
    # An approximation is not AC-feasible anyway, but its stored energy must still add up.
    excess = found.check.violations.get("stored energy", np.zeros(1)).max()
    return replace(found, converged=found.converged and bool(excess <= FEASIBILITY_TOLERANCE))
