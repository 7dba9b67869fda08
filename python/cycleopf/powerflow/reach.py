"""Plants that cannot move the voltage that they regulate, since held nodes stand in their way."""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import maximum_bipartite_matching, min_weight_full_bipartite_matching

from cycleopf.powerflow.block import AT_LOWER, AT_UPPER, Block
from cycleopf.powerflow.equations import FlowEquations


def give_up_out_of_reach(equations: FlowEquations, block: Block) -> None:
    """Of a block of one state. Such a plant runs to a reactive limit, or holds its own node."""
    plants, given = equations.plants, equations.set_points
    may_run = given.q_limits and given.rules.releases and not given.keeps_split
    while plants.has_remote and len(found := _out_of_reach(equations, block)):
        plant, own = found[0], plants.node[found[0]]
        is_low = block.off_target[0, plant] < 0
        if may_run and np.isfinite((block.upper if is_low else block.lower)[0, plant]):
            block.side[0, plant] = AT_UPPER if is_low else AT_LOWER
            continue
        if len(others := np.flatnonzero(block.regulated[0] == own)):
            block.target[0, plant] = block.target[0, others[0]]
        elif given.keeps_split:
            block.target[0, plant] = given.point.vm[equations.nodes.lead[own]]
        block.regulated[0, plant] = own


def _out_of_reach(equations: FlowEquations, block: Block) -> np.ndarray:
    """The fewest plants without which each node's second equation has a magnitude of its own.

    That is a matching in the pattern of the Jacobian, which is singular if there is none.
    """
    plants, y, held = equations.plants, equations.y, equations.held(block)[0, 1::2] // 2
    balances = csr_array((np.ones(y.nnz), y.indices, y.indptr), y.shape)
    leader, at = equations.plants.following(block)[0][0], np.flatnonzero(held >= 0)
    place = plants.node[leader >= 0], plants.node[leader[leader >= 0]]
    kept = diags_array(1.0 * (held < 0)) + csr_array((np.ones(len(place[0])), place), y.shape)
    pattern = (kept @ balances + csr_array((np.ones(len(at)), (at, held[at])), y.shape)).sign()
    if (maximum_bipartite_matching(pattern) >= 0).all():
        return np.zeros(0, dtype=np.int64)
    is_remote = (held >= 0) & (held != np.arange(len(held)))
    # Giving up costs more than an entry of the pattern, and most for a plant next to its node.
    is_next = balances[np.arange(len(held)), held.clip(min=0)] > 0
    cost = diags_array(is_remote * (2 + 0.5 * is_next)) @ balances
    matched = min_weight_full_bipartite_matching(cost - cost * pattern + pattern)[1]
    return np.flatnonzero((is_remote & (matched != held))[plants.node])
