"""Many states from one factorisation of the intact Jacobian.

A lost branch changes four rows of the Jacobian, and a node that changes sides one. Let Z be the
intact Jacobian's solutions for a unit in each such row, and y its solution for a residual r. Then
y + Z c satisfies all the other rows whatever c is, and the changed rows are a small system for c.
Broyden's method makes up for how the Jacobian moves on the way to the solution.

The steps are in single precision, which halves their cost and takes no more of them. The states and
their balances are in double precision, so the solutions are as exact as Newton's.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from cycleopf import tuning
from cycleopf.powerflow.block import Block, of_states
from cycleopf.powerflow.equations import FlowEquations
from cycleopf.powerflow.newton import factorised
from cycleopf.powerflow.reactive_limits import start_at_limits, switch
from cycleopf.powerflow.sharing import Groups
from cycleopf.powerflow.slopes import branch_slopes
from cycleopf.powerflow.substitution import Substitution


class IntactJacobian:
    def __init__(self, equations: FlowEquations, intact: Block) -> None:
        self.equations, self.voltage = equations, equations.phasors(intact.x[0])
        self.slopes, self.held = equations.slopes(intact), equations.held(intact)[0]
        self.leader, self.ratio = equations.plants.following(intact)
        self._factors = factorised(equations.jacobian(intact))

    def solve(self, lines: np.ndarray) -> np.ndarray:
        if len(lines) > tuning.RIGHT_HAND_SIDES and lines.size > tuning.WORTH_STAGES:
            return self._substitution.solve(lines.T).T
        solved = np.empty_like(lines, np.float32)
        for k in range(0, len(lines), tuning.RIGHT_HAND_SIDES):
            some = slice(k, k + tuning.RIGHT_HAND_SIDES)
            solved[some] = self._factors.solve(lines[some].T).T
        return solved

    @cached_property
    def _substitution(self) -> Substitution:
        return Substitution(self._factors)

    def lost_slopes(self, block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the lost branches added to `slopes`: state · size + row, column and value."""
        equations, (state, k) = self.equations, np.nonzero(block.lost >= 0)
        ends = equations.ends[branches := block.lost[state, k]]
        slopes = branch_slopes(equations.branch_y[branches], self.voltage[ends]).ravel()
        place = (2 * ends[:, :, None] + [0, 1]).reshape(-1, 4)
        row, column = (
            (state[:, None] * block.x.shape[1] + place).repeat(4),
            np.tile(place, 4).ravel(),
        )
        return row, column, np.where(equations.is_delta(column), 0.0, slopes)

    def changed_rows(self, block: Block, lost_row: np.ndarray) -> np.ndarray:
        """Each state · size + row at which a state's Jacobian is not this one."""
        plants, held = self.equations.plants, self.equations.held(block)
        has_lost = np.zeros(held.shape, dtype=bool)
        has_lost.ravel()[lost_row] = True
        is_changed = (held != self.held) | (has_lost & (held < 0))
        if plants.has_remote:
            leader, ratio = plants.following(block)
            through_leader = np.take_along_axis(has_lost, plants.row[leader], 1) & (leader >= 0)
            is_other = (leader != self.leader) | (ratio != self.ratio)
            is_changed[:, plants.row] |= is_other | through_leader
        return np.flatnonzero(is_changed)


class UnitSolutions:
    """The part of Z that a block has needed so far, in both layouts that its products take."""

    def __init__(self, intact: IntactJacobian, size: int) -> None:
        self._intact, self._position = intact, np.full(size, -1)
        self.lines, self.columns = np.zeros((0, size)), np.zeros((size, 0))

    def positions(self, rows: np.ndarray) -> np.ndarray:
        """Of the solutions for a unit in each of these rows, which are found if they are new."""
        if len(new := np.unique(rows[self._position[rows] < 0])):
            units = np.zeros((len(new), len(self._position)), np.float32, "F")
            units[np.arange(len(new)), new] = 1.0
            self._position[new] = len(self.lines) + np.arange(len(new))
            found = self._intact.solve(units).T
            self.columns = np.hstack([self.columns, found]) if len(self.lines) else found
            self.lines = np.ascontiguousarray(self.columns.T)
        return self._position[rows]


class Updated:
    """Solves with each state's own Jacobian at the intact voltages."""

    def __init__(self, intact: IntactJacobian, block: Block, z: UnitSolutions) -> None:
        equations, size = intact.equations, block.x.shape[1]
        lost_row, lost_column, lost = intact.lost_slopes(block)
        changed = intact.changed_rows(block, lost_row)
        self._intact, (self._state, self._row) = intact, np.divmod(changed, size)
        # Only the rows that have lost something are stored, and last an empty one for the others.
        stored, at = np.unique(lost_row, return_inverse=True)
        lost_slopes = csr_array((lost, (at, lost_column)), (len(stored) + 1, size))

        def slopes(rows: np.ndarray) -> csr_array:
            at = np.where(np.isin(rows, stored), stored.searchsorted(rows), len(stored))
            return intact.slopes[rows % size] - lost_slopes[at]

        rows = equations.jacobian_rows(block, changed, slopes)
        self._rows, self._z, self._line = rows.tocoo(), z, z.positions(self._row)

        # The states' small systems, side by side.
        same = Groups(self._state, len(block)).members
        small = (same.T @ same).tocoo()
        small.data = (rows @ z.columns)[small.row, self._line[small.col]]
        self._small = splu(small.tocsc(), "NATURAL")

    def solve(self, states: np.ndarray, residual: np.ndarray, is_first: bool) -> np.ndarray:
        """`residual` has a line for each of `states`, which are in order."""
        rows, z = self._rows, self._z.lines
        line = states.searchsorted(self._state).clip(max=len(states) - 1)  # any, if it is done
        is_present, wanted = states[line] == self._state, residual[line, self._row].astype(float)
        if is_first and self._is_local(residual, line):
            y = np.zeros_like(residual, np.float32)
        else:
            y = self._intact.solve(residual)
            wanted -= np.bincount(rows.row, rows.data * y[line[rows.row], rows.col], len(line))
        c = self._small.solve(wanted)[is_present].astype(np.float32)
        starts = line[is_present].searchsorted(np.arange(len(states) + 1))
        np.add(y.T, (csr_array((c, self._line[is_present], starts), (len(y), len(z))) @ z).T, y.T)
        return y

    def _is_local(self, residual: np.ndarray, line: np.ndarray) -> bool:
        """Whether only the changed rows have a mismatch, as when no more than a branch is lost."""
        others = residual.copy(order="K")
        others[line, self._row] = 0.0
        return bool((self._intact.equations.error(others) <= 1).all())


def solve_together(intact: IntactJacobian, block: Block) -> np.ndarray:
    """Move the states to solutions within the reactive rules. Returns the mask of those."""
    equations = intact.equations
    start_at_limits(equations, block)
    z = UnitSolutions(intact, block.x.shape[1])
    solved = broyden(intact, block, z)
    pending = np.flatnonzero(switch(equations, block, release=True) & solved)
    for _ in range(1, tuning.BLOCK_SWITCHING_ROUNDS):
        if not len(pending):
            break
        solved[pending] = arrived = broyden(intact, some := block[pending], z)
        again = switch(equations, some, release=True) & arrived
        block.x[pending], block.reactive[pending] = some.x, some.reactive
        block.side[pending], pending = some.side, pending[again]
    solved[pending] = False
    if equations.plants.has_remote:  # a plant that is out of reach of its bus runs away
        moved = block.x[:, equations.plants.row] - np.abs(intact.voltage[equations.plants.node])
        solved &= np.abs(moved).max(axis=1) < tuning.REMOTE_PLANT_MOVE
    return solved


@np.errstate(all="ignore")  # a state may run away
def broyden(intact: IntactJacobian, block: Block, z: UnitSolutions) -> np.ndarray:
    """Move the states to their solutions, and return the mask of those that got there."""
    equations, solved = intact.equations, np.zeros(len(block), dtype=bool)
    try:
        updated = Updated(intact, block, z)
    except RuntimeError:  # singular
        return solved
    states = np.arange(len(block))
    moving = replace(block, x=np.asfortranarray(block.x))
    if (block.x == block.x[0]).all():  # the first residual then needs the currents of one state
        moving.x = np.broadcast_to(block.x[0].copy(), block.x.shape)
    steps: list[np.ndarray] = []
    squares: list[np.ndarray] = []
    errors = np.full((tuning.BROYDEN_STALL, len(block)), np.inf)  # of the last iterations
    for left in range(tuning.BROYDEN_ITERATIONS, 0, -1):
        residual = equations.residual(moving, np.float32)
        error = equations.error(residual)
        before = errors[left % len(errors)]
        is_open = (error > 1) & (error < np.minimum(before[states] / 2, tuning.DIVERGED_MISMATCH))
        before[states] = error
        is_last = not is_open.any() or left == 1
        if is_last or is_open.mean() < tuning.WORTH_DROPPING:
            done = (error <= 1) & (moving.x[:, 1::2].min(axis=1) > 0)
            at = states[done]
            solved[at] = True
            block.x[at], block.reactive[at] = moving.x[done], moving.reactive[done]
            if is_last:
                break
            states, moving = states[is_open], moving[is_open]
            residual, *steps = (of_states(old, is_open) for old in (residual, *steps))
            squares, is_open = [old[is_open] for old in squares], is_open[is_open]
        # Kelley's form, in which the updates are applied from the earlier steps alone.
        step = updated.solve(states, residual, is_first=not steps)
        for earlier, later, square in zip(steps, steps[1:], squares, strict=False):
            step += later * (_dot(earlier, step) / square)
        if steps:
            step *= 1 / (1 - _dot(steps[-1], step) / squares[-1])
        step[~is_open] = 0.0
        steps.append(step)
        squares.append(_dot(step, step))
        moving.x = np.subtract(moving.x, step, order="F")
    return solved


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)[:, None]
