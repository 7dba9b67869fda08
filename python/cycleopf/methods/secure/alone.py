"""The sure way to a state after an outage: the least charges at the intact settings."""

from dataclasses import replace

import numpy as np

from cycleopf.engines.interior_point import BOLD, WARM
from cycleopf.methods.flow.summary import OutageRow
from cycleopf.methods.newton import local_optimum
from cycleopf.methods.secure.finding import NO_STATE, Finding, optimised
from cycleopf.methods.secure.flows import Operation
from cycleopf.methods.secure.problem import SecureProblem
from cycleopf.methods.starts import Start
from cycleopf.model.ac.polar import Multipliers
from cycleopf.network.carry import Matches
from cycleopf.network.check import AcPoint
from cycleopf.network.network import Network
from cycleopf.run import Run

_FRESH = replace(BOLD, barrier=1e-2, push=0.02, iterations=60, patience=0.5)
_AGAIN = replace(WARM, iterations=30, patience=0.5)
_NOTHING = 1e-6
_GIVE = 2e-7  # per unit. Generators at both their limits would leave Δ no interior at all.


def solved_alone(
    problem: SecureProblem, operation: Operation, k: int, earlier: Finding, run: Run
) -> Finding:
    """If no state is found, the finding has a start, from which a search can go on."""
    bare, dark = problem.after(k)
    if not len(bare.bus):
        return Finding(OutageRow("ok", shed=0.0, overload=0.0), dark=dark)
    network = problem.alone(bare, operation.settings)
    point = point_after(problem, operation, network)
    fresh = priced_start(network, point, np.zeros(len(network.bus), dtype=complex))
    # A search that starts without prices takes a hundredth of the scale for their size.
    posed, objective = _loosened(network), problem.charges(network).rescaled(100.0)
    # An optimum without the idle ratings is one with them, if it passes the check.
    for own in [posed] if earlier.busy is None else [_rated_only(posed, earlier.busy), posed]:
        for start, pace in ((earlier.state, _AGAIN), (fresh, _FRESH)):
            found = local_optimum(own, objective, start, pace, run) if start else None
            # Without prices there is nothing to minimise, and any state will do.
            if found and (
                found.converged or (found.check.feasible and not objective.charges.any())
            ):
                state = Start(found.point, found.price, found.multipliers)
                finding = optimised(problem, operation.settings, network, dark, state)
                if finding.is_secure:
                    return finding
                break
        else:
            break  # more ratings will not help
    return Finding(NO_STATE, dark=dark, state=fresh)


def priced_start(network: Network, point: AcPoint, price: np.ndarray) -> Start:
    """With the multipliers that keep shed load and overloads at 0, without which the first steps
    would be all but blind to their high prices.
    """
    extra, buses, branches = network.extra, len(network.bus), len(network.branch)
    at_zero = -extra.price * (point.extra < _NOTHING)
    vm, output, flow = np.zeros(buses), np.zeros(len(point.output)), np.zeros((2, branches))
    return Start(point, price, Multipliers(price, vm, output, flow, flow[0], at_zero, {}))


def point_after(problem: SecureProblem, operation: Operation, network: Network) -> AcPoint:
    """The operation's point, in a state that has lost some equipment."""
    same, point = Matches(problem.emergency, network), operation.point
    return AcPoint(
        vm=same.bus.carry(point.vm, 1.0),
        va=_with_spur_angles(network, same.bus.carry(point.va)),
        output=same.output.carry(point.output),
        jumper_flow=np.zeros(len(network.branch.jumpers), dtype=complex),
        extra=np.clip(0.0, network.extra.lower, network.extra.upper),
        tap=network.branch.tap,
        shift=network.branch.shift,
    )


def _with_spur_angles(network: Network, va: np.ndarray) -> np.ndarray:
    """And with each island turned to its reference, which a split may have given it."""
    bus, branch = network.bus, network.branch
    for k in np.flatnonzero(branch.row < 0):
        va[branch.to_bus[k]] = va[branch.from_bus[k]]
    turn = np.zeros(len(bus))
    turn[bus.island[bus.reference]] = bus.reference_angle - va[bus.reference]
    return va + turn[bus.island]


def _rated_only(network: Network, rows: np.ndarray) -> Network:
    branch = network.branch
    rating = np.where(np.isin(branch.row, rows) | (branch.row < 0), branch.rating, np.inf)
    return replace(network, branch=replace(branch, rating=rating))


def _loosened(network: Network) -> Network:
    unit = network.unit
    is_loose = (unit.pmin < unit.pmax) & (unit.pmax != 0)  # a load is known by its pmax of 0
    give = np.pad(_GIVE * is_loose, (0, len(unit)))
    return replace(network, unit=replace(unit, lower=unit.lower - give, upper=unit.upper + give))
