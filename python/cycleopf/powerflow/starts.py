"""Where Newton's method starts, so that it finds the solution at which a network is operated."""

import numpy as np

from cycleopf.network.network import Network
from cycleopf.powerflow.block import Block
from cycleopf.powerflow.decoupled import decoupled
from cycleopf.powerflow.equations import FlowEquations
from cycleopf.powerflow.newton import newton
from cycleopf.powerflow.reactive_limits import start_as_stored
from cycleopf.run import Run

_LARGE_SHIFT = np.radians(25)
_LOW_VOLTAGE = 0.4


def _across(network: Network, va: np.ndarray) -> np.ndarray:
    branch = network.branch
    return va[branch.from_bus] - va[branch.to_bus] - branch.shift


def collapsed(network: Network, vm: np.ndarray, va: np.ndarray) -> np.ndarray:
    """Mask of the buses that mark a second solution: a very low voltage, or a very wide angle."""
    found, is_wide = vm < _LOW_VOLTAGE, np.abs(_across(network, va)) > np.pi / 2
    found[network.branch.to_bus[is_wide]] = True
    return found


def first_solution(equations: FlowEquations, run: Run) -> tuple[Block, bool]:
    """The best that either start leads to, and whether that is a solution."""
    network, point = equations.network, equations.set_points.point
    shifted = np.flatnonzero(network.branch.shift)
    shifted = shifted[np.cos(network.branch.shift[shifted]) < np.cos(_LARGE_SHIFT)]
    ignores_a_shift = (np.cos(_across(network, point.va)[shifted]) < np.cos(_LARGE_SHIFT)).any()
    tried = []
    for start in (_flat, _given) if ignores_a_shift else (_given, _flat):
        block = start(equations, run)
        was_collapsed = _collapsed_buses(equations, block)
        found = decoupled(equations, block, run) if start is _given else None
        if found and not (was_collapsed | _collapsed_buses(equations, found)).any():
            return found, True
        converged = newton(equations, block, run)
        is_collapsed = _collapsed_buses(equations, block)
        if converged and not (is_collapsed & ~was_collapsed).any():
            return block, True
        tried.append((block, converged))
    return min(tried, key=lambda own: (not own[1], np.square(equations.residual(own[0])).sum()))


def _collapsed_buses(equations: FlowEquations, block: Block) -> np.ndarray:
    return collapsed(equations.network, *equations.at_buses(block.x[0]))


def _given(equations: FlowEquations, run: Run) -> Block:
    """The angles are freed of whole turns, so that angle limits mean what they say."""
    start_as_stored(equations, block := equations.intact())
    across = _across(equations.network, equations.set_points.point.va)
    if (np.abs(across) > np.pi).any():
        _set_angles(equations, block, np.angle(np.exp(1j * across)))
    return block


def _flat(equations: FlowEquations, run: Run) -> Block:
    """All generators share the slack at first, as the first step knows nothing of the losses."""
    given, unit = equations.set_points, equations.network.unit
    block = equations.intact()
    block.x[0, 1::2] = 1.0
    _set_angles(equations, block, 0.0)
    producing = given.point.output[: len(unit)].clip(min=0.0) * (np.arange(len(unit)) < unit.n_gen)
    shared = equations.intact(producing + 1e-3 * given.share)
    shared.x = block.x.copy()
    if newton(equations, shared, run):
        block.x = shared.x
    return block


def _set_angles(equations: FlowEquations, block: Block, across: np.ndarray | float) -> None:
    """The best fit to these angles across the impedances."""
    network, nodes = equations.network, equations.nodes
    va, free = network.laplacian.angles(network.branch.shift + across), nodes.reference[0]
    block.x[0, : 2 * free : 2] = va[nodes.lead[:free]]
