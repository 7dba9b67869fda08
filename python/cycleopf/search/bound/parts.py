"""The tree of discrete choices, and the search through it for a cheaper dispatch.

A **part** allows each step and storage mode a range. Its continuous optimum shows where to split
it, and is rounded for a dispatch. In AC that optimum is local, so it only guides the search, and
`discrete.py` proves the bound.
"""

from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from cycleopf import tuning
from cycleopf.network.network import Network
from cycleopf.run import Run
from cycleopf.search.bound.branching import best_first
from cycleopf.search.bound.choices import Choices
from cycleopf.search.outcome import Dispatch, Solution
from cycleopf.search.rounding import Resolve, netted
from cycleopf.search.starts import Start
from cycleopf.study.storage import HULL
from cycleopf.study.study import Study

ROUNDED = "The steps and storage modes were rounded"
_SAME_COST = 1e-7  # a dispatch must be cheaper by this share to replace the best
_DC_ITERATIONS = 3  # a DC solve takes the work of so many Newton iterations


@dataclass
class Part:
    ranges: np.ndarray
    start: Start  # the continuous optimum of a part that holds it
    relaxed: Solution | None = None  # its own, once that has been sought
    halves: list["Part"] = field(default_factory=list)

    @property
    def optimum(self) -> Dispatch | None:
        return self.relaxed.dispatch if self.relaxed and self.relaxed.is_optimum else None


class Parts:
    """`dispatch` is the best that the choices allow, or else what the rounding left.

    `matter` says that rounding failed, or made the continuous optimum noticeably dearer.
    """

    def __init__(
        self,
        study: Study,
        relaxed: Solution,
        rounded: Dispatch,
        resolve: Resolve,
        run: Run,
        outages: int,
    ) -> None:
        assert relaxed.dispatch is not None
        self.study, self.run, self._resolve, self._outages = study, run, resolve, outages
        self.continuous, self.dispatch, self.work = relaxed.dispatch, rounded, 0.0
        self.choices = Choices(study.network)
        self.root = Part(self.choices.whole, self.continuous.start)
        share = tuning.DEAR_STEPS if study.network.steps else tuning.DEAR_MODES
        self.matter = self.cost - self.continuous.objective > share * rounded.size
        self._least = self.continuous.objective  # of the parts that may hold a cheaper dispatch
        self._rounded: set[bytes] = set()
        self._splits = 0

    @property
    def cost(self) -> float:
        found = self.dispatch
        return found.objective if found.converged or found.is_feasible else inf

    @property
    def cutoff(self) -> float:
        """The cost below which a dispatch is better."""
        return self.cost - _SAME_COST * self.dispatch.size

    @property
    def notes(self) -> list[str]:
        """For a result that has no gap to show what rounding may have cost."""
        if not (self.matter and self._least < self.cutoff < inf):
            return []
        share = self.dispatch.gap(self._least)
        return [f"{ROUNDED}, and another choice may be better by up to about {100 * share:.2g}%."]

    def nearest_network(self) -> Network:
        """With every choice fixed next to the continuous optimum."""
        choices = self.choices
        return choices.network_within(choices.nearest(self.continuous.point, choices.whole))

    def improve(self, budget: float) -> None:
        """Split the part with the cheapest optimum, until none is below the best dispatch."""

        def valued(parts: list[Part]) -> list[tuple[float, Part]]:
            found = [(self.solved(part).optimum, part) for part in parts]
            return [(own.objective, part) for own, part in found if own and self.is_undecided(part)]

        def goes_on(least: float) -> bool:
            if not self.run.expired:  # or else some parts are unsolved
                self._least = least
            return least < self.cutoff and self.work < budget and not self.run.expired

        best_first(valued([self.root]), lambda part: valued(self.split(part)), goes_on)

    def is_undecided(self, part: Part) -> bool:
        """Whether its optimum lies between steps, or wastes stored energy."""
        return bool(part.optimum and self.choices.scores(part.optimum.point, part.ranges).any())

    def solved(self, part: Part) -> Part:
        if part.relaxed is None:
            part.relaxed = self._solve(part.ranges, part.start)
            if not self.is_undecided(part):
                self._round(part)
        return part

    def split(self, part: Part) -> list[Part]:
        if not part.halves:
            if self._splits % tuning.LOCAL_SEARCH_SPLITS == 0:
                self._round(part)
            self._splits += 1
            found = part.optimum
            halves = self.choices.halves(part.ranges, found.point if found else None)
            part.halves = [Part(own, found.start if found else part.start) for own in halves]
        return part.halves

    def offer(self, found: Dispatch | None) -> None:
        """It has been checked on the whole network."""
        if found and found.converged and found.objective < self.cutoff:
            self.dispatch = found

    def count(self, iterations: float) -> None:
        """Add the work of so many Newton iterations."""
        size = len(self.study.network.branch) + tuning.CANDIDATE_BRANCHES
        self.work += tuning.NEWTON_WORK * iterations * size

    def _round(self, part: Part) -> None:
        if not ((found := part.optimum) and found.objective < self.cutoff):
            return
        network, nearest = self.study.network, self.choices.nearest(found.point, part.ranges)
        if np.array_equal(nearest, part.ranges):
            self.offer(netted(network, found))
        elif (key := nearest.tobytes()) not in self._rounded:
            self._rounded.add(key)
            fixed = self._solve(nearest, found.start).dispatch
            self.offer(fixed and netted(network, fixed))
        # With every mode fixed a solve can stall, as a full or empty unit then has no interior.
        if not self.is_undecided(part) and found.objective < self.cutoff and found.multipliers:
            links = {k: own for k, own in found.multipliers.links.items() if k not in HULL}
            found = replace(found, multipliers=replace(found.multipliers, links=links))
            self.offer(netted(network, found))

    def _solve(self, ranges: np.ndarray, start: Start) -> Solution:
        network, history = self.choices.network_within(ranges), self.run.history
        before, found = len(history), self._resolve(network, start, inf)
        if not found.is_optimum and self.study.options.method == "ac":
            # The old multipliers can stall a search that would succeed without them.
            found = self._resolve(network, start._replace(multipliers=None), inf)
        work = {"outages": self._outages / len(self.study.cases), "dc": _DC_ITERATIONS}
        self.count(tuning.CANDIDATE_SETUP + sum(work.get(row.step, 1) for row in history[before:]))
        return found._replace(dispatch=found.dispatch and replace(found.dispatch, linearised=None))
