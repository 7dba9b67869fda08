"""The on/off cone relaxation of a network that must be radial.

A closed branch then feeds one of its ends from the other, and each bus but the supplying ones is
fed by exactly one. So a branch whose direction is unknown is the sum of two **arcs**, each with
its own share of being closed, its own flows and its own cone. An arc delivers at least what lies
behind it draws, which keeps a relaxed loop from sharing its load as a closed one would.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.model.cone.branch_flow import FlowCones
from cycleopf.model.cone.switched import Switched
from cycleopf.network.graph import ROOT, Graph
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective


class _Arcs(NamedTuple):
    """The flows and voltages are those of the branch, so they count from its from end."""

    branch: np.ndarray
    is_forward: np.ndarray  # it feeds the to bus
    share: Affine
    s: Affine
    current: Affine
    u_from: Affine


class Radial(Switched):
    """No loop may consist of branches that stay closed, or lack just one to do so."""

    def __init__(
        self, network: Network, objective: Objective, switch: np.ndarray, n_switches: int
    ) -> None:
        self._graph = graph = Graph(network)
        self._least = _least_draw(network)
        # What all the buses of an island together may feed in.
        giving = np.where(graph.node == ROOT, 0.0, self._least.clip(max=0.0))
        self._most_given = np.array([np.bincount(network.bus.island, -own) for own in giving])
        super().__init__(self._with_falling_voltages(network), objective, switch, n_switches)

        every = np.ones(len(switch), dtype=bool)
        self._tree, self._is_bridge = graph.tree(every), graph.bridges(every)
        direction, is_fed = self._directions()
        known = np.flatnonzero((direction != 0) & ~self._is_bridge)
        own = [part[known] for part in (self.closed, self.s, self.current, self.u_from)]
        both = self._split(np.flatnonzero(direction == 0))
        self._feed_each_bus_once(
            _Arcs(
                np.append(known, both.branch),
                np.append(direction[known] > 0, both.is_forward),
                *map(Affine.stack, zip(own, both[2:], strict=True)),
            ),
            is_fed,
        )

    def _with_falling_voltages(self, network: Network) -> Network:
        """Away from its supply a voltage can only rise by a tap, or by power that flows back."""
        bus, branch = network.bus, network.branch
        impedance = np.array([branch.z.real, branch.z.imag])
        if (impedance < 0).any():
            return network
        island, is_root = bus.island[branch.from_bus], self._graph.node == ROOT
        given = np.where(impedance > 0, self._most_given[:, island], 0.0)
        rise = np.bincount(island, 2 * (impedance * given).sum(axis=0), bus.island.max() + 1)
        by_tap = np.abs(np.log(branch.tap_range)).max(axis=0)
        gain = np.exp(np.bincount(island, by_tap, len(rise)).clip(max=10.0))
        top = (gain * np.sqrt(bus.vmax[is_root].max() ** 2 + rise))[bus.island]
        return replace(network, bus=replace(bus, vmax=np.minimum(bus.vmax, top.clip(min=bus.vmin))))

    def _directions(self) -> tuple[np.ndarray, np.ndarray]:
        """+1 if a branch can only feed its to bus, -1 its from bus, or else 0.

        And a mask of the nodes of which it is known what feeds them.
        """
        one, other = self._graph.ends
        direction = self._is_bridge * np.where(self._tree.parent[other] == one, 1, -1)
        is_fed, before = np.arange(self._graph.n_nodes) == ROOT, -1
        while before != (before := int(np.count_nonzero(direction))):
            is_fed[np.where(direction > 0, other, one)[(direction != 0) & (self.switch < 0)]] = True
            direction = np.where(direction == 0, 1 * is_fed[one] - is_fed[other], direction)
        return direction, is_fed

    def _split(self, at: np.ndarray) -> _Arcs:
        """The arcs forwards, and then those backwards."""
        program, network, twice = self.program, self.network, np.tile(at, 2)
        share, p, q, current, u_from = (program.variables(len(twice)) for _ in range(5))
        scale, z = self.problem.flow_scale[twice], network.branch.z[twice]
        program.nonnegative("switch", share)
        program.second_order("cone", u_from + current, u_from - current, 2 * p, 2 * q)
        self._cones = FlowCones(p, q, current, u_from, self.problem.box.current[twice] / scale)
        self._shares, self._most_u = share, network.from_range[1, twice] ** 2

        own, pair = self.problem.flow_scale, np.tile(np.arange(len(at)), 2)
        wholes = self.closed, self.p / own, self.q / own, self.current / own**2, self.u_from
        for whole, parts in zip(wholes, (share, p, q, current, u_from), strict=True):
            program.zero("arcs", parts.sum_into(pair, len(at)) - whole[at])
        s, current, to_bus = (p + 1j * q) * scale, current * scale**2, network.branch.to_bus[twice]
        self._within(u_from, share, network.from_range[:, twice] ** 2)
        limits = np.array([network.bus.vmin[to_bus], network.bus.vmax[to_bus]]) ** 2
        self._within(_u_to(z, s, current, u_from), share, limits)
        return _Arcs(twice, np.arange(len(twice)) < len(at), share, s, current, u_from)

    def _feed_each_bus_once(self, arcs: _Arcs, is_fed: np.ndarray) -> None:
        program, graph, branch = self.program, self._graph, self.network.branch
        at, forward, backward = arcs.branch, 1.0 * arcs.is_forward, 1.0 - arcs.is_forward
        ends, n = (branch.from_bus[at], branch.to_bus[at]), len(graph.node)
        fed, feeding = np.where(forward, *ends[::-1]), np.where(forward, *ends)
        is_open = ~is_fed[graph.node]  # buses that have a choice
        program.zero("radial", (arcs.share.sum_into(fed, n) - 1.0)[np.flatnonzero(is_open)])

        u_to = _u_to(branch.z[at], arcs.s, arcs.current, arcs.u_from)
        u_fed = u_to * forward + arcs.u_from * (backward * branch.tap[at] ** 2)
        is_plain = is_open.copy()
        is_plain[branch.from_bus[branch.free_tap]] = False
        is_plain &= self.network.bus.vmin < self.network.bus.vmax
        program.zero("fed voltage", (u_fed.sum_into(fed, n) - self.u)[np.flatnonzero(is_plain)])

        at_to = arcs.s - branch.z[at] * arcs.current
        sent, delivered = arcs.s * forward - at_to * backward, at_to * forward - arcs.s * backward
        # Where just two branches of loops meet, one can feed on only if the other feeds the bus.
        on_loops = np.append(branch.from_bus, branch.to_bus)[np.tile(~self._is_bridge, 2)]
        is_link = (np.bincount(on_loops, minlength=n) == 2)[fed]
        leaving = np.flatnonzero(is_open[feeding])
        onwards = np.full((n, 2), -1)  # a bus's first and last arc out
        onwards[feeding[leaving], 0], onwards[feeding[leaving[::-1]], 1] = leaving, leaving[::-1]
        onwards = np.where(at[onwards[fed]] != at[:, None], onwards[fed], -1).max(axis=1)
        passed_on = sent[onwards.clip(min=0)] * (1.0 * (is_link & (onwards >= 0)))
        kept = (delivered - passed_on) / self.problem.flow_scale[at]
        given = np.where(is_link, 0.0, self._most_given[:, self.network.bus.island[fed]])
        least = (self._with_spurs()[:, graph.node[fed]] - given) / self.problem.flow_scale[at]
        for part, own in zip((kept.real, kept.imag), least, strict=True):
            rows = np.flatnonzero(np.isfinite(own) & is_open[fed])
            program.nonnegative("arc flow", part[rows] - arcs.share[rows] * own[rows])

    def _with_spurs(self) -> np.ndarray:
        """The least that each node draws together with all that hangs on it by bridges."""
        tree, graph = self._tree, self._graph
        below = np.zeros((graph.n_nodes, 2))
        below[graph.node] = self._least.T
        own = below.copy()
        for node in tree.order[:0:-1].tolist():
            below[tree.parent[node]] += below[node]
            if self._is_bridge[tree.edge[node]]:
                own[tree.parent[node]] += below[node]
        return own.T

    def flow_cones(self) -> list[FlowCones]:
        return [*super().flow_cones(), self._cones]

    def own_ranges(self) -> list[tuple[Affine, np.ndarray]]:
        from_zero = np.array([[0], [1]])
        own = [(self._shares, from_zero), (self._cones.u, from_zero * self._most_u)]
        return super().own_ranges() + own


def _u_to(z: np.ndarray, s: Affine, current: Affine, u_from: Affine) -> Affine:
    return u_from - 2 * (z.conj() * s).real + np.abs(z) ** 2 * current


def _least_draw(network: Network) -> np.ndarray:
    """The least active and reactive power that each bus takes from the series impedances.

    It is -inf beside a negative impedance, which gives power.
    """
    bus, branch, unit, extra = network.bus, network.branch, network.unit, network.extra
    ends, u = np.append(branch.from_bus, branch.to_bus), np.array([bus.vmin, bus.vmax]) ** 2
    most_u = np.append(network.from_range[1] ** 2, u[1, branch.to_bus])
    charging, least = np.append(branch.y_from, branch.y_to).conj() * most_u, []
    for part, most_output in zip((np.real, np.imag), unit.upper.reshape(2, -1), strict=True):
        power = part(extra.power)
        given = (np.where(power == 0, 0.0, [extra.lower, extra.upper]) * power).max(axis=0)
        own = part(bus.load) + (part(bus.shunt.conj()) * u).min(axis=0)
        if len(bus.voltage_dependent):
            own += part(network.load_changes()).min(axis=1).sum(axis=0)
        own += network.sum_at_buses(ends, part(charging).clip(max=0.0))
        own -= network.sum_at_buses(np.append(unit.bus, extra.bus), np.append(most_output, given))
        own[ends[np.tile(part(branch.z) < 0, 2)]] = -np.inf
        least.append(own)
    return np.array(least)
