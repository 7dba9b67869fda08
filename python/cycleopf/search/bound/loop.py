"""The bound loop: relax the active part, certify, and then tighten or branch.

Each step proves more than the one before, and takes longer: the SOC relaxation of `cones`,
semidefinite blocks on cycles and on cliques, bound tightening, and spatial branching.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from math import inf

from cycleopf import tuning
from cycleopf.model.cone.blocks import Blocks, clique_blocks, cycle_blocks
from cycleopf.model.cone.problem import ConeProblem
from cycleopf.model.cone.ranges import Equations
from cycleopf.model.cone.semidefinite import Semidefinite
from cycleopf.network.cycles import CycleArrays, extract_cycles
from cycleopf.network.objective import no_objective
from cycleopf.run import Run
from cycleopf.search.bound.branching import branch_and_bound
from cycleopf.search.bound.nodes import Nodes
from cycleopf.search.bound.progress import ConeProgress, LocalSearch
from cycleopf.search.bound.relaxation import prove
from cycleopf.search.bound.root import Root
from cycleopf.search.outcome import Bound, Dispatch
from cycleopf.study.options import Options

TOLERANCE = 1e-7


def close_gap(
    problem: ConeProblem,
    bound: Bound,
    dispatch: Dispatch | None,
    options: Options,
    run: Run,
    search: LocalSearch,
    is_outdated: Callable[[], bool],
    is_brief: bool = False,
    budget: float = inf,
) -> tuple[Bound, Dispatch | None]:
    """The best of `bound`, the relaxation that the options name, and what their gap calls for;
    and the best dispatch. Where "ac" has found none, the cheap steps are tried unasked,
    or with `is_brief` only one of them.
    """
    progress = ConeProgress(problem, bound, dispatch, options.gap_goal, run, search, is_outdated)
    steps, size, is_asked = _Steps(progress), len(problem.network.branch), options.gap is not None
    has_goal = is_asked if progress.best else options.method == "ac"
    may_solve = has_goal and (is_asked or size <= tuning.UNASKED_SOLVE_BRANCHES)
    progress.budget = min(budget, work_budget(size, run) if is_asked else tuning.UNASKED_BUDGET)
    if is_brief and may_solve and not is_asked:
        has_goal = may_solve = False
        steps.prove_infeasible()

    def is_short() -> bool:
        return may_solve and progress.goes_on

    if options.bound == "cycle" or is_short():
        steps.solve("cycle", cycle_blocks(steps.branch, steps.cycles))
    before = progress.lower_bound
    if is_short() and steps.blocks_pay:
        steps.solve("sdp", clique_blocks(steps.branch, steps.cycles, tuning.SMALL_CLIQUE))
    if options.bound == "sdp" or (is_short() and is_asked):
        whole = clique_blocks(steps.branch, steps.cycles)
        # On a large case whole cliques take long, so the small ones must have come close.
        share = 0.25 if size < tuning.FEW_BRANCHES else 1.5
        may_do = progress.lower_bound - before > share * progress.gap(progress.lower_bound)
        if options.bound == "sdp" or may_do or whole.work() < tuning.CHEAP_CLIQUE_WORK:
            steps.solve("sdp", whole)
    if has_goal and (is_asked or size <= tuning.UNASKED_RANGE_BRANCHES) and progress.goes_on:
        steps.tighten(may_solve)
    return progress.final_bound, progress.dispatch


def work_budget(branches: int, run: Run) -> float:
    """For closing a gap. A time limit takes its place."""
    return inf if run.is_timed else min(tuning.BUDGET, tuning.BUDGET_A_BRANCH * (branches + 1))


class _Steps:
    def __init__(self, progress: ConeProgress) -> None:
        self.progress, self.problem, self.run = progress, progress.problem, progress.run
        self.branch, self.soc = self.problem.network.branch, progress.lower_bound
        self._solved: list[Blocks] = []

    @property
    def blocks_pay(self) -> bool:
        """Whether more than the cycles' are worth having all over the network."""
        gain = self.progress.lower_bound - self.soc
        return len(self.branch) < tuning.FEW_BRANCHES or not gain < 0.1 * self.progress.gap(
            self.soc
        )

    @cached_property
    def cycles(self) -> CycleArrays:
        branch, fixed, buses = self.branch, ~self.branch.is_free, len(self.problem.network.bus)
        with self.run.stage("cycles"):
            return extract_cycles(buses, branch.from_bus[fixed], branch.to_bus[fixed])

    def solve(self, step: str, blocks: Blocks) -> None:
        progress = self.progress
        is_done = any(blocks.sets == earlier.sets for earlier in self._solved)
        if self.run.expired or progress.bound.infeasible or is_done:
            return
        self._solved.append(blocks)
        with self.run.stage("assemble"):
            model = Semidefinite(self.problem, blocks, progress.centre)
        proof = prove(model, self.run, TOLERANCE, f"{progress.title} {step}")
        progress.offer(step, proof.lower_bound, proof)
        if proof.x is not None and proof.is_optimal:
            progress.bound = replace(progress.bound, rank_ratio=model.rank_ratio(proof.x))

    def prove_infeasible(self) -> None:
        """One rough solve without costs, which ends early whether it finds a proof or not."""
        problem = replace(self.problem, objective=no_objective(self.problem.network))
        blocks = clique_blocks(self.branch, self.cycles, tuning.CLIQUE_SIZES[0])
        with self.run.stage("assemble"):
            model = Semidefinite(problem, blocks, self.progress.centre)
        proof = prove(model, self.run, tuning.FEASIBILITY_TEST, "infeasibility")
        if proof.lower_bound == inf:
            self.progress.offer("sdp", inf, proof)

    def tighten(self, may_solve: bool) -> None:
        progress = self.progress
        with self.run.stage("assemble"):
            ranges = Equations(self.problem).widest().propagated()
        if ranges is None:
            progress.offer("tightening", progress.cutoff)
        elif may_solve:
            nodes = Nodes(progress)
            root = Root(nodes, self.cycles, ranges, is_lean=not self.blocks_pay).tightened()
            if progress.goes_on:
                branch_and_bound(nodes, root)
