"""What the losses add to a price."""

import numpy as np
from scipy.sparse.linalg import splu

from cycleopf.algebra.sparse import compressed
from cycleopf.model.ac.polar import PolarProblem

_AT_LIMIT = 1e-4  # per unit


def delivery_factors(polar: PolarProblem, x: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """What the reference bus must generate for one more MW of load at each bus.

    That is in a power flow at `x`, where each bus with reactive power to spare holds its voltage.
    """
    network, program, unit = polar.network, polar.program, polar.network.unit
    n, q = len(network.bus), slice(len(unit), None)
    output = x[polar.output.column]
    spare = np.minimum(output - unit.lower, unit.upper - output)[q] > _AT_LIMIT
    slack = network.first_references
    held = np.concatenate([slack, n + slack, n + unit.bus[spare]])

    # A square system: balances against angles and magnitudes, jumpers' drops against their flows.
    equation, unknown = np.full(len(program.row_lower), -1), np.full(len(x), -1)
    size = 2 * n + 2 * len(polar.jumper_p)
    equation[polar.balance] = np.arange(2 * n)
    equation[program.groups.get("voltage drop", slice(0))] = np.arange(2 * n, size)
    own = (polar.va, polar.vm, polar.jumper_p, polar.jumper_q)
    unknown[np.concatenate([part.column for part in own])] = np.arange(size)
    row, column = program.jacobian_pattern
    branch, slope = network.branch, np.ones(len(x))
    unknown[polar.shifted_va.column] = branch.from_bus[branch.free_shift]
    tapped, at = polar.tapped_vm.column, n + branch.from_bus[branch.free_tap]
    unknown[tapped], slope[tapped] = at, x[tapped] / x[at]
    values, row, column = jacobian * slope[column], equation[row], unknown[column]

    # The transposed system, with the held equations' factors known: 1 for the slack's, else 0.
    is_held = np.zeros(size + 1, dtype=bool)
    is_held[held], is_held[-1] = True, True
    keep = ((row >= 0) & ~is_held[column]).nonzero()[0]
    diagonal = np.where(is_held[:-1], 1.0, 1e-9)  # which settles loops of jumpers
    everything = np.arange(size)
    matrix = compressed(
        np.append(column[keep], everything),
        np.append(row[keep], everything),
        np.append(values[keep], diagonal),
        (size, size),
    )
    wanted = np.zeros(size)
    wanted[slack] = 1.0
    options = {"SymmetricMode": True}
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", 1e-3, relax=1, panel_size=1, options=options)
    except RuntimeError:  # singular, as at the nose of a voltage collapse
        return np.ones(n)
    return factors.solve(wanted)[:n]
