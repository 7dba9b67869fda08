"""The search for a solution in which each plant either holds its voltage or needs its limit."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.powerflow.block import HELD, Block
from cycleopf.powerflow.equations import FlowEquations
from cycleopf.powerflow.newton import newton
from cycleopf.powerflow.reactive_limits import (
    against_the_rule,
    beyond_limit,
    past_set_point,
    releasable,
    switch,
)

Solver = Callable[[FlowEquations, Block], bool]

_ROUNDING = 1e-10


class _Step(NamedTuple):
    """One plant changes sides."""

    plant: int
    before: Block
    after: Block


def solve_with_release(equations: FlowEquations, block: Block, solve: Solver = newton) -> bool:
    """Move a block of one state to a solution in which no plant is at a limit that it need not be.

    If switching only goes round between solutions, some plants hold their voltage beyond a limit.
    If it also meets sides without a solution, the voltages have collapsed, and that is the answer.
    """
    tried: set[bytes] = set()
    solutions: list[Block] = []
    failures: list[Block] = []
    while (sides := block.side.tobytes()) not in tried and len(tried) < tuning.SWITCHING_ROUNDS:
        tried.add(sides)
        if solve(equations, block):
            solutions.append(block.copy())
            if not switch(equations, block, release=True):
                return True
            continue
        failures.append(block.copy())
        freed = releasable(equations, block)  # they may be why there is no solution
        if not freed.any() or len(failures) > tuning.RELEASING_RETRIES:
            return False
        block.side[freed] = HELD
    best = _one_at_a_time(equations, solutions, tried) if solutions else None
    if best is None or (failures and against_the_rule(equations, best).any()):
        block.become(failures[-1])
        return False
    block.become(best)
    return _released(equations, block)


def _one_at_a_time(equations: FlowEquations, solutions: list[Block], tried: set[bytes]) -> Block:
    """Plants that switch together may undo each other's work for ever.

    Returns a solution that keeps the rule, or else the one that is nearest to doing so.
    """

    def faults(block: Block) -> tuple[bool, int, float]:
        stuck, beyond = releasable(equations, block).sum(), beyond_limit(equations, block).sum()
        return _is_odd(block), stuck, beyond

    # Depth first, from the best solution so far.
    open_steps = [_steps(equations, own) for own in sorted(solutions, key=faults, reverse=True)]
    most = len(tried) + tuning.SWITCHING_ROUNDS
    while open_steps and len(tried) < most:
        if (step := next(open_steps[-1], None)) is None:
            open_steps.pop()
        elif (sides := step.after.side.tobytes()) not in tried:
            tried.add(sides)
            if newton(equations, step.after) and _is_stable(equations, step):
                if not against_the_rule(equations, step.after).any() and not _is_odd(step.after):
                    return step.after
                solutions.append(step.after)
                open_steps.append(_steps(equations, step.after))
    return min(solutions, key=faults)


def _steps(equations: FlowEquations, block: Block) -> Iterator[_Step]:
    """For each plant that is against the rule, the furthest first."""
    past = past_set_point(equations, block) * releasable(equations, block)
    fault = (beyond_limit(equations, block) + past)[0]
    for plant in np.argsort(-fault)[: np.count_nonzero(fault)].tolist():
        after = block.copy()
        if switch(equations, after, release=True, only=np.arange(len(fault)) == plant).any():
            yield _Step(plant, block, after)
        # Other regulators may reverse its effect on a remote bus. It then runs to its other limit.
        after = block.copy()
        after.side[0, plant] *= -1
        if past[0, plant] and np.isfinite(after.limit[0, plant]):
            yield _Step(plant, block, after)


def _is_stable(equations: FlowEquations, step: _Step) -> bool:
    """Whether the plant's own voltage has moved the same way as its output."""
    plant, before, after = step
    rise = (after.x - before.x)[0, equations.plants.row[plant]]
    return rise * (after.reactive - before.reactive)[0, plant] > -_ROUNDING


def _is_odd(block: Block) -> bool:
    return np.abs(block.x[0, 1::2] - 1).max() > tuning.ODD_VOLTAGE


def _released(equations: FlowEquations, block: Block) -> bool:
    """Free the plants that need not be at a limit, whatever their outputs then come to."""
    for _ in range(tuning.SWITCHING_ROUNDS):
        if not (freed := releasable(equations, block)).any():
            return True
        block.side[freed] = HELD
        if not newton(equations, block):
            break
    return False
