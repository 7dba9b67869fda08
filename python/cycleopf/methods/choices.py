"""From a continuous optimum to one on the steps, at which no store charges as it discharges.

Choices are fixed a batch at a time, the clearest first, and the rest is solved again. A batch that
leaves no solution is halved, and a single choice that leaves none is made the other way.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cycleopf.methods.outcome import Dispatch
from cycleopf.network.check import FEASIBILITY_TOLERANCE, setting
from cycleopf.network.controls import with_range
from cycleopf.network.network import Network
from cycleopf.run import Run

FEW = 6  # so few choices are each tried both ways
_MOST_FAILURES = 12


class Posed(NamedTuple):
    network: Network  # continuous, with some choices fixed
    dispatch: Dispatch


@dataclass(frozen=True)
class Choices:
    kind: np.ndarray  # a position in `Network.steps`, or -1 for a store
    element: np.ndarray
    value: np.ndarray  # 2 × choices: the nearer and the other; for a store, the variable to zero

    def __getitem__(self, at: np.ndarray | slice) -> "Choices":
        return Choices(self.kind[at], self.element[at], self.value[:, at])


Resolve = Callable[[Network, Posed], Dispatch | None]


def settle(network: Network, dispatch: Dispatch, resolve: Resolve, run: Run) -> Dispatch:
    """`dispatch` is an optimum of the continuous network; the result is checked on all of it."""
    posed, share, failures = Posed(network.continuous(), dispatch), 0.5, 0

    def attempt(choices: Choices, side: int, origin: Posed) -> Posed | None:
        narrower = _fixed(network, origin.network, choices, side)
        found = None if run.expired else resolve(narrower, origin)
        return Posed(narrower, found) if found and found.converged else None

    while failures < _MOST_FAILURES and not run.expired and dispatch.converged:
        choices = _open_choices(network, posed)
        if not (count := len(choices.kind)):
            posed = _improved(network, posed, attempt)
            break
        batch = choices[: 1 if count <= FEW else max(int(share * count), 1)]
        is_single = len(batch.kind) == 1
        tries = [attempt(batch, 0, posed)]
        if is_single and (count <= FEW or tries[0] is None):
            tries.append(attempt(batch, 1, posed))
        if found := [each for each in tries if each]:
            posed, share = min(found, key=lambda each: each.dispatch.objective), 0.5
        elif is_single:
            break
        else:
            share, failures = share / 4, failures + 1
    return netted(network, posed.dispatch)


def _open_choices(network: Network, posed: Posed) -> Choices:
    """The choices that are not made yet, the clearest first."""
    parts, point = [], posed.dispatch.point
    for kind, steps in enumerate(network.steps):
        low, high = _range(posed.network, steps.kind)[:, steps.element]
        now = setting(network, point, steps)
        near = steps.nearest(now)
        other = steps.nearest(near + np.where(now > near, steps.size, -steps.size))
        doubt = np.abs(now - near) / steps.size
        parts.append(
            np.array([doubt, np.full(len(now), kind), steps.element, near, other])[:, low < high]
        )
    if network.exclusive and not netted(replace(network, steps=()), posed.dispatch).converged:
        pairs = np.array([network.extra["charge"], network.extra["discharge"]])
        pairs = np.take_along_axis(pairs, point.extra[pairs].argsort(axis=0), axis=0)
        less, more = point.extra[pairs]
        doubt, at = less / np.maximum(less + more, 1e-300), less > FEASIBILITY_TOLERANCE / 100
        parts.append(np.array([doubt, np.full(len(at), -1), np.arange(len(at)), *pairs])[:, at])
    table = np.hstack([np.zeros((5, 0)), *parts])
    _, kinds, element, *values = table[:, table[0].argsort(kind="stable")]
    return Choices(kinds.astype(int), element.astype(int), np.array(values))


def _range(network: Network, kind: str) -> np.ndarray:
    return network.bs_range if kind == "shunt" else getattr(network.branch, f"{kind}_range")


def _fixed(network: Network, posed: Network, choices: Choices, side: int) -> Network:
    for kind, steps in enumerate(network.steps):
        own = choices[np.flatnonzero(choices.kind == kind)]
        posed = with_range(posed, steps.kind, own.element, own.value[side], own.value[side])
    upper = posed.extra.upper.copy()
    upper[choices.value[side, choices.kind < 0].astype(int)] = 0.0
    return replace(posed, extra=replace(posed.extra, upper=upper))


def _improved(
    network: Network, posed: Posed, attempt: Callable[[Choices, int, Posed], Posed | None]
) -> Posed:
    """Where few controls have steps, move one by a step for as long as that pays."""
    controls = [
        (k, at) for k, steps in enumerate(network.steps) for at in range(len(steps.element))
    ]
    is_moving = len(controls) <= FEW
    while is_moving:
        is_moving = False
        for kind, at in controls:
            steps = network.steps[kind]
            now = _range(posed.network, steps.kind)[0, steps.element]
            beside = np.array([steps.nearest(now + way * steps.size)[at] for way in (1, -1)])
            move = Choices(np.array([kind]), steps.element[[at]], beside[:, None])
            for side in np.flatnonzero(np.abs(beside - now[at]) > steps.size[at] / 2).tolist():
                found, old = attempt(move, side, posed), posed.dispatch
                is_cheaper = found and found.dispatch.objective < old.objective - 1e-8 * old.size
                if found and is_cheaper and netted(network, found.dispatch).converged:
                    posed, is_moving = found, True
                    break
    return posed


def netted(network: Network, dispatch: Dispatch) -> Dispatch:
    """The dispatch with each store's charge and discharge netted, checked with all its choices."""
    extra, pairs = (
        dispatch.point.extra.copy(),
        [network.extra["charge"], network.extra["discharge"]],
    )
    extra[pairs] -= extra[pairs].min(axis=0)
    found = replace(dispatch, point=replace(dispatch.point, extra=extra)).checked_on(network)
    if dispatch.cone is None and dispatch.dc_flow is None:
        return found
    # An approximation is not AC-feasible anyway, but its stores must still add up.
    keeps_energy = found.check.violations["stored energy"].max() <= FEASIBILITY_TOLERANCE
    return replace(found, converged=dispatch.converged and bool(keeps_energy))
