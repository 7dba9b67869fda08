"""The first topology that the rules allow, or the reason why there is none.

The greedy choice takes the fewest switches if all periods have the same outages. Otherwise that is
a set-cover problem, and a depth-first search decides before anything is refused.
"""

from copy import copy

import numpy as np

from cycleopf.errors import CaseError, buses_named, counted, listing
from cycleopf.study.switching import Switching, Topologies

_NAMED = 12
_MOST_GRAPHS = 5_000  # that the search may look at, which takes some seconds


def first_topology(switching: Switching) -> np.ndarray:
    _refuse_fixed_loops(switching)
    greedy, search = switching.nearest(switching.own), _Search(switching)
    if switching.allows(greedy):
        return greedy
    if (closed := search.within(switching.most)) is not None:
        return closed
    raise _refusal(switching, search.fewest_switches(greedy), search.was_cut_short)


class _Search:
    """Branches on the switches of which one must be made, to join a bus or to open a loop."""

    def __init__(self, switching: Switching) -> None:
        self._rules, self._graphs_left = copy(switching), _MOST_GRAPHS  # with a `most` of its own
        self.was_cut_short = False

    def within(self, most: int) -> np.ndarray | None:
        """A topology with at most so many switches. None is a proof, unless it was cut short."""
        rules, left = self._rules, [self._rules.every]
        rules.most = most
        while left:
            if self._graphs_left <= 0:
                self.was_cut_short = True
                break
            self._graphs_left -= len(rules.graphs)
            if not (topologies := rules.narrowed(left.pop())):
                continue
            closed = topologies.closed | (topologies.undecided & rules.own)
            needed, choices = self._repairs(closed, topologies.undecided)
            if rules.changes(closed) + needed > most:
                continue
            if not needed:
                return closed
            children: list[Topologies] = []
            for at in choices:
                children.append(topologies.decided(at, not closed[at]))
                topologies = topologies.decided(at, closed[at])
            left += reversed(children)
        return None

    def fewest_switches(self, guess: np.ndarray) -> int | None:
        """Of any topology that is found without a limit on them."""
        rules, fewest = self._rules, None
        rules.most = len(rules.rows)
        closed = guess if rules.allows(guess) else self.within(rules.most)
        while closed is not None:
            fewest = rules.changes(closed)
            closed = self.within(fewest - 1)
        return fewest

    def _repairs(self, closed: np.ndarray, undecided: np.ndarray) -> tuple[int, np.ndarray]:
        """A lower bound on the further switches, and a short list of which one must be made."""
        rules, to_close, to_open, lists = self._rules, 0, 0, []
        for graph in rules.graphs:
            at, edges = rules.positions(graph.network), rules.edges(graph, closed)
            label, is_free = graph.components(edges), rules.edges(graph, undecided, fixed=False)
            if parts := int(label.max()):
                lists.append(at[is_free & np.not_equal(*label[graph.ends] == parts)])
            loops = rules.is_radial * (int(edges.sum()) + parts + 1 - graph.n_nodes)
            if loops:
                spare = np.flatnonzero(edges & ~graph.forest(np.flatnonzero(edges)))
                loop = graph.shortest_loop(edges, spare[0])
                lists.append(at[loop[is_free[loop]]])
            to_close, to_open = max(to_close, parts), max(to_open, loops)
        return to_close + to_open, min(lists, key=len, default=np.zeros(0, dtype=np.int64))


def _refuse_fixed_loops(switching: Switching) -> None:
    case = switching.case
    for graph in switching.graphs if switching.is_radial else ():
        fixed = switching.positions(graph.network) < 0
        if len(spare := np.flatnonzero(fixed & ~graph.forest(np.flatnonzero(fixed)))):
            loop = np.sort(graph.network.branch.row[graph.shortest_loop(fixed, spare[0])])
            raise CaseError(
                f"{case.name} cannot be made radial: switch lists none of the branches "
                f"{listing(case.branch.index[loop], _NAMED)}, which form a loop or join "
                "reference buses."
            )


def _refusal(switching: Switching, fewest: int | None, was_cut_short: bool) -> CaseError:
    name = switching.case.name
    if was_cut_short:
        advice = f"max_switches={fewest} is enough" if fewest else "List fewer branches in switch"
        return CaseError(
            f"{name}: the search for one topology that suits the outages of all periods reached "
            f"its limit on work. {advice}."
        )
    if fewest is None:
        return CaseError(
            f"{name} cannot be made radial: no one topology connects every bus by one path in all "
            "periods, given their outages."
        )
    goal = "be made radial" if switching.is_radial else f"connect {_cut_off(switching)}"
    return CaseError(
        f"{name} cannot {goal} with max_switches={switching.most}: that takes "
        f"{counted(fewest, 'switch', 'es')}."
    )


def _cut_off(switching: Switching) -> str:
    numbers = []
    for graph in switching.graphs:
        label = graph.components(switching.edges(graph, switching.own))
        numbers.append(graph.network.bus.number[label[graph.node] > 0])
    return buses_named(np.unique(np.concatenate(numbers)), _NAMED)
