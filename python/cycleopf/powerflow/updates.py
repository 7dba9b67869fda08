"""Many states from one factorisation of the intact Jacobian.

A lost branch changes four rows of the Jacobian, and a node that changes sides one. Let Z be the
intact Jacobian's solutions for a unit in each such row, and y its solution for a residual r. Then
y + Z c satisfies all the other rows whatever c is, and the changed rows are a small system for c.
Broyden's method makes up for how the Jacobian moves on the way to the solution.
"""

import numpy as np
from scipy.sparse import bsr_array, csr_array
from scipy.sparse.linalg import splu

from cycleopf import tuning
from cycleopf.powerflow.block import Block
from cycleopf.powerflow.equations import FlowEquations, power_slopes
from cycleopf.powerflow.newton import factorised
from cycleopf.powerflow.sharing import Groups


class IntactJacobian:
    def __init__(self, equations: FlowEquations, intact: Block) -> None:
        self.equations, self.voltage = equations, equations.phasors(intact.x[0])
        self.slopes, self.held = equations.slopes(intact), equations.held(intact)[0]
        self.leader, self.ratio = equations.plants.following(intact)
        self._factors = factorised(equations.jacobian(intact))

    def solve(self, lines: np.ndarray) -> np.ndarray:
        solved = np.empty_like(lines)
        for k in range(0, len(lines), tuning.RIGHT_HAND_SIDES):
            some = slice(k, k + tuning.RIGHT_HAND_SIDES)
            solved[some] = self._factors.solve(lines[some].T).T
        return solved

    def lost_slopes(self, block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the lost branches added to `slopes`: state · size + row, column and value."""
        equations, (state, k) = self.equations, np.nonzero(block.lost >= 0)
        branches, count = block.lost[state, k], len(state)
        ends = equations.ends[branches].ravel()
        apart = equations.branch_y[branches], np.arange(count), np.arange(count + 1)
        admittance = bsr_array(apart, (2 * count,) * 2).tocsr()
        slopes = power_slopes(admittance, self.voltage[ends]).tocoo()
        place = (2 * ends[:, None] + [0, 1]).ravel()
        row = state[slopes.row // 4] * block.x.shape[1] + place[slopes.row]
        column = place[slopes.col]
        return row, column, np.where(equations.is_delta(column), 0.0, slopes.data)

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


class Updated:
    """Solves with each state's own Jacobian at the intact voltages."""

    def __init__(self, intact: IntactJacobian, block: Block, known: dict[int, np.ndarray]) -> None:
        """`known` keeps the lines of Z from one call to the next."""
        equations, size = intact.equations, block.x.shape[1]
        lost_row, lost_column, lost = intact.lost_slopes(block)
        changed = intact.changed_rows(block, lost_row)
        self._intact, (self._state, self._row) = intact, np.divmod(changed, size)
        lost_slopes = csr_array((lost, (lost_row, lost_column)), (block.x.size, size))
        self._rows = equations.jacobian_rows(
            block, changed, lambda rows: intact.slopes[rows % size] - lost_slopes[rows]
        ).tocoo()

        rows, self._line = np.unique(self._row, return_inverse=True)
        new = [row for row in rows.tolist() if row not in known]
        units = np.zeros((len(new), size))
        units[np.arange(len(new)), new] = 1.0
        known.update(zip(new, intact.solve(units), strict=True))
        self._z = np.array([known[row] for row in rows.tolist()]).reshape(-1, size)

        # The states' small systems, side by side.
        same = Groups(self._state, len(block)).members
        small = (same.T @ same).tocoo()
        small.data = (self._rows.tocsr() @ self._z.T)[small.row, self._line[small.col]]
        self._small, self._count = splu(small.tocsc(), "NATURAL"), len(block)

    def solve(self, states: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """`residual` has a line for each of `states`, which are in order."""
        y, rows = self._intact.solve(residual), self._rows
        line = states.searchsorted(self._state).clip(max=len(states) - 1)  # any, if it is done
        reached = np.bincount(rows.row, rows.data * y[line[rows.row], rows.col], len(line))
        c = self._small.solve(residual[line, self._row] - reached)
        weights = csr_array((c, (self._state, self._line)), (self._count, len(self._z)))
        y += weights[states] @ self._z
        return y


def broyden(intact: IntactJacobian, block: Block, known: dict[int, np.ndarray]) -> np.ndarray:
    """Move the states to their solutions, and return the mask of those that got there."""
    equations, solved = intact.equations, np.zeros(len(block), dtype=bool)
    try:
        updated = Updated(intact, block, known)
    except RuntimeError:  # singular
        return solved
    states = np.arange(len(block))
    moving = block[states]
    steps: list[np.ndarray] = []
    squares: list[np.ndarray] = []
    for _ in range(tuning.BROYDEN_ITERATIONS):
        residual = equations.residual(moving)
        error = equations.error(residual)
        if not (goes_on := (error > 1) & (error < tuning.DIVERGED_MISMATCH)).all():
            done = (error <= 1) & (moving.x[:, 1::2] > 0).all(axis=1)
            at = states[done]
            solved[at] = True
            block.x[at], block.reactive[at] = moving.x[done], moving.reactive[done]
            if not goes_on.any():
                break
            states, moving, residual = states[goes_on], moving[goes_on], residual[goes_on]
            steps, squares = ([old[goes_on] for old in olds] for olds in (steps, squares))
        # Kelley's form, in which the updates are applied from the earlier steps alone.
        step = updated.solve(states, residual)
        for earlier, later, square in zip(steps, steps[1:], squares, strict=False):
            step += later * (_dot(earlier, step) / square)
        if steps:
            step /= 1 - _dot(steps[-1], step) / squares[-1]
        steps.append(step)
        squares.append(_dot(step, step))
        moving.x -= step
    return solved


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)[:, None]
