"""The search for a cheap commitment. Its master problem has tangents of the AC problem itself.

Those may cut off AC-feasible points, so this master proves nothing. But it sees what a commitment
really costs, and where one fails, the prices of the slack tell it which units would help.
"""

from math import inf

import numpy as np

from cycleopf import tuning
from cycleopf.engines.highs import LinearSolution
from cycleopf.model.cone.price_cuts import PriceCuts
from cycleopf.network.network import Network
from cycleopf.network.presolve import decision_powers
from cycleopf.search.integer.commitment.master import Master
from cycleopf.search.integer.commitment.subproblems import AcAnswer, Subproblems
from cycleopf.search.integer.commitment.trials import Trials


class Proposals:
    def __init__(self, trials: Trials) -> None:
        self.trials, self.candidates, self.run = trials, trials.candidates, trials.run
        self.outages = list(trials.outages)
        self.master = Master(trials.free, trials.is_dc, self.run)
        self.subproblems = None if trials.is_dc else Subproblems(self.master, "clarabel", self.run)
        if self.subproblems:
            for cuts in _without_losses(trials.free.network):
                self.master.add(cuts)
        self._counted, self._costs = 0.0, dict[bytes, float]()

    @property
    def is_current(self) -> bool:
        """Whether the master has all the outages that are known to matter."""
        return len(self.outages) == len(self.trials.outages)

    def begin(self) -> None:
        """A schedule at once; and for a large problem, then a fair one by diving."""
        master, trials = self.master, self.trials
        on = trials.most_units()
        if trials.best is None and on is not None and not trials.has_surplus(on):
            if trials.is_dc:  # its master has nothing to learn, and is slow to solve
                trials.solve(on)
            else:
                self.examine(on)
        if master.is_small:
            return
        before = -inf
        for _ in range(tuning.PROPOSAL_ROUNDS if self.subproblems else 0):
            found = master.relax()
            has_stalled = found.objective - before <= tuning.CUT_GAIN * abs(found.objective)
            if found.x is None or has_stalled or not self._goes_on() or not self._learn(found.x):
                break
            before = found.objective
        if self._goes_on():
            self._repair(master.dive())

    def improve(self) -> None:
        """Until the master expects nothing better."""
        master, candidates, misses = self.master, self.candidates, 0
        least_gain = tuning.PROPOSAL_GAINS[not master.is_small]
        is_slow = self.trials.is_dc or candidates.work > tuning.IMPROVING_BUDGET
        if candidates.is_reached and is_slow and not master.is_small:
            return  # one more proposal would take about as long as all so far
        while self._goes_on():
            if candidates.best and misses >= tuning.PROPOSAL_MISSES[not master.is_small]:
                return
            wanted = candidates.cost
            wanted -= least_gain * candidates.dispatch.gap_unit if candidates.dispatch else 0.0
            found = self._proposal(least_gain)
            if found.objective * master.scale >= (wanted if master.is_small else candidates.cost):
                return
            self._repair(found)
            misses = 0 if candidates.cost < wanted else misses + 1
            if candidates.is_reached and not master.is_small:
                return

    def _goes_on(self, share: float = tuning.PROPOSAL_SHARE) -> bool:
        """Once there is a dispatch, some of the time and the work is left for the proof."""
        candidates, run = self.candidates, self.run
        self._count_work()
        run.show(f"{candidates.title} choosing units")
        share = share if candidates.best else 1.0
        is_late = run.is_timed and run.elapsed >= share * (run.elapsed + run.remaining)
        is_spent = is_late or run.expired or candidates.work > share * candidates.budget
        return self.is_current and not (is_spent or candidates.bound.infeasible)

    def _proposal(self, gap: float) -> LinearSolution:
        """Of a large problem, only those units are chosen about which the linear program and the
        best commitment differ; failing that, more of them.
        """
        master, best = self.master, self.trials.best
        if (relaxed := master.relax()).x is None:
            return relaxed
        on, gap = master.on.at(relaxed.x), gap * abs(relaxed.objective)
        is_clear = np.abs(on - (on.round() if best is None else best)) < 1e-6
        for mask in [] if master.is_small else [is_clear, is_clear & (on > 0.5)]:
            found = master.branch(gap, tuning.PROPOSAL_NODES, master.fixing(on.round(), mask), best)
            if found.x is not None or self.run.expired:
                return found
        return master.branch(gap / 2, tuning.MASTER_NODES, start=best)

    def _repair(self, found: LinearSolution) -> None:
        """Examine a proposal. While it fails, switch on more units by the cuts that this gives."""
        master = self.master
        for _ in range(1 if master.is_small else tuning.PROPOSAL_REPAIRS):
            if found.x is None or found.objective * master.scale >= self.candidates.cost:
                return
            if self.examine(on := master.commitment(found.x)) or master.is_small:
                return
            if not self._goes_on(share=1.0):
                return
            found = master.dive(kept=on)

    def examine(self, on: np.ndarray) -> bool:
        """Teach the master what this commitment costs, and solve it if it may be the best.

        Returns whether it has a dispatch.
        """
        master, trials, key, start = self.master, self.trials, on.tobytes(), None
        found, earlier = master.relax(master.fixing(on)), self._costs.get(key)
        self._costs[key] = found.objective
        is_news = earlier is None or found.objective > earlier + master.tolerance * abs(earlier)
        # A tangent may have cut it off wrongly, so without any dispatch it is tried all the same.
        if found.x is None and is_news and (self.candidates.best or trials.is_dc):
            return False
        if found.x is not None and is_news and (answer := self._learn(found.x)):
            if answer.needs_slack or answer.dispatch.objective >= self.candidates.cost:
                return not answer.needs_slack
            start = answer.dispatch
        is_solved = not trials.has_tried(on) and trials.solve(on, start) is not None
        if not is_solved:
            master.exclude(on)
        if (failed := trials.failed_periods(on)).any():
            master.require_more(on, failed)
        return is_solved

    def _learn(self, x: np.ndarray) -> AcAnswer | None:
        if answer := self.subproblems.exact(x) if self.subproblems else None:
            self.master.add(answer.cuts)
        return answer

    def _count_work(self) -> None:
        work = self.master.solver.work + (self.subproblems.work if self.subproblems else 0.0)
        self.candidates.work += work - self._counted
        self._counted = work


def _without_losses(network: Network) -> list[PriceCuts]:
    """The first cuts: in each state the network costs no less than 0, and the load is covered."""
    slope, price = decision_powers(network).real, np.ones(len(network.bus), dtype=complex)
    level = np.bincount(network.bus.state, network.bus.load.real)
    return [PriceCuts(0 * slope, 0 * level, 0 * price), PriceCuts(slope, level, price, 0.0)]
