"""How units share the active power that an island lacks, and the reactive power of a node."""

import numpy as np
from scipy.sparse import csc_array

from cycleopf.network.check import FEASIBILITY_TOLERANCE
from cycleopf.network.injections import Injections


class Groups:
    """Sums over the units of each group, for each line of a block."""

    def __init__(self, of_unit: np.ndarray, count: int) -> None:
        self.of_unit, size = of_unit, len(of_unit)
        self.members = csc_array((np.ones(size), of_unit, np.arange(size + 1)), (count, size))

    def sum(self, values: np.ndarray) -> np.ndarray:
        return (self.members @ values.T).T

    def spread(self, values: np.ndarray) -> np.ndarray:
        """For each unit, the sum over its group."""
        return self.sum(values)[..., self.of_unit]


def active_response(
    unit: Injections, groups: Groups, delta: np.ndarray, share: np.ndarray, start: np.ndarray | None
) -> np.ndarray:
    """How far each unit moves for its group's Δ. Given their outputs, they stop at their limits.

    `delta` has a line of groups for each state. `share` and `start` may have one line for all.
    """
    if start is None:
        move = share * delta[..., groups.of_unit]
    else:
        move = np.zeros((*delta.shape[:-1], len(unit)), order="F")
        for sign, headroom in ((1, unit.pmax - start), (-1, start - unit.pmin)):
            if (amount := np.maximum(sign * delta, 0.0)).any():
                amount = amount[..., groups.of_unit]
                move += sign * within_limits(groups, amount, share, np.maximum(headroom, 0.0))
    if len(sending := unit.dc_from):
        sent, received, kept = move[..., sending], move[..., unit.dc_to], 1 - unit.dc_loss[1]
        move[..., sending], move[..., unit.dc_to] = sent - received / kept, received - sent * kept
    return move


def within_limits(
    groups: Groups, amount: np.ndarray, share: np.ndarray, headroom: np.ndarray
) -> np.ndarray:
    """Each unit's part of its group's amount: by share, as far as its headroom goes.

    If together they have too little headroom, they exceed it by their shares.
    """
    is_full = (share == 0) | (headroom == 0)
    at_limit: np.ndarray | float = 0.0
    rest = amount
    while True:
        open_share = share * ~is_full
        weight = groups.spread(open_share)
        part = np.divide(open_share, weight, out=share + 0 * weight, where=weight > 0)
        taken = at_limit + part * rest
        if not (overflows := ~is_full & (taken > headroom)).any():
            return taken
        is_full = is_full | overflows
        at_limit = np.where(is_full & (share != 0), headroom, 0.0)
        rest = amount - groups.spread(at_limit)


def at_one_power_factor(
    node: np.ndarray, total: np.ndarray, limits: np.ndarray, active: np.ndarray
) -> np.ndarray:
    """Each unit's part of its node's total: by its active output, as far as its limits go."""
    groups, start = Groups(node, node.max() + 1), np.clip(0.0, *limits)
    change, weight = total - groups.spread(start), np.abs(active) + 1e-9
    headroom = np.where(change > 0, limits[1] - start, start - limits[0])
    share = weight / groups.spread(weight)
    return start + np.sign(change) * within_limits(groups, np.abs(change), share, headroom)


def reactive_outputs(
    node: np.ndarray, total: np.ndarray, limits: np.ndarray, start: np.ndarray | None
) -> np.ndarray:
    """Each unit's part of its node's total, which is within its limits if the total is.

    Units move from `start` in proportion to their headroom. Without one, all stand at the same
    fraction of their ranges, as in MATPOWER, whose stand-in for an infinite limit this is too.
    """

    def at_node(values: np.ndarray) -> np.ndarray:
        return np.bincount(node, values)[node]

    known = np.where(np.isinf(limits), 0.0, np.abs(limits)).sum(axis=0)
    reach = np.abs(total) + at_node(known if start is None else known + np.abs(start))
    lower, upper = np.where(np.isinf(limits), np.sign(limits) * reach, limits)
    if start is None:
        start = lower
    else:  # where not all can keep their limits, none needs to make room for another
        fits = np.abs(total - total.clip(at_node(lower), at_node(upper))) <= FEASIBILITY_TOLERANCE
        start = np.where(fits, start.clip(lower, upper), start)
    change, weight = total - at_node(start), np.ones(len(node))
    for better in (upper - lower, np.where(change > 0, upper - start, start - lower).clip(0)):
        weight = np.where(at_node(better) > 1e-12, better, weight)
    return start + change * weight / at_node(weight)
