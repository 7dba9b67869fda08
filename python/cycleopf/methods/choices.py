"""From a continuous optimum to one on the steps, at which no store charges as it discharges.

Choices are fixed a batch at a time and the rest is solved again. The large controls go first, so
that the small ones behind them can make up for their rounding. Where a batch leaves no solution,
the search's diverging prices show which of its controls to round the other way. Failing that the
batch shrinks, and the last few choices are each tried both ways.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cycleopf.methods.outcome import Dispatch
from cycleopf.network.check import FEASIBILITY_TOLERANCE, check_point, setting
from cycleopf.network.controls import with_range
from cycleopf.network.network import Network, Steps
from cycleopf.run import Run

FEW = 6
_MOST_FAILURES, _MOST_REPAIRS = 12, 6
_BLAME = 0.3  # of the greatest, for a control to be rounded the other way
_NUDGE = 1e-6


class Posed(NamedTuple):
    network: Network  # continuous, with some choices fixed
    dispatch: Dispatch


@dataclass(frozen=True)
class Choices:
    kind: np.ndarray  # a position in `Network.steps`, or -1 for a store
    element: np.ndarray
    value: np.ndarray  # 2 × choices: the preferred and the other; for a store, the variable to zero

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, at: np.ndarray | slice) -> "Choices":
        return Choices(self.kind[at], self.element[at], self.value[:, at])

    def turned(self, mask: np.ndarray | bool = True) -> "Choices":
        return replace(self, value=np.where(mask, self.value[::-1], self.value))


Resolve = Callable[[Network, Posed], Dispatch | None]


def settle(network: Network, dispatch: Dispatch, resolve: Resolve, run: Run) -> Dispatch:
    """`dispatch` is an optimum of the continuous network; the result is checked on all of it."""
    posed, share, failures = Posed(network.continuous(), dispatch), 0.5, 0

    def attempt(choices: Choices, origin: Posed, repairs: int = 0) -> Posed | None:
        may_turn = choices.kind >= 0
        for _ in range(1 + repairs):
            narrower = _fixed(network, origin.network, choices)
            if run.expired or (found := resolve(narrower, origin)) is None:
                break
            if found.converged:
                return Posed(narrower, found)
            if not repairs:
                break
            blame = may_turn * _gain_from_turning(network, narrower, choices, found)
            if not blame.max() > 0:
                break
            is_blamed = blame > _BLAME * blame.max()
            choices, may_turn = choices.turned(is_blamed), may_turn & ~is_blamed
        return None

    while failures < _MOST_FAILURES and not run.expired and dispatch.converged:
        if not (choices := _open_choices(network, posed)):
            posed = _improved(network, posed, attempt)
            break
        batch = choices[: 1 if len(choices) <= FEW else max(int(share * len(choices)), 1)]
        tries = [attempt(batch, posed, _MOST_REPAIRS if len(batch) > 1 else 0)]
        if len(batch) == 1 and (len(choices) <= FEW or tries[0] is None):
            tries.append(attempt(batch.turned(), posed))
        if len(batch) == 1 and not any(tries):
            # The old multipliers can stall a search that would succeed without them.
            afresh = posed._replace(dispatch=replace(posed.dispatch, multipliers=None))
            tries = [attempt(batch, afresh), attempt(batch.turned(), afresh)]
        if found := [each for each in tries if each]:
            posed, share = min(found, key=lambda each: each.dispatch.objective), min(2 * share, 0.5)
        elif len(batch) == 1:
            break
        else:
            share, failures = share / 4, failures + 1
    return netted(network, posed.dispatch)


def _open_choices(network: Network, posed: Posed) -> Choices:
    """Those that are not made yet: controls by size, then stores, the clearest first."""
    parts, point = [np.zeros((5, 0))], posed.dispatch.point
    for kind, steps in enumerate(network.steps):
        low, high = _range(posed.network, steps)
        now = setting(network, point, steps)
        near = steps.nearest(now)
        other = steps.nearest(near + np.where(now > near, steps.size, -steps.size))
        is_shunt = steps.kind == "shunt"
        size = (
            steps.size * steps.last
            if is_shunt
            else np.abs(posed.dispatch.check.series[steps.element])
        )
        parts.append(np.array([-size, now * 0 + kind, steps.element, near, other])[:, low < high])
    if network.exclusive and not netted(replace(network, steps=()), posed.dispatch).converged:
        pairs = np.array([network.extra["charge"], network.extra["discharge"]])
        pairs = np.take_along_axis(pairs, point.extra[pairs].argsort(axis=0), axis=0)
        less, more = point.extra[pairs]
        doubt, at = less / np.maximum(less + more, 1e-300), less > FEASIBILITY_TOLERANCE / 100
        parts.append(np.array([doubt, np.full(len(at), -1), np.arange(len(at)), *pairs])[:, at])
    table = np.hstack(parts)
    _, kinds, element, *values = table[:, table[0].argsort(kind="stable")]
    return Choices(kinds.astype(int), element.astype(int), np.array(values))


def _gain_from_turning(
    network: Network, posed: Network, choices: Choices, failed: Dispatch
) -> np.ndarray:
    """How much the other value of each control would save, at the prices of a failed search."""
    point, price, branch = failed.point, failed.price, posed.branch
    slopes = np.zeros(len(choices))
    for kind, steps in enumerate(network.steps):
        if steps.kind == "shunt":
            bus = posed.extra.bus[posed.extra["shunt"]]
            slope = -price.imag[bus] * point.vm[bus] ** 2
        else:
            nudged = replace(point, **{steps.kind: getattr(point, steps.kind) + _NUDGE})
            moved, check = check_point(posed, nudged), failed.check
            change = price[branch.from_bus].conj() * (moved.s_from - check.s_from)
            slope = (change + price[branch.to_bus].conj() * (moved.s_to - check.s_to)).real / _NUDGE
        slopes[choices.kind == kind] = slope[choices.element[choices.kind == kind]]
    return slopes * (choices.value[0] - choices.value[1])


def _range(network: Network, steps: Steps) -> np.ndarray:
    is_shunt = steps.kind == "shunt"
    ranges = network.bs_range if is_shunt else getattr(network.branch, f"{steps.kind}_range")
    return ranges[:, steps.element]


def _fixed(network: Network, posed: Network, choices: Choices) -> Network:
    for kind, steps in enumerate(network.steps):
        own = choices[choices.kind == kind]
        posed = with_range(posed, steps.kind, own.element, own.value[0], own.value[0])
    upper = posed.extra.upper.copy()
    upper[choices.value[0, choices.kind < 0].astype(int)] = 0.0
    return replace(posed, extra=replace(posed.extra, upper=upper))


def _improved(
    network: Network, posed: Posed, attempt: Callable[[Choices, Posed], Posed | None]
) -> Posed:
    """Where few controls have steps, move one by a step for as long as that pays."""
    controls = [(k, at) for k, steps in enumerate(network.steps) for at in range(len(steps.size))]
    moves = [(*control, way) for control in controls for way in (1, -1)]
    untried = list(moves) if len(controls) <= FEW else []
    while untried:
        kind, at, way = untried.pop(0)
        steps, old = network.steps[kind], posed.dispatch
        now = _range(posed.network, steps)[0]
        beside = steps.nearest(now + way * steps.size)[at]
        if abs(beside - now[at]) < steps.size[at] / 2:
            continue
        move = Choices(np.array([kind]), steps.element[[at]], np.array([[beside], [now[at]]]))
        found = attempt(move, posed)
        is_cheaper = found and found.dispatch.objective < old.objective - 1e-8 * old.size
        if found and is_cheaper and netted(network, found.dispatch).converged:
            posed, untried = found, [other for other in moves if other != (kind, at, -way)]
    return posed


def netted(network: Network, dispatch: Dispatch) -> Dispatch:
    """The dispatch with each store's charge and discharge netted, checked with all its choices."""
    extra = dispatch.point.extra.copy()
    pairs = [network.extra["charge"], network.extra["discharge"]]
    extra[pairs] -= extra[pairs].min(axis=0)
    found = replace(dispatch, point=replace(dispatch.point, extra=extra)).checked_on(network)
    if dispatch.cone is None and dispatch.dc_flow is None:
        return found
    # An approximation is not AC-feasible anyway, but its stores must still add up.
    excess = found.check.violations.get("stored energy", np.zeros(1)).max()
    return replace(found, converged=dispatch.converged and bool(excess <= FEASIBILITY_TOLERANCE))
