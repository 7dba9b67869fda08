"""Which plants hold their voltage, and which stand at a reactive limit."""

import numpy as np

from cycleopf.powerflow.block import AT_LOWER, AT_UPPER, HELD, Block
from cycleopf.powerflow.equations import FlowEquations

_BEYOND = 1e-7  # per unit of power or of voltage
_NEARLY = 1e-5


def start_at_limits(equations: FlowEquations, block: Block) -> None:
    """Plants whose set points are at a limit begin there, as many do at an optimum."""
    if equations.set_points.q_limits:
        block.side = _with_a_holder(equations, block, _limited(block, -_NEARLY))


def start_as_stored(equations: FlowEquations, block: Block) -> None:
    """If they can leave it again, plants begin at a limit where the case's voltage bears it out."""
    if equations.set_points.q_limits and equations.set_points.rules.releases:
        side = _limited(block, -_NEARLY)
        side[(side * block.off_target > -_NEARLY) & (block.side == HELD)] = HELD
        block.side = _with_a_holder(equations, block, side)


def switch(
    equations: FlowEquations, block: Block, release: bool, only: np.ndarray | bool = True
) -> np.ndarray:
    """Change sides at a solution, and return the mask of the states in which any changed.

    With `release`, a plant holds its voltage again when it can. `only` is a mask of the plants.
    """
    if not equations.set_points.q_limits:
        return np.zeros(len(block), dtype=bool)
    equations.follow_curves(block)
    side = _limited(block, _BEYOND)
    if release:
        side[releasable(equations, block)] = HELD
    side = np.where(only, side, block.side)
    before, block.side = block.side, _with_a_holder(equations, block, side, release)
    return (before != block.side).any(axis=1)


def against_the_rule(equations: FlowEquations, block: Block) -> np.ndarray:
    """Mask over states × plants of those that are beyond a limit, or at one and need not be."""
    return (beyond_limit(equations, block) > 0) | releasable(equations, block)


def beyond_limit(equations: FlowEquations, block: Block) -> np.ndarray:
    """For a plant that holds its voltage, how far it exceeds a limit that is to be enforced."""
    excess = np.maximum(block.reactive - block.upper, block.lower - block.reactive)
    counts = (block.side == HELD) & (excess > _BEYOND) & equations.set_points.q_limits
    return np.where(counts, excess, 0.0)


def releasable(equations: FlowEquations, block: Block) -> np.ndarray:
    """Mask over states × plants of those that are at a limit and need not be."""
    return past_set_point(equations, block) > _BEYOND


def past_set_point(equations: FlowEquations, block: Block) -> np.ndarray:
    """For a plant at a limit, how far its regulated voltage has passed the target.

    While others hold that voltage, it is how far its output has passed its part of theirs.
    """
    past, plants = block.off_target, equations.plants
    is_limited = (block.side != HELD) & (block.lower < block.upper)
    if plants.has_remote:
        leader = plants.leaders(block)
        past = np.where(leader < 0, past, block.limit - plants.parts(block, leader))
    return np.where(is_limited, past, 0.0) * block.side


def _limited(block: Block, margin: float) -> np.ndarray:
    side, is_held = block.side.copy(), block.side == HELD
    side[is_held & (block.reactive < block.lower - margin)] = AT_LOWER
    side[is_held & (block.reactive > block.upper + margin)] = AT_UPPER
    return side


def _with_a_holder(
    equations: FlowEquations, block: Block, side: np.ndarray, release: bool = False
) -> np.ndarray:
    """An island needs one voltage that is held. Of its last ones, that with most range goes on.

    With `release`, a plant at the opposite limit to all of those takes over, to relieve them.
    """
    island, span = equations.island[equations.plants.node], block.upper - block.lower
    holders = np.zeros((len(block), island.max() + 1), dtype=bool)
    state, plant = np.nonzero(side == HELD)
    holders[state, island[plant]] = True
    for state, lacking in np.argwhere(~holders):
        own = (island == lacking) & (block.side[state] == HELD)
        relieves = (island == lacking) & (span[state] > 0) & ~np.isin(side[state], side[state, own])
        able = np.flatnonzero(relieves if release and relieves.any() else own)
        side[state, able[span[state, able].argmax()]] = HELD
    return side
