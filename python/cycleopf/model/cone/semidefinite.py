"""The SOC relaxation with semidefinite blocks of voltage products, and cuts on the currents.

A block of the products V_i conj(V_j) has all its entries near 1, and what matters is in their
fifth to tenth digit, so a solver stalls on it. Each block is therefore written in another
basis, which leaves it just as semidefinite: one voltage, and the scaled voltage differences
along a tree of short links. Voltages are first divided by those of a nearby operating point,
which takes out taps and phase shifts. A chord becomes a branch that carries no power.
A branch whose tap or shift is free ties no two voltages, so no block is built on it.
"""

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.model.cone.blocks import Blocks
from cycleopf.model.cone.branch_flow import BranchFlow, FlowCones
from cycleopf.model.cone.problem import ConeProblem

_SHORTEST_LINK = 1e-4


class Semidefinite(BranchFlow):
    """Ṽ is V over `centre`. A link, which is a leading branch or a chord from i to j, has
    `reach` = Ṽ_i conj(Ṽ_i − Ṽ_j) and `spread` = |Ṽ_i − Ṽ_j|².
    """

    def __init__(self, problem: ConeProblem, blocks: Blocks, centre: np.ndarray) -> None:
        super().__init__(problem)
        branch = self.network.branch
        self.centre = centre
        self.level = self.u / np.abs(centre) ** 2
        self.leaders = np.unique(branch.leader[~branch.is_free])
        self.jumper_links = np.flatnonzero(branch.z[self.leaders] == 0)
        self.chords = np.array(blocks.chords, dtype=np.int64).reshape(-1, 3).T
        first = np.concatenate([branch.from_bus[self.leaders], self.chords[0]])
        second = np.concatenate([branch.to_bus[self.leaders], self.chords[1]])
        keys = np.concatenate([first, second]) * len(centre) + np.concatenate([second, first])
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

        # Ṽ_from − Ṽ_to = self.offset · V' + self.gain · I, with V' the voltage behind the tap.
        ratio = branch.tap * np.exp(1j * branch.shift)
        self.offset = ratio / centre[branch.from_bus] - 1 / centre[branch.to_bus]
        self.gain = branch.z / centre[branch.to_bus]
        length = self._along_links(np.abs(self.offset) + np.abs(self.gain) * problem.flow_scale)
        self.length = np.clip(length, _SHORTEST_LINK, 1.0)
        reach, spread = self._link_products(ratio)
        # Each link forwards, each backwards, and last a bus with itself.
        nothing = Affine.fixed(np.zeros(1))
        self.reach = Affine.stack([reach, spread - reach, nothing])
        self.spread = Affine.stack([spread, spread, nothing])
        self.bus_sets = blocks.by_size()
        for buses in self.bus_sets:
            self._require_semidefinite(buses)
        self._cut_currents()

    def link(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """The positions in `reach` and `spread` of the links from buses i to buses j."""
        found = np.searchsorted(self._keys, i * len(self.centre) + j).clip(max=len(self._keys) - 1)
        return np.where(i == j, len(self._keys), self._order[found])

    def _along_links(self, per_branch: np.ndarray) -> np.ndarray:
        """A length for each link: a chord's is the sum over the path that it spans."""
        a, b, hub = self.chords
        n_links = len(self._keys) // 2
        lengths = per_branch[self.leaders].tolist()
        for one, other in zip(
            self.link(hub, a) % n_links, self.link(hub, b) % n_links, strict=True
        ):
            lengths.append(lengths[one] + lengths[other])
        return np.array(lengths)

    def _link_products(self, ratio: np.ndarray) -> tuple[Affine, Affine]:
        program, offset, gain = self.program, self.offset, self.gain
        own = ratio / self.centre[self.network.branch.from_bus]
        reach = own * (offset.conj() * self.u_from + gain.conj() * self.s)
        spread = np.abs(offset) ** 2 * self.u_from + np.abs(gain) ** 2 * self.current
        spread += 2 * (offset * gain.conj() * self.s).real

        length = self.length[len(self.leaders) :]
        self.chord_p, self.chord_q, self.chord_l = (
            program.variables(len(length)) for _ in range(3)
        )
        chord_reach = length * (self.chord_p + 1j * self.chord_q)
        chord_spread = length**2 * self.chord_l
        drop = self.level[self.chords[0]] - self.level[self.chords[1]]
        program.zero("chord drop", drop - 2 * chord_reach.real + chord_spread)
        return (
            Affine.stack([reach[self.leaders], chord_reach]),
            Affine.stack([spread[self.leaders], chord_spread]),
        )

    def _require_semidefinite(self, buses: np.ndarray) -> None:
        count, size = buses.shape
        lengths = np.concatenate([self.length, self.length, [np.inf]])
        tail, head = _spanning_trees(lengths[self.link(buses[:, :, None], buses[:, None, :])])
        tail, head = (np.take_along_axis(buses, end, axis=1) for end in (tail, head))
        root, scale = tail[:, :1], 1 / lengths[self.link(tail, head)]

        # The Hermitian matrix of the products of Ṽ_root and the (Ṽ_tail − Ṽ_head) · scale.
        border = (
            self.reach[self.link(root, head).ravel()] - self.reach[self.link(root, tail).ravel()]
        )
        row, column = np.triu_indices(size - 1)
        crossed = self.spread / 2 + 1j * self.reach.imag
        inner = Affine.fixed(np.zeros(count * len(row)))
        for left, right, sign in (
            (tail, head, 1),
            (head, tail, 1),
            (tail, tail, -1),
            (head, head, -1),
        ):
            inner += sign * crossed[self.link(left[:, row], right[:, column]).ravel()]
        # Across a jumper the difference is exactly zero, which would leave the cone no interior.
        across_jumper = np.isin(self.link(tail, head) % len(self.length), self.jumper_links)
        allowance = 1e-6 * (across_jumper[:, row] & (row == column)).ravel()
        entries = Affine.stack([
            self.level[root.ravel()],
            border * scale.ravel(),
            inner * (scale[:, row] * scale[:, column]).ravel() + allowance,
        ])  # fmt: skip
        place = np.zeros((count, size, size), dtype=np.int64)
        place[:, 0, 0] = np.arange(count)
        place[:, 0, 1:] = count + np.arange(len(border)).reshape(count, -1)
        place[:, row + 1, column + 1] = (
            count + len(border) + np.arange(len(inner)).reshape(count, -1)
        )

        # Its real form [Re, −Im; Im, Re], as an upper triangle by columns.
        column, row = np.tril_indices(2 * size)
        i, j = row % size, column % size
        part = np.where((row < size) & (column >= size), 1j * np.sign(j - i), 1.0)
        weight = np.tile(part * np.where(row == column, 1.0, 2**0.5), count)
        triangle = (entries[place[:, np.minimum(i, j), np.maximum(i, j)].ravel()] * weight).real
        self.program.add("block", "semidefinite", triangle, len(row))

    def _cut_currents(self) -> None:
        """|I|² ≤ (rating + overload)² / u at each end.

        1/u lies below its chord over the voltage range, and overload² below its own.
        """
        network, bus, branch = self.network, self.network.bus, self.network.branch
        most = np.append(self.problem.box.extra[1], 0.0)[network.overload]
        overload = Affine.stack([self.extra, Affine.fixed(np.zeros(1))])[
            network.overload % (len(self.extra) + 1)
        ]
        is_limited = np.isfinite(branch.rating + most) & branch.limits("apparent")
        is_limited &= branch.tap_range[0] == branch.tap_range[1]
        for end, squared in zip((branch.from_bus, branch.to_bus), self.end_currents(), strict=True):
            at = np.flatnonzero(is_limited & (bus.vmin[end] > 0))
            low, high, rating = bus.vmin[end[at]] ** 2, bus.vmax[end[at]] ** 2, branch.rating[at]
            chord = (low + high - self.u[end[at]]) / (low * high)
            more = overload[at] * ((2 * rating + most[at]) / low)
            self.program.nonnegative("current cut", chord + (more - squared[at]) / rating**2)

    def flow_cones(self) -> list[FlowCones]:
        bus, branch, box = self.network.bus, self.network.branch, self.problem.box
        through = np.abs(self.gain) * np.where(self.gain == 0, 0.0, box.current)
        widest = self._along_links(
            np.abs(self.offset) * bus.vmax[branch.from_bus] / branch.tap + through
        )
        top = bus.vmax / np.abs(self.centre)
        chords = slice(len(self.leaders), None)
        most = (
            np.minimum(widest[chords], top[self.chords[0]] + top[self.chords[1]])
            / self.length[chords]
        )
        own = FlowCones(self.chord_p, self.chord_q, self.chord_l, self.level[self.chords[0]], most)
        return [*super().flow_cones(), own]

    def rank_ratio(self, x: np.ndarray) -> float:
        """The largest ratio of second to first eigenvalue among the blocks and the branches."""
        branch, level, reach = self.network.branch, self.level.at(x), self.reach.at(x)
        pairs = np.column_stack([branch.from_bus, branch.to_bus])[self.leaders]
        worst = 0.0
        for buses in (pairs, *self.bus_sets):
            centre = self.centre[buses]
            products = (
                level[buses][:, :, None] - reach[self.link(buses[:, :, None], buses[:, None, :])]
            )
            eigenvalues = np.linalg.eigvalsh(
                products * centre[:, :, None] * centre.conj()[:, None, :]
            )
            worst = (eigenvalues[:, -2] / eigenvalues[:, -1]).max(initial=worst)
        return float(worst)


def _spanning_trees(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each edge of every block's shortest tree, grown from its shortest link."""
    count, size, _ = lengths.shape
    blocks, inside = np.arange(count), np.zeros((count, size), dtype=bool)
    inside[blocks, lengths.min(axis=2).argmin(axis=1)] = True
    edges = []
    for _ in range(size - 1):
        leaving = np.where(inside[:, :, None] & ~inside[:, None, :], lengths, np.inf)
        edges.append(np.divmod(leaving.reshape(count, -1).argmin(axis=1), size))
        inside[blocks, edges[-1][1]] = True
    tail, head = np.transpose(edges, (1, 2, 0))
    return tail, head
