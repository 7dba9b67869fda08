"""The search for a cheap commitment. Its master problem has tangents of the AC problem itself.

Those may cut off AC-feasible points, so this master proves nothing. But it sees what a commitment
really costs, and where one fails, the prices of the slack tell it which units would help.
"""

import numpy as np

from cycleopf import tuning
from cycleopf.engines.highs import NOTHING_FIXED, LinearSolution
from cycleopf.model.cone.price_cuts import PriceCuts
from cycleopf.network.network import Network
from cycleopf.network.presolve import decision_powers
from cycleopf.search.integer.commitment.master import Master
from cycleopf.search.integer.commitment.subproblems import Subproblems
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

    def improve(self) -> None:
        """Until the master expects nothing better, or more outages have turned out to matter."""
        master, candidates = self.master, self.candidates
        is_small = len(master.on) <= tuning.FEW_SWITCHES
        tolerance, misses = tuning.PROPOSAL_GAINS[not is_small], 0
        while self.is_current and not self.run.expired:
            self._count_work()
            share = tuning.PROPOSAL_SHARE if candidates.best else 1.0
            is_late = self.run.remaining < (1 - share) * (self.run.elapsed + self.run.remaining)
            if candidates.work > share * candidates.budget or is_late:
                return
            if candidates.best and misses >= tuning.PROPOSAL_MISSES[not is_small]:
                return
            self.run.show(f"{candidates.title} choosing units")
            cost = candidates.cost / master.scale
            found = self._proposal(is_small, tolerance)
            if found.x is None or found.objective >= cost - tolerance * min(abs(cost), 1e300):
                return
            before = candidates.cost
            self.examine(master.commitment(found.x))
            misses = (
                0 if candidates.cost < before * (1 - np.sign(before) * tolerance) else misses + 1
            )

    def _proposal(self, is_small: bool, tolerance: float) -> LinearSolution:
        """Of a large problem, only the units about which the linear program and the best
        commitment differ are chosen; failing that, more of them.
        """
        master, best = self.master, self.trials.best
        if (relaxed := master.relax()).x is None:
            return relaxed
        on = master.on.at(relaxed.x)
        is_clear = np.abs(on - (on.round() if best is None else best)) < 1e-6
        gap = tolerance * abs(relaxed.objective) * (1 if best is not None or is_small else 10) / 2
        for mask in [] if is_small else [is_clear, is_clear & (on > 0.5)]:
            found = master.branch(gap, tuning.PROPOSAL_NODES, master.fixing(on.round(), mask), best)
            if found.x is not None or self.run.expired:
                return found
        return master.branch(gap, tuning.MASTER_NODES, NOTHING_FIXED, best)

    def examine(self, on: np.ndarray) -> None:
        """Teach the master what this commitment costs, and solve it if it may be the best."""
        master, trials, key, start = self.master, self.trials, on.tobytes(), None
        found = master.relax(master.fixing(on))
        earlier, self._costs[key] = self._costs.get(key), found.objective
        has_risen = earlier is None or found.objective > earlier + tuning.MASTER_TOLERANCE * abs(
            earlier
        )
        x = found.x if has_risen else None
        if self.subproblems and x is not None and (answer := self.subproblems.exact(x)):
            master.add(answer.cuts)
            if answer.needs_slack or answer.dispatch.objective >= self.candidates.cost:
                return
            start = answer.dispatch
        if trials.has_tried(on) or not trials.solve(on, start):
            master.exclude(on)
        if (failed := trials.failed_periods(on)).any():
            master.require_more(on, failed)

    def _count_work(self) -> None:
        work = self.master.solver.work + (self.subproblems.work if self.subproblems else 0.0)
        self.candidates.work += work - self._counted
        self._counted = work


def _without_losses(network: Network) -> list[PriceCuts]:
    """The first cuts: in each state the network costs no less than 0, and the load is covered."""
    slope, price = decision_powers(network).real, np.ones(len(network.bus), dtype=complex)
    level = np.bincount(network.bus.state, network.bus.load.real)
    return [PriceCuts(0 * slope, 0 * level, 0 * price), PriceCuts(slope, level, price, 0.0)]
