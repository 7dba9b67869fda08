"""The balances of a power flow and their Jacobian, for a block of states of one network.

A state's x is the angle and the magnitude of each node in turn. The angle of a reference is known,
so its place holds Δ, the active power that the units make up. The equations are each node's active
and reactive balance, except that a node that holds its voltage has that for its second.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.sparse import bsr_array, csr_array, diags_array

from cycleopf.algebra.affine import sum_by
from cycleopf.network.check import AcPoint, check_point
from cycleopf.network.network import Network
from cycleopf.powerflow.nodes import Nodes
from cycleopf.powerflow.set_points import SetPoints
from cycleopf.powerflow.sharing import Groups, reactive_outputs, within_limits

HELD, AT_UPPER, AT_LOWER = 0, 1, -1
_TOLERANCE = 1e-8  # per unit, as in MATPOWER
_ROUNDING = 2e-15  # of a balance, per unit of admittance


@dataclass
class Block:
    """A line for each state. Units that are out have no output and no share."""

    x: np.ndarray
    lost: np.ndarray  # positions of branches, padded with -1
    is_dead: np.ndarray  # per node: it is cut off, so its voltage stays and its balances go
    # Per unit:
    fixed: np.ndarray  # the complex set point, without the reactive part of one that regulates
    share: np.ndarray
    regulates: np.ndarray
    # Per regulated node:
    side: np.ndarray  # HELD, or the reactive limit that it is at
    target: np.ndarray  # the voltage to hold
    lower: np.ndarray  # on the reactive output
    upper: np.ndarray
    reactive: np.ndarray  # the output that x calls for, as of the last residual

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, at: np.ndarray) -> "Block":
        return Block(*(getattr(self, field.name)[at] for field in fields(self)))


class FlowEquations:
    """Of a bare network in which every island has a unit with a share."""

    def __init__(self, network: Network, set_points: SetPoints) -> None:
        self.network, self.set_points = network, set_points
        bus, branch, unit = network.bus, network.branch, network.unit
        self.nodes = nodes = Nodes(network, set_points.point)
        n, own = len(nodes), nodes.of_bus
        # One more branch, without admittance, is what -1 stands for.
        self.ends = np.vstack([own[np.array([branch.from_bus, branch.to_bus]).T], [0, 0]])
        terms = nodes.branch_admittances(network, set_points.point)
        self.branch_y = np.concatenate([terms, np.zeros((1, 2, 2))])
        row, column = np.append(self.ends.repeat(2, 1), own), np.append(np.tile(self.ends, 2), own)
        values = np.append(self.branch_y, bus.shunt * nodes.gain**2)
        self.y = csr_array((values, (row, column)), (n, n))
        self._load = sum_by(own, bus.load, n)
        self.stiffness = np.abs(self.y.diagonal()).clip(min=1.0)  # weighs a voltage like a power
        self._per_tolerance = 1 / np.maximum(_TOLERANCE, _ROUNDING * self.stiffness).repeat(2)

        self.unit_node = own[unit.bus]
        self._fed, at = np.unique(self.unit_node, return_inverse=True)
        self._by_node = Groups(at, len(self._fed))
        self.regulated = np.unique(self.unit_node[~np.isnan(set_points.voltage)])
        at = self.regulated.searchsorted(self.unit_node).clip(max=len(self.regulated) - 1)
        self.by_regulated = Groups(at, len(self.regulated))  # only for the units that regulate
        self.island = bus.island[nodes.lead]
        self._by_slack = Groups(self._slacks(), len(nodes.reference))

    def _slacks(self) -> np.ndarray:
        """For each unit, its Δ: that of its own node if that is a reference, else its island's."""
        reference = self.nodes.reference
        slack = np.unique(self.island[reference], return_index=True)[1][self.island]
        slack[reference] = np.arange(len(reference))
        return slack[self.unit_node]

    def block(
        self, voltage: np.ndarray, share: np.ndarray, working: np.ndarray, lost: np.ndarray
    ) -> Block:
        """States at the set points. The first three have a line of units for each."""
        nodes, unit, point = self.nodes, self.network.unit, self.set_points.point
        (p, q), regulates = point.output.reshape(2, -1), working & ~np.isnan(voltage)
        lower, upper = (side[len(unit) :] for side in (unit.lower, unit.upper))
        kept_q = q.clip(lower, upper) if self.set_points.q_limits else q
        fixed = working * (p + 1j * np.where(regulates, 0.0, kept_q))
        lower, upper, reactive = (
            self.by_regulated.sum(np.where(regulates, values, 0.0)) for values in (lower, upper, q)
        )
        state, at = regulates.nonzero()  # as in MATPOWER, the last unit of a node has its way
        target = np.full(lower.shape, np.nan)
        held = voltage[state, at] / nodes.gain[unit.bus[at]]
        target[state, self.by_regulated.of_unit[at]] = held

        va, vm = point.va[nodes.lead], point.vm[nodes.lead]
        first = np.unique(self.island[nodes.reference], return_index=True)[1]
        va = va + (nodes.reference_angle - va[nodes.reference])[first][self.island]
        x = np.tile(np.array([va, vm]).T.ravel(), (len(lost), 1))
        x[:, 2 * nodes.reference] = self._by_slack.sum(~working * p)
        total = self._by_slack.spread(share)
        side = np.where(np.isnan(target), AT_UPPER, HELD)
        share = share / np.where(total > 0, total, 1.0)
        is_dead = np.zeros((len(lost), len(nodes)), dtype=bool)
        return Block(
            x, lost, is_dead, fixed, share, regulates, side, target, lower, upper, reactive
        )

    def intact(self, share: np.ndarray | None = None) -> Block:
        given, working = self.set_points, np.ones((1, len(self.network.unit)), dtype=bool)
        share = given.share if share is None else share
        return self.block(given.voltage[None], share[None], working, np.zeros((1, 0), int))

    def hold(self, block: Block) -> None:
        """Put the voltages that are held at their targets."""
        at = 2 * self.regulated + 1
        block.x[:, at] = np.where(block.side == HELD, block.target, block.x[:, at])

    def polar(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        va = x[..., ::2].copy()
        va[..., self.nodes.reference] = self.nodes.reference_angle
        return x[..., 1::2], va

    def at_buses(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (vm, va), nodes = self.polar(x), self.nodes
        return vm[..., nodes.of_bus] * nodes.gain, va[..., nodes.of_bus] + nodes.turn

    def phasors(self, x: np.ndarray) -> np.ndarray:
        (vm, va), voltage = self.polar(x), np.empty(x.shape)
        np.multiply(np.cos(va), vm, out=voltage[..., ::2])
        np.multiply(np.sin(va), vm, out=voltage[..., 1::2])
        return voltage.view(complex)

    def response(self, block: Block, more: float = 0.0) -> np.ndarray:
        """How far each unit's active output moves, at Δ + `more`."""
        unit, share = self.network.unit, block.share
        delta = block.x[:, 2 * self.nodes.reference][:, self._by_slack.of_unit] + more
        if self.set_points.saturates:
            p = block.fixed.real
            headroom = np.where(delta > 0, unit.pmax - p, p - unit.pmin).clip(min=0.0)
            move = np.sign(delta) * within_limits(self._by_slack, np.abs(delta), share, headroom)
        else:
            move = share * delta
        if len(sending := unit.dc_from):
            sent, received, kept = move[:, sending], move[:, unit.dc_to], 1 - unit.dc_loss[1]
            move[:, sending], move[:, unit.dc_to] = sent - received / kept, received - sent * kept
        return move

    def residual(self, block: Block) -> np.ndarray:
        """What leaves each node, less what it is given. This also sets `block.reactive`."""
        voltage = self.phasors(block.x)
        power = np.ascontiguousarray((self.y @ voltage.T).T)
        if block.lost.size:
            ends = np.arange(len(block))[:, None, None], self.ends[block.lost]
            lost = np.einsum("klij,klj->kli", self.branch_y[block.lost], voltage[ends])
            np.subtract.at(power, ends, lost)
        np.conjugate(power, out=power)
        power *= voltage
        power += self._load
        power[:, self._fed] -= self._by_node.sum(block.fixed + self.response(block))

        residual, at = power.view(float), 2 * self.regulated + 1
        block.reactive = residual[:, at]
        off_target = (block.x[:, at] - block.target) * self.stiffness[self.regulated]
        limit = np.where(block.side == AT_UPPER, block.upper, block.lower)
        residual[:, at] = np.where(block.side == HELD, off_target, block.reactive - limit)
        power[block.is_dead] = 0.0
        return residual

    def error(self, residual: np.ndarray) -> np.ndarray:
        """For each state, its worst equation in multiples of the tolerance."""
        return (np.abs(residual) * self._per_tolerance).max(axis=-1)

    def slopes(self, block: Block) -> csr_array:
        """Of all balances, for the first state and with no branch lost."""
        slopes = power_slopes(self.y, self.phasors(block.x[0]))
        slopes.data[self.is_delta(slopes.indices)] = 0.0
        share = block.share[0]
        if self.set_points.saturates:
            marginal = (self.response(block, 1e-6) - self.response(block))[0] / 1e-6
            share = np.where(share > 0, marginal, 0.0)
        at = share.nonzero()[0]
        place = 2 * self.unit_node[at], 2 * self.nodes.reference[self._by_slack.of_unit[at]]
        return slopes - csr_array((share[at], place), slopes.shape)

    def is_delta(self, columns: np.ndarray) -> np.ndarray:
        return (columns >= 2 * self.nodes.reference[0]) & (columns % 2 == 0)

    def held_rows(self, block: Block) -> np.ndarray:
        """Mask over states × equations of those that hold a voltage, or a dead node's angle."""
        is_held = block.is_dead.repeat(2, axis=1)
        is_held[:, 2 * self.regulated + 1] |= block.side == HELD
        return is_held

    def jacobian_rows(self, slopes: csr_array, rows: np.ndarray, is_held: np.ndarray) -> csr_array:
        """From the slopes of the balances `rows`, and a mask of those that hold a voltage."""
        at = is_held.nonzero()[0]
        holding = csr_array((self.stiffness[rows[at] // 2], (at, rows[at])), slopes.shape)
        return diags_array(1.0 - is_held) @ slopes + holding

    def jacobian(self, block: Block) -> csr_array:
        rows = np.arange(block.x.shape[1])
        return self.jacobian_rows(self.slopes(block), rows, self.held_rows(block)[0])

    def points(self, block: Block) -> list[AcPoint]:
        """With 0 for the units that are out, and the jumpers' flows still as they were given."""
        unit, given = self.network.unit, self.set_points
        p, q = block.fixed.real + self.response(block), block.fixed.imag.copy()
        state, at = block.regulates.nonzero()
        node = state * len(self.regulated) + self.by_regulated.of_unit[at]
        limit = np.where(block.side == AT_UPPER, block.upper, block.lower)
        total = np.where(block.side == HELD, block.reactive, limit).ravel()[node]
        limits = np.array([unit.lower[len(unit) + at], unit.upper[len(unit) + at]])
        start = given.point.output[len(unit) + at] if given.keeps_split else None
        q[state, at] = reactive_outputs(node, total, limits, start)
        lines = zip(*self.at_buses(block.x), np.hstack([p, q]), strict=True)
        return [replace(given.point, vm=vm, va=va, output=output) for vm, va, output in lines]

    def deltas(self, block: Block) -> np.ndarray:
        """States × islands."""
        reference = self.nodes.reference
        by_island = Groups(self.island[reference], self.island.max() + 1)
        return by_island.sum(block.x[:, 2 * reference])

    def limited(self, block: Block) -> np.ndarray:
        """Mask over states × units of those that have given up their voltage."""
        return block.regulates & (block.side != HELD)[:, self.by_regulated.of_unit]

    def with_jumper_flows(self, network: Network, point: AcPoint) -> AcPoint:
        """`network` may have lost units, and branches that are no jumpers."""
        if not len(point.jumper_flow):
            return point
        change = self.nodes.jumper_flows(check_point(network, point).mismatch)
        return replace(point, jumper_flow=point.jumper_flow + change)


def power_slopes(y: csr_array, voltage: np.ndarray) -> csr_array:
    """Of the powers V conj(y V), by angles and magnitudes. `y` stores its whole diagonal."""
    row, column, vm = np.arange(len(voltage)).repeat(np.diff(y.indptr)), y.indices, np.abs(voltage)
    terms, power = voltage[row] * (y.data * voltage[column]).conj(), voltage * (y @ voltage).conj()
    slopes = np.array([-1j * terms, terms / vm[column]]).T
    slopes[row == column] += np.array([1j * power, power / vm]).T
    blocks = np.stack([slopes.real, slopes.imag], axis=1)
    return bsr_array((blocks, column, y.indptr), (2 * len(voltage),) * 2).tocsr()
