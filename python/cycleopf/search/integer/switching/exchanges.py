"""The moves of a radial network: close a tie, and open another branch of the loop that it makes.

If each bus draws a fixed current, an exchange adds to the loop just the current that cancels the
one of the branch that opens. That gives the change of the losses for all exchanges at once, so
thousands of trees can be searched for the few that are worth a solve.
"""

from dataclasses import dataclass

import numpy as np

from cycleopf import tuning
from cycleopf.network.network import Network
from cycleopf.search.integer.candidates import Candidates
from cycleopf.search.integer.switching.trials import Trial
from cycleopf.study.switching import Switching


@dataclass(frozen=True)
class _Tree:
    ties: np.ndarray  # the open edges
    loops: np.ndarray  # ties × edges: ±1 along the loop of each, which runs with its tie
    current: np.ndarray  # periods × edges, times the root of the period's hours

    def exchanged(self, loop: int, edge: int) -> "_Tree":
        ties, loops, along = self.ties.copy(), self.loops.copy(), self.loops[loop]
        along, crossing = along * along[edge], np.flatnonzero(loops[:, edge])
        loops[crossing] -= loops[crossing, edge, None] * along
        ties[loop], loops[loop] = edge, along
        return _Tree(ties, loops, self.current - self.current[:, edge, None] * along)


class Exchanges:
    """On the graph of the period that has most branches."""

    def __init__(
        self, switching: Switching, random: np.random.Generator, candidates: Candidates
    ) -> None:
        self.switching, self.random, self.candidates = switching, random, candidates
        self.graph = graph = switching.graphs[0]
        self.position = switching.positions(graph.network)
        is_always_in = np.all([switching.topology_of(own.network) for own in switching.graphs], 0)
        self._may_move = switching.edges(graph, is_always_in, fixed=False)
        self._is_own = switching.edges(graph, switching.own)
        z = graph.network.branch.z
        self._resistance = np.maximum(z.real, 1e-3 * np.abs(z))
        self._least_losses = 0.0  # of the last search by estimates

    def ranked(self, trial: Trial) -> list[tuple[int, ...]]:
        """The positions that each move changes, the most promising move first."""
        tree = self._tree(trial)
        loop, edge, change = self._moves(tree, trial.closed)
        if trial.dispatch and not trial.excess:
            change = self._priced(trial, tree, loop, edge)
        order = np.argsort(change, kind="stable")
        pairs = self.position[np.array([tree.ties[loop[order]], edge[order]])]
        return list(map(tuple, np.sort(pairs, axis=0).T.tolist()))

    def suggested(self, trial: Trial) -> list[np.ndarray]:
        """The trees of least estimated losses that random kicks and descents find."""
        tree = self._descended(self._tree(trial), trial.closed)
        found = {frozenset(tree.ties.tolist()): (losses := self._losses(tree))}
        until = self.candidates.work + tuning.ESTIMATE_WORK
        for _ in range(tuning.KICKS_A_TIE * len(tree.ties)):
            if self.candidates.is_spent or self.candidates.work > until:
                break
            other = self._descended(self._kicked(tree, trial.closed), trial.closed)
            found[frozenset(other.ties.tolist())] = own = self._losses(other)
            if own < losses * (1 + tuning.ACCEPTED_RISE * self.random.random()):
                tree, losses = other, own
        best = sorted(found, key=found.__getitem__)[: tuning.SUGGESTED_TREES]
        self._least_losses = found[best[0]]
        return [self._topology(np.array([*ties], dtype=int), trial.closed) for ties in best]

    def kicks(self, trial: Trial) -> int:
        """How many may fail in a row. Few will do unless limits overrule the estimated losses."""
        most = (1 + tuning.ACCEPTED_RISE) * self._least_losses
        is_misled = trial.excess or self._losses(self._tree(trial)) > most
        return tuning.FAILED_KICKS if is_misled else 0

    def kick(self, trial: Trial, count: int) -> np.ndarray:
        return self._topology(self._kicked(self._tree(trial), trial.closed).ties, trial.closed)

    def _topology(self, ties: np.ndarray, like: np.ndarray) -> np.ndarray:
        closed = like.copy()
        closed[self.position[self._may_move]] = True
        closed[self.position[ties]] = False
        return closed

    def _losses(self, tree: _Tree) -> float:
        return float((np.abs(tree.current) ** 2).sum(axis=0) @ self._resistance)

    def _moves(self, tree: _Tree, like: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The loop and the edge of each allowed exchange, and what it adds to the losses."""
        self.candidates.work += tuning.EXCHANGE_WORK * (1 + tree.loops.size / 1e4)
        loop, edge = np.nonzero(tree.loops)
        sign, resistance, tie = tree.loops[loop, edge], self._resistance[edge], tree.ties[loop]
        along, firsts = tree.current[:, edge] * sign, np.flatnonzero(np.diff(loop, prepend=-1))
        drop = np.add.reduceat(along * resistance, firsts, axis=1)[:, loop]
        around = np.bincount(loop, resistance)[loop]
        change = (along.conj() * (around * along - 2 * drop)).real.sum(axis=0)
        is_allowed = self._may_move[edge] & (edge != tie)
        if self.switching.most < len(like):
            left = self.switching.most - self.switching.changes(self._topology(tree.ties, like))
            is_allowed &= 2 * (1 * self._is_own[edge] - self._is_own[tie]) <= left
        return loop[is_allowed], edge[is_allowed], change[is_allowed]

    def _descended(self, tree: _Tree, like: np.ndarray) -> _Tree:
        least = 1e-9 * self._losses(tree)
        while not self.candidates.run.expired:
            loop, edge, change = self._moves(tree, like)
            if not change.min(initial=0.0) < -least:
                break
            tree = tree.exchanged(loop[change.argmin()], edge[change.argmin()])
        return tree

    def _kicked(self, tree: _Tree, like: np.ndarray) -> _Tree:
        for _ in range(self.random.integers(2, 2 + tuning.KICK_SIZE)):
            loop, edge, _ = self._moves(tree, like)
            if len(loop):
                k = self.random.integers(len(loop))
                tree = tree.exchanged(loop[k], edge[k])
        return tree

    def _tree(self, trial: Trial) -> _Tree:
        graph, is_closed = self.graph, self.switching.edges(self.graph, trial.closed)
        tree, ties = graph.tree(is_closed), np.flatnonzero(~is_closed & self._may_move)
        downwards = np.where(graph.ends[1, tree.edge] == np.arange(graph.n_nodes), 1, -1)
        loops = np.zeros((len(ties), len(is_closed)), dtype=np.int8)
        for loop, tie in zip(loops, ties.tolist(), strict=True):
            up, down = tree.path(graph.ends[1, tie], graph.ends[0, tie])
            loop[tie], loop[tree.edge[up]], loop[tree.edge[down]] = (
                1,
                -downwards[up],
                downwards[down],
            )

        network, found = self.switching.whole.network, trial.dispatch
        drawn = network.bus.load
        if found:
            network, branch = found.network, found.network.branch
            flows = (found.flows * (branch.row >= 0)).ravel()
            drawn = -network.sum_at_buses(np.append(branch.from_bus, branch.to_bus), flows)
            drawn = drawn / found.point.vm.clip(min=0.5)
        below = np.zeros((graph.n_nodes, len(network.hours)), dtype=complex)
        np.add.at(below, graph.node, self._by_period(network, drawn).T * np.sqrt(network.hours))
        for node in tree.order[:0:-1].tolist():
            below[tree.parent[node]] += below[node]
        current, fed = np.zeros((len(network.hours), len(is_closed)), dtype=complex), tree.order[1:]
        current[:, tree.edge[fed]] = below[fed].T * downwards[fed]
        return _Tree(ties, loops, current)

    def _by_period(self, network: Network, values: np.ndarray) -> np.ndarray:
        """Values of a study's buses, as periods × the buses of the graph."""
        table = np.zeros((len(network.hours), len(self.switching.case.bus) + 1), dtype=complex)
        table[network.bus.state, network.bus.row] = values
        return table[:, self.graph.network.bus.row]

    def _priced(self, trial: Trial, tree: _Tree, loop: np.ndarray, edge: np.ndarray) -> np.ndarray:
        """The cost of exchanges by the prices at the tie, which also know the binding limits."""
        assert trial.dispatch is not None
        network, branch, tie = trial.dispatch.network, self.graph.network.branch, tree.ties[loop]
        root = np.sqrt(network.hours)[:, None]
        price = self._by_period(network, trial.dispatch.price)
        moved = -tree.current[:, edge] * tree.loops[loop, edge] / root
        across = price[:, branch.from_bus[tie]] - price[:, branch.to_bus[tie]]
        objective = self.switching.whole.objective
        of_losses = np.abs(price.real).mean(axis=1, keepdims=True)
        of_losses = of_losses + objective.loss * objective.scale * root**2
        around = (np.abs(tree.loops) @ self._resistance)[loop]
        return ((across.conj() * moved).real + of_losses * around * np.abs(moved) ** 2).sum(axis=0)
