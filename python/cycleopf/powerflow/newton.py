"""Newton's method for one state, and the nearest point where it finds no solution."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import SuperLU, splu

from cycleopf import tuning
from cycleopf.powerflow.block import Block
from cycleopf.powerflow.equations import FlowEquations
from cycleopf.powerflow.reach import give_up_out_of_reach
from cycleopf.run import Run


def factorised(jacobian: csr_array) -> SuperLU:
    """In the nodes' own order. Raises `RuntimeError` if it is singular."""
    options = {"SymmetricMode": True}
    return splu(jacobian.tocsc(), "NATURAL", 1e-3, relax=1, panel_size=1, options=options)


def newton(equations: FlowEquations, block: Block, run: Run | None = None) -> bool:
    """Move a block of one state to a solution, with steps that must lessen the mismatch."""
    give_up_out_of_reach(equations, block)
    equations.hold(block)
    residual = equations.residual(block)
    for _ in range(tuning.FLOW_ITERATIONS):
        if run:
            run.record("newton", violation=float(np.abs(residual).max()))
        if equations.error(residual)[0] <= 1:
            return True
        try:
            factors = factorised(equations.jacobian(block))
        except RuntimeError:
            return False
        step = factors.solve(-residual[0])
        length = min(1.0, 0.5 / max(np.abs(step[1::2]).max(), 1e-9))  # half a unit of voltage
        while (better := _improved(equations, block, length * step, residual)) is None:
            if not (length := length / 2) >= tuning.SHORTEST_FLOW_STEP:
                return False
        residual = better
    return False


def _improved(
    equations: FlowEquations, block: Block, step: np.ndarray, residual: np.ndarray
) -> np.ndarray | None:
    """Take the step and return the new residual, if that is smaller."""
    trial = replace(block, x=block.x + step)
    if not (np.isfinite(step).all() and (trial.x[:, 1::2] > 0).all()):
        return None
    if np.square(found := equations.residual(trial)).sum() >= np.square(residual).sum():
        return None
    block.x, block.reactive = trial.x, trial.reactive
    return found


def approach(equations: FlowEquations, block: Block) -> None:
    """Lessen the sum of the squared mismatches, by the method of Levenberg and Marquardt.

    Newton's steps shrink all mismatches alike. These leave them where the network is too weak.
    """
    equations.hold(block)
    residual, damping = equations.residual(block), 1e-2
    held, step = equations.held(block)[0], np.zeros(block.x.shape[1])
    rows, free = np.flatnonzero(held < 0), np.setdiff1d(np.arange(len(held)), held)
    for _ in range(tuning.LEAST_SQUARES_ITERATIONS):
        jacobian = equations.jacobian(block)[rows][:, free]
        normal = jacobian.T @ jacobian
        normal += diags_array(damping + 1e-14 * normal.diagonal())
        factors = splu(normal.tocsc(), "COLAMD", 0.0, options={"SymmetricMode": True})
        step[free] = factors.solve(-(jacobian.T @ residual[0, rows]))
        if (better := _improved(equations, block, step, residual)) is None:
            damping *= 10
            continue
        if np.square(better).sum() > 0.999 * np.square(residual).sum():
            return
        residual, damping = better, damping / 3
