"""The balances of a power flow and their Jacobian, for a block of states of one network.

A state's x is the angle and the magnitude of each node in turn. The angle of a reference is known,
so its place holds Δ, the active power that the units make up. The equations are each node's active
and reactive balance, except that a plant has its own equation for the second.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from cycleopf.network.block_check import phasors
from cycleopf.network.check import AcPoint, check_point
from cycleopf.network.network import Buses, Network
from cycleopf.powerflow.block import HELD, Block, distinct
from cycleopf.powerflow.nodes import Nodes
from cycleopf.powerflow.plants import Plants
from cycleopf.powerflow.set_points import SetPoints
from cycleopf.powerflow.sharing import Groups, active_response
from cycleopf.powerflow.slopes import PowerSlopes, one_a_row, scaled_rows

_TOLERANCE = 1e-8  # per unit, as in MATPOWER
_ROUNDING = 2e-15  # of a balance, per unit of admittance


class FlowEquations:
    """Of a bare network in which every island has a unit with a share."""

    def __init__(self, network: Network, set_points: SetPoints) -> None:
        self.network, self.set_points = network, set_points
        bus, branch, unit = network.bus, network.branch, network.unit
        self.nodes = nodes = Nodes(network, set_points.point)
        own = nodes.of_bus
        # One more branch, without admittance, is what -1 stands for.
        self.ends = np.array([np.append(own[end], 0) for end in (branch.from_bus, branch.to_bus)]).T
        self.branch_y = nodes.branch_admittances(network, set_points.point)
        self._entries = nodes.admittance_matrix(self.ends[:-1], self.branch_y[:-1], bus.shunt)
        self.y_diagonal = self._entries.diagonal()
        self.loads, self._varying = self.node_loads(bus), np.unique(own[bus.voltage_dependent])
        self.stiffness = np.abs(self.y_diagonal).clip(min=1.0)  # weighs a voltage like a power
        rounding = _ROUNDING * self.stiffness.repeat(2)
        self._stiff = np.flatnonzero(rounding > _TOLERANCE)  # they cannot be met so closely
        self._leniency = _TOLERANCE / rounding[self._stiff]

        self.unit_node = own[unit.bus]
        self._fed, at = np.unique(self.unit_node, return_inverse=True)
        self._by_node = Groups(at, len(self._fed))
        self.plants = Plants(network, nodes, set_points)
        self.island = bus.island[nodes.lead]
        slack = self._slacks()
        self._by_slack = Groups(slack[self.unit_node], len(nodes.reference))
        self._delta_place = 2 * nodes.reference[slack]  # in x, for each node

    @cached_property
    def y(self) -> csr_array:
        """The admittance matrix, sorted. Its unsorted entries multiply one state as quickly."""
        return self._entries.tocsr()

    def node_loads(self, bus: Buses) -> np.ndarray:
        """3 × nodes: the factors of 1, of the node's voltage and of its square in its load."""
        gain, constant = self.nodes.gain, bus.load - bus.current_load - bus.impedance_load
        parts = constant, bus.current_load * gain, bus.impedance_load * gain**2
        loads = np.zeros((3, len(self.nodes)), dtype=complex)
        for total, part in zip(loads, parts, strict=True):
            np.add.at(total, self.nodes.of_bus, part)
        return loads

    def _slacks(self) -> np.ndarray:
        """For each node, its Δ: its own if it is a reference, else its island's."""
        reference = self.nodes.reference
        slack = np.unique(self.island[reference], return_index=True)[1][self.island]
        slack[reference] = np.arange(len(reference))
        return slack

    def block(
        self,
        voltage: np.ndarray,
        regulated: np.ndarray,
        share: np.ndarray,
        working: np.ndarray,
        lost: np.ndarray,
    ) -> Block:
        """States at the set points. The first four have a line of units for each."""
        nodes, point = self.nodes, self.set_points.point
        va, vm = point.va[nodes.lead], point.vm[nodes.lead]
        first = np.unique(self.island[nodes.reference], return_index=True)[1]
        va = va + (nodes.reference_angle - va[nodes.reference])[first][self.island]
        x = np.tile(np.array([va, vm]).T.ravel(), (len(lost), 1))
        x[:, 2 * nodes.reference] = self._by_slack.sum(~working * point.output[: share.shape[1]])
        total = self._by_slack.spread(share)
        share = share / np.where(total > 0, total, 1.0)
        is_dead = np.zeros((len(lost), len(nodes)), dtype=bool)
        plants = self.plants.at_set_points(voltage, regulated, working)
        return Block(x=x, lost=lost, is_dead=is_dead, share=share, **plants)

    def intact(self, share: np.ndarray | None = None) -> Block:
        given, working = self.set_points, np.ones((1, len(self.network.unit)), dtype=bool)
        share = given.share if share is None else share
        lines = given.voltage[None], given.rules.regulated_buses(self.network)[None], share[None]
        return self.block(*lines, working, np.zeros((1, 0), int))

    def hold(self, block: Block) -> None:
        """Put the voltages that are held at their targets."""
        held = np.nonzero(block.side == HELD)
        block.x[held[0], 2 * block.regulated[held] + 1] = block.target[held]

    def at_buses(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nodes = self.nodes
        vm, va = x[..., 2 * nodes.of_bus + 1], x[..., 2 * nodes.of_bus]
        at = np.flatnonzero(nodes.of_bus >= nodes.reference[0])
        va[..., at] = nodes.reference_angle[nodes.of_bus[at] - nodes.reference[0]]
        vm *= nodes.gain
        va += nodes.turn
        return vm, va

    def phasors(self, x: np.ndarray) -> np.ndarray:
        voltage, at = phasors(x[..., 1::2], x[..., ::2]), self.nodes.reference
        voltage[..., at] = x[..., 2 * at + 1] * np.exp(1j * self.nodes.reference_angle)
        return voltage

    def response(self, block: Block, more: float = 0.0) -> np.ndarray:
        """How far each unit's active output moves, at Δ + `more`."""
        delta = block.x[:, 2 * self.nodes.reference] + more
        start = distinct(block.fixed).real if self.set_points.saturates else None
        return active_response(
            self.network.unit, self._by_slack, delta, distinct(block.share), start
        )

    def follow_curves(self, block: Block) -> None:
        """Bring the block's reactive limits up to date with its active outputs."""
        if self.plants.has_curves:
            self.plants.follow_curves(block, block.fixed.real + self.response(block))

    def drawn(self, block: Block) -> np.ndarray:
        """The complex power that each node's branches, shunts and loads take."""
        voltage = self.phasors(distinct(block.x))
        power = ((self.y if len(voltage) > 1 else self._entries) @ voltage.T).T
        if len(voltage) < len(block):
            voltage = np.broadcast_to(voltage, (len(block), voltage.size))
            power = power.T.repeat(len(block), axis=1).T
        if block.lost.size:
            ends = np.arange(len(block))[:, None, None], self.ends[block.lost]
            lost = np.einsum("klij,klj->kli", self.branch_y[block.lost], voltage[ends])
            np.subtract.at(power, ends, lost)
        np.conjugate(power, out=power)
        power *= voltage
        power += self.loads[0]
        if len(at := self._varying):
            vm = block.x[:, 2 * at + 1]
            power[:, at] += vm * (self.loads[1, at] + vm * self.loads[2, at])
        return power

    def residual(self, block: Block, dtype: type = float) -> np.ndarray:
        """What leaves each node, less what it is given. This also sets `block.reactive`."""
        self.follow_curves(block)
        power = self.drawn(block)
        fixed = distinct(block.fixed)
        power.real[:, self._fed] -= self._by_node.sum(fixed.real + self.response(block))
        if fixed.imag.any():
            power.imag[:, self._fed] -= self._by_node.sum(fixed.imag)
        residual: np.ndarray = np.empty_like(block.x, dtype)
        residual[:, ::2], residual[:, 1::2] = power.real, power.imag
        block.reactive = power.imag[:, self.plants.node]
        residual[:, self.plants.row] = self.plants.residual(block, self.stiffness)
        if distinct(block.is_dead).any():
            residual[block.is_dead.repeat(2, axis=1)] = 0.0
        return residual

    def error(self, residual: np.ndarray) -> np.ndarray:
        """For each state, its worst equation in multiples of the tolerance."""
        size = np.abs(residual)
        size[..., self._stiff] *= self._leniency
        return size.max(axis=-1) / _TOLERANCE

    def slopes(self, block: Block) -> csr_array:
        """Of all balances, for the first state and with no branch lost."""
        rise = self.loads[1] + 2 * self.loads[2] * block.x[0, 1::2]
        share = block.share[0]
        if self.set_points.saturates:
            marginal = (self.response(block, 1e-6) - self.response(block))[0] / 1e-6
            share = np.where(share > 0, marginal, 0.0)
        return self._slopes.at(self.phasors(block.x[0]), rise, self._by_node.sum(share))

    @cached_property
    def _slopes(self) -> PowerSlopes:
        return PowerSlopes(self.y, self.nodes.reference, self._fed, self._delta_place)

    def is_delta(self, columns: np.ndarray) -> np.ndarray:
        return (columns >= 2 * self.nodes.reference[0]) & (columns & 1 == 0)

    def held(self, block: Block) -> np.ndarray:
        """States × equations: the place in x that each holds, or -1 if it is about powers."""
        plants = self.plants
        held = np.full(block.x.shape, -1, dtype=np.int32)
        if distinct(block.is_dead).any():
            np.copyto(held, np.arange(block.x.shape[1]), where=block.is_dead.repeat(2, axis=1))
        leads = block.side == HELD
        if plants.has_remote:
            leads &= plants.following(block)[0] < 0
        held[:, plants.row] = np.where(
            leads, 2 * distinct(block.regulated) + 1, held[:, plants.row]
        )
        return held

    def jacobian_rows(
        self, block: Block, rows: np.ndarray, slopes: Callable[[np.ndarray], csr_array]
    ) -> csr_array:
        """`slopes` gives those of the balances. Both count rows through the states in turn."""
        plants, held, own = self.plants, self.held(block).ravel()[rows], slopes(rows)
        holding = one_a_row(self.stiffness[held // 2] * (held >= 0), held, own.shape[1])
        jacobian = scaled_rows(own, held < 0) + holding
        if not plants.has_remote:
            return jacobian
        leader, ratio = plants.following(block)
        offset, factor = np.zeros(block.x.shape, dtype=np.int64), np.zeros(block.x.shape)
        offset[:, plants.row], factor[:, plants.row] = plants.row[leader] - plants.row, ratio
        return jacobian - scaled_rows(slopes(rows + offset.ravel()[rows]), factor.ravel()[rows])

    def jacobian(self, block: Block) -> csr_array:
        slopes = self.slopes(block)
        rows = np.arange(block.x.shape[1])
        return self.jacobian_rows(block, rows, lambda at: slopes if at is rows else slopes[at])

    def points(self, block: Block) -> list[AcPoint]:
        """With 0 for the units that are out, and the jumpers' flows still as they were given."""
        given, found = self.set_points.point, (*self.at_buses(block.x), self.outputs(block))
        lines = zip(*map(np.ascontiguousarray, found), strict=True)
        return [replace(given, vm=vm, va=va, output=output) for vm, va, output in lines]

    def outputs(self, block: Block) -> np.ndarray:
        self.follow_curves(block)
        active = block.fixed.real + self.response(block)
        return np.hstack([active, self.plants.reactive_outputs(block, active)])

    def deltas(self, block: Block) -> np.ndarray:
        """States × islands."""
        reference = self.nodes.reference
        by_island = Groups(self.island[reference], self.island.max() + 1)
        return by_island.sum(block.x[:, 2 * reference])

    def with_jumper_flows(self, network: Network, point: AcPoint) -> AcPoint:
        """`network` may have lost buses, units, and branches that are no jumpers."""
        if not len(point.jumper_flow):
            return point
        at, surplus = self.network.bus.row.searchsorted(network.bus.row), 0j * self.nodes.gain
        surplus[at] = check_point(network, point).mismatch
        return replace(point, jumper_flow=point.jumper_flow + self.nodes.jumper_flows(surplus))
