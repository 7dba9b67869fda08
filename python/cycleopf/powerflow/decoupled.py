"""The fast decoupled method, which spares a large network the factorisations of Newton's.

It is van Amerongen's BX scheme (1989): the angles and the magnitudes move in turn, each by a
symmetric matrix that is factorised once. Anderson's mixing speeds that up.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import qdldl

from cycleopf import tuning
from cycleopf.network.check import series_admittance
from cycleopf.powerflow.block import HELD, Block
from cycleopf.powerflow.equations import FlowEquations
from cycleopf.run import Run

# Per unit. From a lower voltage, or over a longer way, Newton's method may find another solution.
_LOWEST_START, _LARGEST_MOVE = 0.75, 0.15


@np.errstate(all="ignore")  # it may run away
def decoupled(equations: FlowEquations, start: Block, run: Run) -> Block | None:
    """The solution from a block of one state, if the method suits it and converges quickly."""
    nodes = equations.nodes
    has_one_slack_each = len(nodes.reference) == equations.island.max() + 1
    if len(nodes) < tuning.DECOUPLED_NODES or equations.plants.has_remote or not has_one_slack_each:
        return None
    equations.hold(block := replace(start, x=start.x.copy()))
    if (first_vm := block.x[0, 1::2].copy()).min() < _LOWEST_START:
        return None
    sweep, mixing, errors = None, _Anderson(block.x.size), []
    for _ in range(tuning.DECOUPLED_ITERATIONS):
        residual = equations.residual(block)[0]
        run.record("decoupled", violation=float(np.abs(residual).max()))
        errors.append(equations.error(residual))
        if errors[-1] <= 1:
            return block if np.abs(block.x[0, 1::2] - first_vm).max() <= _LARGEST_MOVE else None
        earlier, recent = errors[1 : -tuning.DECOUPLED_STALL], errors[-tuning.DECOUPLED_STALL :]
        if not min(recent) < min(earlier, default=np.inf) / 2:
            break
        try:
            sweep, before = sweep or _Sweep(equations, block), block.x[0].copy()
            sweep.move(block, residual)
            step = block.x[0] - before
            step[2 * nodes.reference] = 0.0  # Δ is a power, and would outweigh the voltages
            block.x[0] = mixing.mixed(block.x[0], step)
        except (RuntimeError, ValueError):  # singular
            break
    return None


class _Sweep:
    """One step of the angles, and then one of the magnitudes."""

    def __init__(self, equations: FlowEquations, block: Block) -> None:
        self._equations, nodes, branch = equations, equations.nodes, equations.network.branch
        (f, t), n, self._first_vm = equations.ends[:-1].T, len(nodes), block.x[0, 1::2].copy()
        self._share = np.bincount(equations.unit_node, block.share[0], n)
        susceptance = -series_admittance(branch).imag * (f != t)
        lossless = np.divide(f != t, branch.z.imag, out=np.zeros(len(f)), where=branch.z.imag != 0)

        def at_nodes(values: np.ndarray) -> np.ndarray:
            return np.bincount(f, values, n) + np.bincount(t, values, n)

        # The angles' matrix has no shunts. That of the magnitudes leaves out the resistances.
        weight = susceptance * self._first_vm[f] * self._first_vm[t] / branch.tap
        self._angles = self._solver(-weight, at_nodes(weight), nodes.reference, is_first=True)
        gained, y = lossless - susceptance, equations.branch_y[:-1]
        mutual = -(y[:, 0, 1].imag + y[:, 1, 0].imag) / 2 * (f != t) - gained
        diagonal = at_nodes(gained) - equations.y_diagonal.imag
        held = equations.plants.node[block.side[0] == HELD]
        self._magnitudes = self._solver(mutual, diagonal, held)

    def _solver(
        self, mutual: np.ndarray, diagonal: np.ndarray, held: np.ndarray, is_first: bool = False
    ) -> Callable[[np.ndarray], np.ndarray]:
        """From the mismatches to the steps of all nodes, of which the `held` ones do not move."""
        nodes, (f, t) = self._equations.nodes, self._equations.ends[:-1].T
        is_free = np.ones(len(nodes), dtype=bool)
        is_free[held] = False
        diagonal = np.where(is_free, diagonal, 1.0)[nodes.position]
        upper = nodes.matrices.upper(mutual * (is_free[f] & is_free[t]), diagonal)
        if is_first:  # it takes over the factors from which the nodes have their order
            (factors := nodes.matrices.factors).update(upper, upper=True)
        else:
            upper.eliminate_zeros()
            factors = qdldl.Solver(upper, upper=True)

        def steps(mismatch: np.ndarray) -> np.ndarray:
            mismatch[held] = 0.0
            return factors.solve(mismatch.take(nodes.position)).take(nodes.order)

        return steps

    def move(self, block: Block, residual: np.ndarray) -> None:
        equations, angle, vm = self._equations, block.x[0, ::2], block.x[0, 1::2]
        island, reference = equations.island, equations.nodes.reference
        # Each island's Δ makes up the sum of its mismatches, as if its losses stayed the same.
        active = residual[::2]
        lacking = np.bincount(island, active) if len(reference) > 1 else active.sum(keepdims=True)
        angle -= self._angles((active - self._share * lacking[island]) * self._first_vm / vm)
        angle[reference] += lacking[island[reference]]
        given = np.bincount(equations.unit_node, block.fixed[0].imag, len(vm))
        given[equations.plants.node] += np.where(block.side == HELD, 0.0, block.limit)[0]
        vm -= self._magnitudes((equations.drawn(block)[0].imag - given) / vm)


class _Anderson:
    """Mixes the last few iterates with the weights under which their steps cancel best."""

    def __init__(self, size: int) -> None:
        depth = tuning.DECOUPLED_MIXED
        self._points, self._steps = np.empty((2, depth, size))
        self._products, self._count = np.empty((depth, depth)), 0

    def mixed(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        at, n = self._count % len(self._points), min(self._count + 1, len(self._points))
        self._points[at], self._steps[at], self._count = point, step, self._count + 1
        self._products[at, :n] = self._products[:n, at] = self._steps[:n] @ step
        scale = self._products.diagonal()[:n] ** -0.5
        weight = scale * np.linalg.solve(self._products[:n, :n] * scale * scale[:, None], scale)
        # Only the differences are mixed, so that a voltage that is held stays exactly as it is.
        return point + weight / weight.sum() @ (self._points[:n] - point)
