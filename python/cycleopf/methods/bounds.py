"""The ladder of bounds above the SOC relaxation: cycles, cliques, tightened ranges."""

from dataclasses import replace
from math import inf

import numpy as np

from cycleopf.methods.options import Options
from cycleopf.methods.outcome import Bound, Dispatch
from cycleopf.methods.relaxation import prove
from cycleopf.methods.starts import flat_start
from cycleopf.methods.tightening import tightened_bounds
from cycleopf.model.cone.blocks import Blocks, clique_blocks, cycle_blocks
from cycleopf.model.cone.problem import ConeProblem
from cycleopf.model.cone.semidefinite import Semidefinite
from cycleopf.network.cycles import extract_cycles
from cycleopf.run import Run

TOLERANCE = 1e-7
# Cliques cut to this size cost a few times what the cycles do, and prove most of what whole
# ones would.
SMALL_CLIQUE = 5


def tighten_bound(
    problem: ConeProblem,
    bound: Bound,
    dispatch: Dispatch | None,
    options: Options,
    run: Run,
) -> Bound:
    """The best of `bound`, the relaxation that the options name, and what their gap calls for."""
    goal = -inf
    if options.gap is not None and dispatch and dispatch.check.feasible:
        # A hair inside the gap, so that rounding cannot leave a proved goal just outside it.
        goal = dispatch.objective - (1 - 1e-6) * options.gap_goal * dispatch.size
    if run.expired or (options.bound == "soc" and bound.value >= goal):
        return bound
    ladder, branch = _Ladder(problem, bound, dispatch, run), problem.network.branch
    with run.stage("cycles"):
        fixed = ~branch.is_free
        cycles = extract_cycles(len(ladder.centre), branch.from_bus[fixed], branch.to_bus[fixed])

    def short() -> bool:
        return ladder.bound.value < goal and not run.expired

    if options.bound != "sdp" or short():
        ladder.solve("cycle", cycle_blocks(branch, cycles))
    if short():
        ladder.solve("sdp", small := clique_blocks(branch, cycles, SMALL_CLIQUE))
    if options.bound == "sdp" or short():
        ladder.solve("sdp", clique_blocks(branch, cycles))
    if short():
        ladder.tighten(small, goal)
    return ladder.bound


class _Ladder:
    def __init__(
        self, problem: ConeProblem, bound: Bound, dispatch: Dispatch | None, run: Run
    ) -> None:
        self.problem, self.bound, self.run = problem, bound, run
        point = flat_start(problem.network)
        if dispatch and dispatch.converged:
            point = dispatch.point
            self.problem = replace(problem, objective=problem.objective.at_prices(dispatch.price))
        self.centre = np.maximum(point.vm, 0.1) * np.exp(1j * point.va)
        self.solved: list[Blocks] = []

    def solve(self, step: str, blocks: Blocks) -> None:
        if self.run.expired or self.bound.infeasible:
            return
        if any(blocks.sets == earlier.sets for earlier in self.solved):
            return
        self.solved.append(blocks)
        with self.run.stage("assemble"):
            model = Semidefinite(self.problem, blocks, self.centre)
        proof = prove(model, self.run, TOLERANCE, self._title(step))
        self._offer(step, proof.least)
        if proof.x is not None:
            self.bound = replace(self.bound, rank_ratio=model.rank_ratio(proof.x))

    def tighten(self, blocks: Blocks, goal: float) -> None:
        ceiling = goal / self.problem.objective.scale
        for least in tightened_bounds(self.problem, blocks, self.centre, ceiling, self.run):
            self._offer("tightening", least)

    def _offer(self, step: str, least: float) -> None:
        value = least * self.problem.objective.scale
        if value > self.bound.value:
            self.bound = replace(self.bound, value=value, step=step)
        if np.isfinite(self.bound.value):
            self.run.record(step, lower_bound=self.bound.value)

    def _title(self, step: str) -> str:
        return f"bound {self.bound.value:,.7g} so far; {step}"
