"""Which nodes hold their voltage, and which stand at a reactive limit."""

import numpy as np

from cycleopf.powerflow.equations import AT_LOWER, AT_UPPER, HELD, Block, FlowEquations

_BEYOND = 1e-7  # per unit of power or of voltage
_NEARLY = 1e-5


def start_at_limits(equations: FlowEquations, block: Block) -> None:
    """Nodes whose set points are at a limit begin there, as many do at an optimum."""
    if equations.set_points.q_limits:
        block.side = _with_a_holder(equations, block, _limited(block, -_NEARLY))


def switch(equations: FlowEquations, block: Block, release: bool) -> np.ndarray:
    """Change sides at a solution, and return the mask of the states in which any changed.

    With `release`, a node holds its voltage again once that has passed the target.
    """
    if not equations.set_points.q_limits:
        return np.zeros(len(block), dtype=bool)
    side = _limited(block, _BEYOND)
    if release:
        past = block.side * (block.x[:, 2 * equations.regulated + 1] - block.target)
        side[(past > _BEYOND) & (block.lower < block.upper)] = HELD
    before, block.side = block.side, _with_a_holder(equations, block, side)
    return (before != block.side).any(axis=1)


def _limited(block: Block, margin: float) -> np.ndarray:
    side, is_held = block.side.copy(), block.side == HELD
    side[is_held & (block.reactive < block.lower - margin)] = AT_LOWER
    side[is_held & (block.reactive > block.upper + margin)] = AT_UPPER
    return side


def _with_a_holder(equations: FlowEquations, block: Block, side: np.ndarray) -> np.ndarray:
    """An island needs one voltage that is held. Of its last ones, that with most range goes on."""
    island = equations.island[equations.regulated]
    holders = np.zeros((len(block), island.max() + 1), dtype=bool)
    state, node = np.nonzero(side == HELD)
    holders[state, island[node]] = True
    for state, lacking in np.argwhere(~holders):
        own = np.flatnonzero((island == lacking) & (block.side[state] == HELD))
        side[state, own[(block.upper - block.lower)[state, own].argmax()]] = HELD
    return side
