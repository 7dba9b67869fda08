"""Plants: the nodes whose units regulate a voltage, at that node or at another.

A plant's reactive output is free, so its reactive balance gives way to another equation. At a
reactive limit that is the limit. Of the other plants that regulate one node, the leader has that
node's voltage, and each follower keeps its output in proportion to the leader's.
"""

import numpy as np

from cycleopf.network.injections import Injections
from cycleopf.network.network import Network
from cycleopf.powerflow.block import AT_UPPER, HELD, Block, distinct
from cycleopf.powerflow.nodes import Nodes
from cycleopf.powerflow.set_points import SetPoints
from cycleopf.powerflow.sharing import Groups, at_one_power_factor, reactive_outputs


class Plants:
    def __init__(self, network: Network, nodes: Nodes, set_points: SetPoints) -> None:
        self._unit, self._nodes, self._given = network.unit, nodes, set_points
        unit_node, rules = nodes.of_bus[network.unit.bus], set_points.rules
        self.node = np.flatnonzero(np.bincount(unit_node[~np.isnan(set_points.voltage)]))
        self.row = 2 * self.node + 1  # of the equations
        at = self.node.searchsorted(unit_node).clip(max=len(self.node) - 1)
        self.units = Groups(at, len(self.node))  # only for the units that regulate
        self.has_remote = rules.regulated is not None
        curve, on_curve = network.unit.curve, np.zeros(len(network.unit), dtype=bool)
        on_curve[: network.unit.n_gen] = (curve[0] != curve[1]) & rules.has_curves
        self._at_fixed_factor = on_curve & rules.keeps_output  # as a wind machine of mode 3 is
        self.has_curves = (on_curve if set_points.q_limits else self._at_fixed_factor).any()

    def at_set_points(
        self, voltage: np.ndarray, regulated: np.ndarray, working: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Fields of a block. Each argument has a line of units for each state."""
        nodes, given, regulates = self._nodes, self._given, working & ~np.isnan(voltage)
        p, q = given.point.output.reshape(2, -1)
        reactive = self.units.sum(np.where(regulates, q, 0.0))
        order = np.argsort(~given.rules.gives_way, kind="stable")
        state, rank = regulates[:, order].nonzero()
        at = order[rank]  # as in MATPOWER, the last unit has its way
        place, buses = (state, self.units.of_unit[at]), regulated[state, at]
        node, target = np.tile(self.node, (len(voltage), 1)), np.full(reactive.shape, np.nan)
        node[place], target[place] = nodes.of_bus[buses], voltage[state, at] / nodes.gain[buses]
        weight = np.ones(reactive.shape)
        if self.has_remote:
            of_node = np.full((len(voltage), len(nodes)), np.nan)
            of_node[state, nodes.of_bus[buses]] = voltage[state, at] / nodes.gain[buses]
            target[place] = of_node[state, node[place]]
            beside = Groups(self._unit.bus, len(nodes.of_bus)).spread(regulates)
            weight = self.units.sum(regulates * given.rules.weight / beside.clip(min=1))
        kept, lower, upper = self._limits(p, working, regulates)
        return {
            "fixed": working * p + 1j * kept,
            "working": working,
            "regulates": regulates,
            "side": np.where(np.isnan(target), AT_UPPER, HELD),
            "regulated": node,
            "target": target,
            "weight": weight,
            "origin": self.units.sum(regulates * q * (given.keeps_split | given.rules.keeps_part)),
            "lower": lower,
            "upper": upper,
            "reactive": reactive,
        }

    def follow_curves(self, block: Block, active: np.ndarray) -> None:
        """Give the block the reactive limits at these active outputs."""
        kept, block.lower, block.upper = self._limits(active, block.working, block.regulates)
        block.fixed = block.fixed.real + 1j * kept

    def _limits(
        self, active: np.ndarray, working: np.ndarray, regulates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The reactive outputs of the units that keep theirs, and the limits of the plants."""
        given, (lower, upper) = self._given, self._unit_limits(active)
        kept = given.point.output[len(self._unit) :]
        if given.q_limits:
            kept, is_swing = kept.clip(lower, upper), given.rules.is_unlimited
            lower, upper = np.where(is_swing, -np.inf, lower), np.where(is_swing, np.inf, upper)
        elif self.has_curves:
            kept = np.where(self._at_fixed_factor, kept.clip(lower, upper), kept)
        lower, upper = (self.units.sum(np.where(regulates, side, 0.0)) for side in (lower, upper))
        return np.where(working & ~regulates, kept, 0.0), lower, upper

    def _unit_limits(self, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        unit = self._unit
        if self.has_curves:
            return _on_curves(unit, active)
        return unit.lower[len(unit) :], unit.upper[len(unit) :]

    def leaders(self, block: Block) -> np.ndarray:
        """For each plant, the one that holds its regulated node, or -1. One there goes first."""
        state, plant = np.nonzero(block.side == HELD)
        node = block.regulated[state, plant]
        order = np.argsort(node == self.node[plant], kind="stable")
        of_node = np.full(block.is_dead.shape, -1)
        of_node[state[order], node[order]] = plant[order]
        return np.take_along_axis(of_node, block.regulated, axis=1)

    def following(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Each follower's leader, and its weight over the leader's. Others have -1 and 0."""
        leader = self.leaders(block)
        leader[(block.side != HELD) | (leader == np.arange(len(self.node)))] = -1
        return leader, _ratio(block, leader)

    def parts(self, block: Block, leader: np.ndarray) -> np.ndarray:
        """The reactive output that each plant would have as a follower of `leader`."""
        moved = np.take_along_axis(block.reactive - block.origin, leader, axis=1)
        return block.origin + _ratio(block, leader) * moved

    def residual(self, block: Block, stiffness: np.ndarray) -> np.ndarray:
        if not self.has_remote:
            holding = (block.x[:, self.row] - block.target) * stiffness[self.node]
        else:
            holding = block.off_target * stiffness[block.regulated]
            leader = self.following(block)[0]
            holding = np.where(leader < 0, holding, block.reactive - self.parts(block, leader))
        is_held = block.side == HELD
        return (
            holding if is_held.all() else np.where(is_held, holding, block.reactive - block.limit)
        )

    def reactive_outputs(self, block: Block, active: np.ndarray) -> np.ndarray:
        """Of the units, with 0 for those that are out."""
        given, of_unit = self._given, self.units.of_unit
        total = np.where(block.side == HELD, block.reactive, block.limit)[:, of_unit]
        q = np.where(block.regulates, total, block.fixed.imag)
        state, at = (block.regulates & (self.units.spread(distinct(block.regulates)) > 1)).nonzero()
        if not len(at):  # no plant has several units to share its output
            return q
        plant, total = state * len(self.node) + of_unit[at], total[state, at]
        limits = [np.broadcast_to(side, q.shape)[state, at] for side in self._unit_limits(active)]
        if given.rules.splits_by_pg and not given.keeps_split:
            q[state, at] = at_one_power_factor(plant, total, np.array(limits), active[state, at])
        else:
            start = given.point.output[len(self._unit) + at] if given.keeps_split else None
            q[state, at] = reactive_outputs(plant, total, np.array(limits), start)
        return q

    def limited(self, block: Block) -> np.ndarray:
        """Mask over states × units of those that have given up their voltage."""
        return block.regulates & (block.side != HELD)[:, self.units.of_unit]


def _ratio(block: Block, leader: np.ndarray) -> np.ndarray:
    theirs = np.take_along_axis(block.weight, leader, axis=1)
    return np.divide(block.weight, theirs, out=np.zeros(leader.shape), where=leader >= 0)


def _on_curves(unit: Injections, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The reactive limits, narrowed to the capability curves at these active outputs."""
    lower, upper = (
        np.broadcast_to(side[len(unit) :], active.shape).copy() for side in (unit.lower, unit.upper)
    )
    at = np.flatnonzero(unit.curve[0] != unit.curve[1])
    pc1, pc2, qc1min, qc1max, qc2min, qc2max = unit.curve[:, at]
    along, box = (active[..., at] - pc1) / (pc2 - pc1), (lower[..., at], upper[..., at])
    upper[..., at] = (qc1max + along * (qc2max - qc1max)).clip(*box)
    lower[..., at] = np.minimum((qc1min + along * (qc2min - qc1min)).clip(*box), upper[..., at])
    return lower, upper
