"""Branching on steps and storage modes: a rule of the bound loop.

Every dispatch lies in some open part, so the least of their bounds is a bound on the case. A part
whose continuous optimum is too cheap must be split, since no relaxation can exceed that. Any other
part is left to the steps of `close_gap`, and is split if those do not suffice.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import NamedTuple

from cycleopf import tuning
from cycleopf.model.cone.problem import ConeProblem, build_problem
from cycleopf.run import Run
from cycleopf.search.bound.branching import best_first
from cycleopf.search.bound.loop import close_gap, work_budget
from cycleopf.search.bound.parts import Part, Parts
from cycleopf.search.bound.progress import LocalSearch, Progress
from cycleopf.search.formulations.cone import solve_and_check
from cycleopf.search.integer.dc_bound import dc_bound
from cycleopf.search.outcome import Bound, Dispatch, Solution
from cycleopf.search.starts import Start
from cycleopf.study.options import Options

ANY_GAP = 0.99
NO_CHOICE_IS_FEASIBLE = (
    "There is a dispatch if the controls may stand between their steps, and storage may charge as "
    "it discharges. Any diagnosis is for the steps and modes that are nearest to it."
)

# The relaxation for a dispatch; and whether the dispatch loop has since found more constraints.
Relaxation = Callable[[Dispatch | None], tuple[ConeProblem, Callable[[], bool]]]


class _Open(NamedTuple):
    part: Part
    bound: float  # in the user's units
    allowance: float  # of work, for the next try at its gap
    own: float | None = None  # the bound of its own first relaxation, once that is solved


class DiscreteBranching:
    """`bound` is that of the continuous problem. The best dispatch is left in `parts`."""

    def __init__(
        self,
        parts: Parts,
        bound: Bound,
        options: Options,
        budget: float,
        relaxation: Relaxation,
        search: LocalSearch,
    ) -> None:
        self.parts, self.options, self.run = parts, options, parts.run
        self._relaxation, self._search = relaxation, search
        # A hair wider, so that a part which has reached its own cutoff has surely reached this one.
        study, gap = parts.study, (1 + 5e-7) * options.gap_goal
        self.progress = Progress(bound, parts.dispatch, gap, self.run, study.objective)
        self.progress.budget = min(budget, work_budget(len(study.network.branch), self.run))

    def close_gap(self) -> Bound:
        parts, progress, allowance = self.parts, self.progress, tuning.PART_BUDGET
        if progress.bound.is_dc:
            self._take_what_is_solved()
        else:
            before, whole = parts.work, self._bound_of_the_whole()
            progress.work, allowance = parts.work, max(allowance, parts.work - before)
            progress.adopt(whole)
            if not self._goes_on(whole.value):
                return replace(progress.final_bound, rising=whole.rising)
        root = _Open(parts.root, progress.bound.value, allowance)
        best_first([(root.bound, root)], self._expand, self._goes_on)
        return progress.final_bound

    def _goes_on(self, least: float) -> bool:
        progress = self.progress
        progress.work = self.parts.work
        progress.take(self.parts.dispatch)
        # A dispatch that keeps its limits only within their tolerance may lie in no part.
        if (bound := min(least, self.parts.cost)) > progress.bound.value:
            progress.offer("branching", bound / progress.scale)
        return progress.goes_on

    def _take_what_is_solved(self) -> None:
        """In the DC model, the search for a dispatch has bounded each part that it has solved."""
        least, unseen = inf, [(self.parts.root, self.progress.bound.value)]
        while unseen:
            part, bound = unseen.pop()
            bound = max(bound, self._dc_bound(part.relaxed or Solution()))
            unseen += [(half, bound) for half in part.halves]
            least = least if part.halves else min(least, bound)
        self._goes_on(least)

    def _dc_bound(self, relaxed: Solution) -> float:
        return dc_bound(relaxed, self.parts.study.objective).value

    def _bound_of_the_whole(self) -> Bound:
        """Of the continuous problem. Every part begins with it."""
        parts, progress = self.parts, self.progress
        dispatch, options, budget = parts.dispatch, self.options, progress.budget - parts.work
        if self._is_too_cheap(parts.continuous):
            # Only until the relaxation leaves no more of the gap than the choices do.
            dispatch, budget = parts.continuous, min(budget, self.run.remaining) / 2
            gap = (parts.cost - dispatch.objective) / dispatch.gap_unit
            options = replace(options, gap=min(gap, ANY_GAP))
        return self._tightened(None, progress.bound, dispatch, options, budget)

    def _is_too_cheap(self, optimum: Dispatch) -> bool:
        """Whether it leaves a relaxation too little of the gap that is allowed."""
        cutoff, share = self.progress.cutoff * self.progress.scale, tuning.RELAXATION_SHARE
        return optimum.objective < share * self.parts.cost + (1 - share) * cutoff

    def _expand(self, node: _Open) -> list[tuple[float, _Open]] | None:
        self.run.show(f"{self.progress.title} branching")
        is_new = node.own is None
        found = [self._relaxed(node)] if is_new else self._tightened_or_split(node)
        return [(each.bound, each) for each in found] or None

    def _relaxed(self, node: _Open) -> _Open:
        if self.progress.bound.is_dc:
            bound = self._dc_bound(self.parts.solved(node.part).relaxed or Solution())
        else:
            problem, _ = self._problem(node.part)
            is_fine = len(problem.network.branch) <= tuning.FINE_BRANCHES
            found = solve_and_check(problem, problem.objective, "clarabel", self._aside(), is_fine)
            self.parts.count(tuning.CONE_ITERATIONS)
            bound = found.bound.value
        return node._replace(bound=max(node.bound, bound), own=bound)

    def _tightened_or_split(self, node: _Open) -> list[_Open]:
        """Nothing, if the part's bound is as high as it goes."""
        parts, progress, (part, value, allowance, own) = self.parts, self.progress, node
        assert own is not None
        optimum = parts.solved(part).optimum
        if not self._goes_on(value):  # that solve may have found a better dispatch
            return [node]
        if progress.bound.is_dc:
            if optimum and not parts.is_undecided(part):
                return []
        elif not (optimum and self._is_too_cheap(optimum) and parts.is_undecided(part)):
            budget = min(allowance, progress.budget - parts.work)
            options = replace(self.options, bound="soc")
            # From its own bound, since on the way to a higher one it would seem to have stalled.
            bound = self._tightened(part, Bound(own), parts.dispatch, options, budget)
            node, has_ended = node._replace(bound=max(value, bound.value)), bound.rising is None
            if not self._goes_on(-inf) or bound.value >= progress.cutoff * progress.scale:
                return [node]
            # Fixed steps make for stronger relaxations. A mode that is decided changes little.
            has_steps = (part.ranges[0] < part.ranges[1])[parts.choices.is_step].any()
            if not (has_ended or has_steps or parts.is_undecided(part)):
                return [node._replace(allowance=4 * allowance)]
            allowance *= 2
        return [_Open(half, node.bound, allowance) for half in parts.split(part)]

    def _tightened(
        self,
        part: Part | None,
        bound: Bound,
        dispatch: Dispatch,
        options: Options,
        budget: float,
    ) -> Bound:
        """By `close_gap`, for a part or for the whole continuous problem."""
        parts, run, work = self.parts, self._aside() if part else self.run, bound.work
        best: Dispatch | None = dispatch

        def search(
            start: Start, steps: tuning.InteriorPointOptions, cutoff: float
        ) -> Dispatch | None:
            parts.offer(found := self._search(start, steps, min(cutoff, parts.cutoff)))
            return found

        is_wanted = True
        while is_wanted and not (bound.infeasible or run.expired):
            problem, is_outdated = self._problem(part)
            left = budget - (bound.work - work)
            bound, best = close_gap(
                problem, bound, best, options, run, search, is_outdated, budget=left
            )
            is_wanted = is_outdated()
        parts.work += bound.work - work
        return replace(bound, work=work)

    def _problem(self, part: Part | None) -> tuple[ConeProblem, Callable[[], bool]]:
        problem, is_outdated = self._relaxation(self.parts.dispatch)
        if part:
            with self.run.stage("assemble"):
                network = self.parts.choices.with_outages_within(problem.network, part.ranges)
                problem = build_problem(network, problem.objective)
        return problem, is_outdated

    def _aside(self) -> Run:
        """The bound of one part says nothing of the whole, so it stays out of the history."""
        run = self.run.child()
        run.history = []
        return run
