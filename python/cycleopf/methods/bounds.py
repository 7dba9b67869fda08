"""The ladder of bounds above the SOC relaxation: cycles, cliques, narrowed ranges, branching."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cycleopf.methods.options import Options
from cycleopf.methods.outcome import Bound, Dispatch
from cycleopf.methods.proof.branching import branch_and_bound
from cycleopf.methods.proof.nodes import Nodes
from cycleopf.methods.proof.progress import LocalSearch, Progress
from cycleopf.methods.proof.relaxation import prove
from cycleopf.methods.proof.root import FEW_BRANCHES, Root
from cycleopf.methods.starts import flat_start
from cycleopf.model.cone.blocks import SMALL_CLIQUE, Blocks, clique_blocks, cycle_blocks
from cycleopf.model.cone.problem import ConeProblem
from cycleopf.model.cone.ranges import Equations
from cycleopf.model.cone.semidefinite import Semidefinite
from cycleopf.network.cycles import CycleArrays, extract_cycles
from cycleopf.run import Run

TOLERANCE = 1e-7
BUDGET, UNASKED_BUDGET = 60.0, 1.0  # of work: without a time limit, and without a `gap` either
_BUDGET_A_BRANCH = 2.0
_UNASKED_SOLVES, _UNASKED_RANGES = 300, 5000  # the most branches for which these are cheap
_CHEAP_CLIQUES = 1e6  # of `Blocks.work`


def tighten_bound(
    problem: ConeProblem, bound: Bound, dispatch: Dispatch | None, options: Options, run: Run
) -> Bound:
    """`close_gap` for a dispatch that is to stay. Without one, only the named relaxation."""
    return close_gap(problem, bound, dispatch, options, run, None)[0]


def close_gap(
    problem: ConeProblem,
    bound: Bound,
    dispatch: Dispatch | None,
    options: Options,
    run: Run,
    search: LocalSearch | None,
) -> tuple[Bound, Dispatch | None]:
    """The best of `bound`, the relaxation that the options name, and what their gap calls for;
    and the best dispatch. Where "ac" has found none, the cheap rungs are tried unasked.
    """
    progress = Progress(bound, dispatch, options.gap_goal, search, run)
    size = len(problem.network.branch)
    is_asked = options.gap is not None
    has_goal = is_asked if progress.best else options.method == "ac" and search is not None
    climbs = has_goal and (is_asked or size <= _UNASKED_SOLVES)
    if not (is_asked and run.is_timed):
        progress.budget = min(BUDGET, _BUDGET_A_BRANCH * (size + 1)) if is_asked else UNASKED_BUDGET
    ladder = _Ladder(problem, progress)

    def short() -> bool:
        return climbs and progress.goes_on

    if options.bound == "cycle" or short():
        ladder.solve("cycle", cycle_blocks(ladder.branch, ladder.cycles))
    before = progress.least
    if short() and ladder.blocks_pay:
        ladder.solve("sdp", clique_blocks(ladder.branch, ladder.cycles, SMALL_CLIQUE))
    if options.bound == "sdp" or (short() and is_asked):
        whole = clique_blocks(ladder.branch, ladder.cycles)
        # On a large case whole cliques take long, so the small ones must have come close.
        promising = 0.25 if size < FEW_BRANCHES else 1.5
        may_do = progress.least - before > promising * progress.room(progress.least)
        if options.bound == "sdp" or may_do or whole.work() < _CHEAP_CLIQUES:
            ladder.solve("sdp", whole)
    if has_goal and (is_asked or size <= _UNASKED_RANGES):
        ladder.narrow(climbs)
    rising = None if progress.goes_on or progress.is_reached else progress.recent_gain
    return replace(progress.bound, rising=rising), progress.dispatch


class _Ladder:
    def __init__(self, problem: ConeProblem, progress: Progress) -> None:
        self.problem, self.progress, self.run = problem, progress, progress.run
        self.branch = problem.network.branch
        point, dispatch = flat_start(problem.network), progress.dispatch
        if dispatch and dispatch.converged:
            point = dispatch.point
            self.problem = replace(problem, objective=problem.objective.at_prices(dispatch.price))
        progress.scale = self.problem.objective.scale
        self.centre = np.maximum(point.vm, 0.1) * np.exp(1j * point.va)
        self.solved: list[Blocks] = []
        self.soc = progress.least

    @property
    def blocks_pay(self) -> bool:
        """Whether more than the cycles' are worth having all over the network."""
        gain = self.progress.least - self.soc
        return len(self.branch) < FEW_BRANCHES or not gain < 0.1 * self.progress.room(self.soc)

    @cached_property
    def cycles(self) -> CycleArrays:
        branch, fixed = self.branch, ~self.branch.is_free
        with self.run.stage("cycles"):
            return extract_cycles(len(self.centre), branch.from_bus[fixed], branch.to_bus[fixed])

    def solve(self, step: str, blocks: Blocks) -> None:
        progress = self.progress
        if self.run.expired or progress.bound.infeasible:
            return
        if any(blocks.sets == earlier.sets for earlier in self.solved):
            return
        self.solved.append(blocks)
        with self.run.stage("assemble"):
            model = Semidefinite(self.problem, blocks, self.centre)
        proof = prove(model, self.run, TOLERANCE, f"{progress.title} {step}")
        progress.offer(step, proof.least)
        if proof.x is not None and proof.is_optimal:
            progress.bound = replace(progress.bound, rank_ratio=model.rank_ratio(proof.x))

    def narrow(self, with_solves: bool) -> None:
        progress = self.progress
        if not progress.goes_on:
            return
        with self.run.stage("assemble"):
            ranges = Equations(self.problem).widest().propagated()
        if ranges is None:
            progress.offer("tightening", progress.ceiling)
        elif with_solves:
            nodes = Nodes(self.problem, self.centre, progress)
            root = Root(nodes, self.cycles, ranges, is_lean=not self.blocks_pay).tightened()
            if progress.goes_on:
                branch_and_bound(nodes, root)
