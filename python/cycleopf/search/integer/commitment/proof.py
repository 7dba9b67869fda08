"""The bound over all commitments. Its master problem has only cuts that have been certified.

Where the cuts cannot raise a commitment's cost to the cutoff, they are made with semidefinite
blocks. Failing that, the commitment gets a bound of its own and is excluded from the master.
"""

from collections.abc import Callable, Iterator
from math import inf

import numpy as np

from cycleopf import tuning
from cycleopf.engines.highs import LinearSolution
from cycleopf.model.cone.blocks import Blocks, clique_blocks, cycle_blocks
from cycleopf.network.cycles import extract_cycles
from cycleopf.run import Run
from cycleopf.search.integer.commitment.master import Master
from cycleopf.search.integer.commitment.subproblems import Subproblems
from cycleopf.search.integer.commitment.trials import Trials

# For each commitment that is excluded: a bound on it, and whether more work may raise that.
Excluded = dict[bytes, tuple[float, bool]]
_MOST_NODES = 2**31 - 1  # that HiGHS can be asked for


class Proof:
    """Costs are in the user's units. `bound` and `step` are about what the master still allows."""

    def __init__(self, trials: Trials, excluded: Excluded, run: Run) -> None:
        self.trials, self.candidates, self.run = trials, trials.candidates, run
        self.excluded = excluded
        self.outages = list(trials.outages)
        self.master = Master(trials.free, trials.is_dc, run)
        engine = str(trials.candidates.study.options.engine)
        self.subproblems = None if trials.is_dc else Subproblems(self.master, engine, run)
        self.bound, self.step = -inf, "milp"
        self._relaxation, self._stronger = "soc", self._all_blocks()
        self._blocks: Blocks | None = None
        self._counted, self._nodes = 0.0, tuning.MASTER_NODES
        self._gap = tuning.MASTER_GAP_SHARE * min(trials.candidates.study.options.gap_goal, 0.01)
        self._cheaper: LinearSolution | None = None
        for key in excluded:
            self.master.exclude(np.frombuffer(key, dtype=bool))

    @property
    def work(self) -> float:
        return self.master.solver.work + (self.subproblems.work if self.subproblems else 0.0)

    def cut_relaxation(self, x: np.ndarray | None, budget: float) -> None:
        """Rounds of cuts on the linear program, the first at `x`. It only reads the candidates."""
        master, limit, before = self.master, self.work + budget, -inf
        for _ in range(tuning.CUT_ROUNDS):
            if x is not None:
                self._cut(x)
            found = master.relax()
            self._offer(found.certified if found.certified > -inf else found.bound, found)
            has_stalled = found.objective - before <= tuning.CUT_GAIN * abs(found.objective)
            if found.x is None or has_stalled or self.work > limit or self.run.expired:
                return
            x, before = found.x, found.objective

    def _cut(self, x: np.ndarray) -> None:
        if self.subproblems and (cuts := self.subproblems.relaxed(x, self._blocks)):
            self.master.add(cuts)

    def _offer(self, bound: float, found: LinearSolution) -> None:
        if (value := bound * self.master.scale) > self.bound:
            is_ours = bound == found.certified and self.subproblems
            self.bound, self.step = value, self._relaxation if is_ours else "milp"

    def report(self) -> None:
        """Tell the candidates of the bound and the work."""
        self.candidates.work += self.work - self._counted
        self._counted, weakest = self.work, self._weakest
        if min(self.bound, weakest) > -inf:
            self.candidates.raise_bound(
                min(self.bound, weakest), "milp" if self.excluded else self.step
            )

    @property
    def _weakest(self) -> float:
        return min((bound for bound, _ in self.excluded.values()), default=inf)

    def branch(self, wanted: float, best: np.ndarray | None) -> None:
        """Until the bound is `wanted`, or there is a commitment that the master thinks cheaper."""
        master, size = self.master, abs(wanted if wanted < inf else self.bound)
        start = None if best is None or best.tobytes() in self.excluded else best
        gap = self._gap * np.nan_to_num(size, posinf=0.0) / master.scale
        found = master.branch(gap, self._nodes, start=start, enough=wanted / master.scale)
        self._offer(found.bound, found)
        self._cheaper = found if found.objective * master.scale < wanted else None
        if self._cheaper is None and self.bound < wanted:
            self._gap, self._nodes = self._gap / 10, 2 * self._nodes

    def close_gap(self, examine: Callable[[np.ndarray], object]) -> None:
        """`examine` is shown each commitment that may be cheaper than the best."""
        candidates, trials = self.candidates, self.trials
        while self._goes_on():
            self.run.show(f"{candidates.title} branching on units")
            if (found := self._cheaper) and found.x is not None:
                self._cheaper, on = None, self.master.commitment(found.x)
                examine(on)
                if self._goes_on() and not self._raise_cost(on, found.objective):
                    break
            elif self.bound < self._weakest and self._nodes <= _MOST_NODES:
                self.branch(min(candidates.cutoff, self._weakest), trials.best)
            elif self.bound < self._weakest or not self._prove_weakest():
                break
        self.report()

    def _goes_on(self) -> bool:
        self.report()
        return self.candidates.goes_on and self.outages == self.trials.outages

    def _raise_cost(self, on: np.ndarray, before: float) -> bool:
        """Make the master think this commitment dearer than `before`; and whether that worked."""
        master, fixed = self.master, self.master.fixing(on)
        if (found := master.relax(fixed)).x is not None:
            self._cut(found.x)
            found = master.relax(fixed)
        cutoff = self.candidates.cutoff / master.scale
        way = cutoff - before if np.isfinite(cutoff - before) else abs(found.objective)
        has_risen = found.objective - before > tuning.LEAST_RISE * way
        if found.x is None or found.objective >= cutoff or has_risen:
            return True
        if self.subproblems and (stronger := next(self._stronger, None)):
            self._relaxation, self._blocks = stronger
            self.cut_relaxation(found.x, (self.candidates.budget - self.candidates.work) / 2)
            return True
        if self.subproblems and not master.is_small:  # too many others are as cheap
            return False
        self._prove(on, found.objective * master.scale)
        master.exclude(on)
        return True

    def _prove(self, on: np.ndarray, known: float) -> None:
        """Each may take as much work as all that has been done, so none holds up the others."""
        bound = self.trials.prove(on, max(self.candidates.work, tuning.LEAST_PROOF_WORK))
        self.excluded[on.tobytes()] = max(bound.value, known), bound.rising is not None

    def _prove_weakest(self) -> bool:
        key, (known, may_rise) = min(self.excluded.items(), key=lambda pair: pair[1])
        if may_rise:
            self._prove(np.frombuffer(key, dtype=bool), known)
        return may_rise

    def _all_blocks(self) -> Iterator[tuple[str, Blocks]]:
        """Ever larger ones, as long as a few solves can be afforded."""
        network, candidates = self.master.free.network, self.candidates
        branch, fixed = network.branch, ~network.branch.is_free
        cycles = extract_cycles(len(network.bus), branch.from_bus[fixed], branch.to_bus[fixed])
        earlier: set[tuple[int, ...]] = set()
        for step, build in (("cycle", cycle_blocks), ("sdp", clique_blocks)):
            blocks = build(branch, cycles)
            left = min(candidates.budget - candidates.work, self.run.remaining)
            if blocks.work() * tuning.BLOCK_CUT_WORK > left:
                return
            if blocks.sets != earlier:
                yield step, blocks
            earlier = blocks.sets
