"""Which topologies `switch`, `max_switches` and `radial` allow, and the study of each.

A **topology** is a mask over the switchable branches, true where one is closed. In each period it
must connect every bus that any topology could connect to a reference bus.
"""

from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import replace
from math import comb
from typing import NamedTuple

import numpy as np

from cycleopf.case import Case
from cycleopf.case.loading import load_without
from cycleopf.errors import CaseError, listing
from cycleopf.network.graph import Graph, supplying_buses
from cycleopf.network.network import Network
from cycleopf.study.options import Options
from cycleopf.study.study import Study

_NAMED = 12
_ENDLESS_CHOICES = 40


class Topologies(NamedTuple):
    """All those in which the branches of `closed` are closed, and at most the `undecided` too."""

    closed: np.ndarray
    undecided: np.ndarray

    def decided(self, at: np.ndarray | int, is_closed: bool) -> "Topologies":
        closed, undecided = self.closed.copy(), self.undecided.copy()
        closed[at], undecided[at] = is_closed, False
        return Topologies(closed, undecided)


def listed_branches(case: Case, options: Options) -> np.ndarray:
    """Mask of the rows that `switch` names."""
    if not isinstance(options.switch, list):
        return np.full(len(case.branch), bool(options.switch))
    labels = set(case.branch.index.tolist())
    if missing := [row for row in options.switch if row not in labels]:
        known = f"from {min(labels)} to {max(labels)}" if labels else "none"
        raise CaseError(
            f"{case.name}: switch names branch {listing(map(repr, missing), _NAMED)}, but the "
            f"branch table has no such row. Its rows are {known}."
        )
    return case.branch.index.isin(options.switch)


def with_ties_closed(case: Case, options: Options) -> Case:
    """The case from which periods are made, so that a branch which is out in one has an outage."""
    if not options.switch:
        return case
    ties = np.flatnonzero(listed_branches(case, options) & (case.branch["status"].to_numpy() == 0))
    if not len(ties):
        return case
    closed = _with_status(case, ties, True)
    load_without(closed, ["commit"])  # some of a branch's data is only checked if it is in service
    return closed


def still_switchable(
    case: Case, switch: bool | list[Hashable], out: Sequence[int]
) -> list[Hashable]:
    """The option `switch` without the branches at these positions, which must stay out."""
    lost = case.branch.index[list(out)].tolist()
    listed = switch if isinstance(switch, list) else case.branch.index.tolist()
    if not (left := [row for row in listed if row not in lost]):
        raise CaseError(f"{case.name}: every branch that switch lists is out.")
    return left


def _with_status(case: Case, rows: np.ndarray, is_closed: np.ndarray | bool) -> Case:
    """It shares all other tables with `case`."""
    status, changed = case.branch["status"].to_numpy(copy=True), copy(case)
    status[rows] = is_closed
    changed.branch = case.branch.copy(deep=False)
    changed.branch["status"] = status
    return changed


def _layout(network: Network) -> tuple[bytes, ...]:
    parts = network.bus.row, network.branch.row, supplying_buses(network)
    return tuple(part.tobytes() for part in parts)


class Switching:
    """`whole` is the study with every switchable branch closed, and `rows` are their positions."""

    def __init__(self, study: Study) -> None:
        self.case, options = study.case, study.options
        listed = np.flatnonzero(listed_branches(self.case, options))
        cases = study.cases if study.names is not None else [with_ties_closed(self.case, options)]
        fixed = replace(options, switch=None, max_switches=None, radial=False)
        self.whole = replace(study, options=fixed).with_cases(cases)

        # One for each pattern of outages among the periods.
        graphs = {_layout(own): Graph(own) for own in self.whole.bare}
        self.graphs = sorted(graphs.values(), key=lambda graph: -len(graph.network.branch))
        self.rows = np.intersect1d(listed, np.concatenate([n.branch.row for n in self.whole.bare]))
        self.idle = np.setdiff1d(listed, self.rows)  # they touch nothing that can be energised
        self._status = self.case.branch["status"].to_numpy() > 0
        self.own = self._status[self.rows]
        self.every = Topologies(np.zeros_like(self.own), np.ones_like(self.own))
        self.is_radial = options.radial
        self.most = len(self.rows) if options.max_switches is None else options.max_switches
        self._position = np.full(len(self.case.branch) + 1, -1)
        self._position[self.rows] = np.arange(len(self.rows))

    @property
    def keeps_islands(self) -> bool:
        """Whether no topology can part one reference bus from another."""
        return all(len(supplying_buses(n)) == len(n.first_references) for n in self.whole.bare)

    def positions(self, network: Network) -> np.ndarray:
        """For each branch, its position in a topology, or -1 if it cannot be switched."""
        return self._position[network.branch.row]

    def edges(self, graph: Graph, mask: np.ndarray, fixed: bool = True) -> np.ndarray:
        """A mask of switchable branches as one of edges, with `fixed` for all the others."""
        return np.append(mask, fixed)[self.positions(graph.network)]

    def topology_of(self, network: Network) -> np.ndarray:
        return np.isin(self.rows, network.branch.row)

    def study_of(self, closed: np.ndarray, like: Study | None = None) -> Study:
        """`like` may be a candidate that has other choices fixed, such as who is on."""
        like, cases = like or self.whole, []
        rows = np.append(self.rows, self.idle)
        for case, whole in zip(like.cases, self.whole.cases, strict=True):
            is_available = whole.branch["status"].to_numpy()[rows] > 0
            status = np.append(closed, self._status[self.idle]) & is_available
            cases.append(_with_status(case, rows, status))
        return like.with_cases(cases)

    def changes(self, closed: np.ndarray) -> int:
        return int(np.count_nonzero(closed != self.own))

    def allows(self, closed: np.ndarray) -> bool:
        def suits(graph: Graph) -> bool:
            edges = self.edges(graph, closed)
            has_loops = np.count_nonzero(edges) >= graph.n_nodes
            return not ((self.is_radial and has_loops) or graph.components(edges).any())

        return self.changes(closed) <= self.most and all(map(suits, self.graphs))

    def nearest(self, wanted: np.ndarray) -> np.ndarray:
        """A topology near these shares of being closed. `allows` has yet to judge it."""
        closed = (wanted > 0.5) & (not self.is_radial)
        is_settled = np.zeros(len(closed), dtype=bool)
        in_graphs = sum(self.topology_of(graph.network).astype(int) for graph in self.graphs)
        for graph in self.graphs:
            at = self.positions(graph.network)
            keys = [np.append(key, 0)[at] for key in (-1.0 * wanted, -in_graphs, ~closed)]
            order = np.lexsort([*keys, at >= 0])
            taken = at[graph.forest(order[self.edges(graph, closed | ~is_settled)[order]])]
            closed[taken[taken >= 0]] = True
            is_settled[at[at >= 0]] = self.is_radial
        return closed

    def narrowed(self, topologies: Topologies) -> Topologies | None:
        """With the decisions that follow from the rules, or None if they allow no topology."""
        (closed, undecided), before = (mask.copy() for mask in topologies), -1
        while before != (before := int(np.count_nonzero(undecided))):
            if (left := self.switches_left(Topologies(closed, undecided))) < 0:
                return None
            if left == 0:
                closed, undecided = closed | (undecided & self.own), np.zeros_like(undecided)
            for graph in self.graphs:
                at, possible = self.positions(graph.network), self.edges(graph, closed | undecided)
                if graph.components(possible).any():
                    return None
                needed = at[graph.bridges(possible) & (at >= 0)]
                closed[needed], undecided[needed] = True, False
                if self.is_radial:
                    label = graph.components(edges := self.edges(graph, closed))
                    if np.count_nonzero(edges) + label.max() >= graph.n_nodes:
                        return None
                    undecided[at[np.equal(*label[graph.ends]) & (at >= 0)]] = False
        return Topologies(closed, undecided)

    def count(self, topologies: Topologies) -> int:
        """At most so many of them are allowed, unless that is beyond all enumeration."""
        (closed, undecided), graph = topologies, self.graphs[0]
        size = int(np.count_nonzero(undecided))
        loops = int(np.count_nonzero(self.edges(graph, closed | undecided))) - graph.n_nodes + 1
        most = min(loops, self.switches_left(topologies), _ENDLESS_CHOICES)
        return sum(comb(size, k) for k in range(most + 1))

    def switches_left(self, topologies: Topologies) -> int:
        closed, undecided = topologies
        return self.most - int(np.count_nonzero((closed != self.own) & ~undecided))
