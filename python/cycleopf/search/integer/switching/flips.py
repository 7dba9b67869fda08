"""The moves of a meshed network: open or close one branch, in the order of price × flow."""

import numpy as np

from cycleopf import tuning
from cycleopf.network.check import check_point
from cycleopf.search.integer.switching.trials import Trial
from cycleopf.study.switching import Switching


class Flips:
    def __init__(self, switching: Switching, random: np.random.Generator) -> None:
        self.switching, self.random = switching, random

    def ranked(self, trial: Trial) -> list[tuple[int, ...]]:
        """The positions that each move changes, the most promising move first."""
        order = np.argsort(-self._savings(trial), kind="stable")
        if self.switching.changes(trial.closed) >= self.switching.most:
            order = order[(trial.closed != self.switching.own)[order]]
        return [(k,) for k in order.tolist()]

    def suggested(self, trial: Trial) -> list[np.ndarray]:
        return [np.ones_like(trial.closed)] if trial.excess else []

    def kicks(self, trial: Trial) -> int:
        """How many may fail in a row."""
        return self.switching.changes(trial.closed) + tuning.FAILED_KICKS

    def kick(self, trial: Trial, count: int) -> np.ndarray:
        """First each switch is undone alone, for a swap. Then several are, and one may be made."""
        closed, random = trial.closed.copy(), self.random
        changed = np.flatnonzero(closed != self.switching.own)
        if count < len(changed):
            closed[changed[count]] ^= True
            return closed
        closed[random.permutation(changed)[: random.integers(1, 2 * tuning.KICK_SIZE + 1)]] ^= True
        if random.random() < tuning.FORCED_SHARE or not len(changed):
            untouched = [k for (k,) in self.ranked(Trial(closed, *trial[1:])) if k not in changed]
            closed[untouched[int(random.random() ** 2 * len(untouched)) :][:1]] ^= True
        return closed

    def _savings(self, trial: Trial) -> np.ndarray:
        """To first order: what the flows of a branch cost at the prices of its ends and limits.

        An open branch has the flows that the voltages at its ends would drive.
        """
        switching, (network, found) = self.switching, (self.switching.whole.network, trial.dispatch)
        if found is None:
            return 1.0 * ~trial.closed
        start, branch = found.start.on(network), network.branch
        point, at = start.point, switching.positions(network)
        flows = check_point(network, point).flows
        if point.dc_flow is not None:
            is_closed = np.append(trial.closed, True)[at]
            flows = np.where(is_closed, [point.dc_flow, -point.dc_flow], flows.real)
        objective = switching.whole.objective
        price = start.price[np.array([branch.from_bus, branch.to_bus])]
        price = price + objective.loss * objective.scale * objective.branch_weight * (
            not trial.excess
        )
        worth = (price.conj() * flows).real.sum(axis=0)
        if limits := start.multipliers:
            worth += (limits.flow * np.abs(flows)).sum(axis=0)
            worth += np.abs(limits.angle * (point.va[branch.from_bus] - point.va[branch.to_bus]))
        total = np.bincount(at[at >= 0], worth[at >= 0], len(trial.closed))
        return np.where(trial.closed, total, -total)
