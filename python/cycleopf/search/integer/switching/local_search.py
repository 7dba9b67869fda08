"""Iterated local search: take moves while they pay, kick the best topology, and descend again."""

from collections.abc import Callable, Collection, Iterator
from math import inf

import numpy as np

from cycleopf import tuning
from cycleopf.search.integer.switching.exchanges import Exchanges
from cycleopf.search.integer.switching.flips import Flips
from cycleopf.search.integer.switching.trials import Trial, Trials


class LocalSearch:
    """It improves `trials.best` for as long as `goes_on` says, and remembers where it was."""

    def __init__(self, trials: Trials, goes_on: Callable[[], bool]) -> None:
        self.trials, self.switching, self.goes_on = trials, trials.switching, goes_on
        self.random = random = np.random.default_rng(0)
        switching = trials.switching
        self.moves = (
            Exchanges(switching, random, trials.candidates)
            if switching.is_radial
            else Flips(switching, random)
        )
        every = switching.narrowed(switching.every)
        self._are_few = not every or switching.count(every) <= tuning.LAST_FAILED_MOVES
        self._settled: Trial | None = None  # the best when it last ended by itself

    def improve(self) -> None:
        trials = self.trials
        while self.goes_on() and (before := trials.best) is not self._settled:
            for closed in self.moves.suggested(before):
                if self.goes_on() and self.switching.allows(closed):
                    trials.of(closed, before, trials.best)
            self._descend(trials.best, tuning.FAILED_MOVES)
            if trials.best is before:
                self._descend(before, inf if before.excess else tuning.LAST_FAILED_MOVES)
            trials.offer_best()
            if trials.best is before:
                look_further = self._try_all if self._are_few else self._kick
                look_further()
                trials.offer_best()
            if trials.best is before and self.goes_on():
                self._settled = before

    def _try_all(self) -> None:
        """Each from a cold start, as most are far from the best."""
        left = [self.switching.every]
        while left and self.goes_on():
            if not (topologies := self.switching.narrowed(left.pop())):
                continue
            if topologies.undecided.any():
                at = int(topologies.undecided.argmax())
                left += [topologies.decided(at, is_closed) for is_closed in (False, True)]
            else:
                self.trials.of(topologies.closed, Trial(topologies.closed), self.trials.best)

    def _kick(self) -> None:
        """What a kick changes is held for one descent, or that would only undo it.

        So are some other branches, which makes each descent take another way.
        """
        trials, count, failures = self.trials, 0, 0
        while self.goes_on() and failures < self.moves.kicks(best := trials.best):
            closed = self.moves.kick(best, count)
            if (held := closed != best.closed).any() and self.switching.allows(closed):
                if held.sum() > 1:
                    held |= self.random.random(len(held)) < tuning.HELD_SHARE
                if (trial := trials.of(closed, best)).dispatch:
                    trial = self._descend(
                        trial, tuning.FAILED_MOVES, set(np.flatnonzero(held).tolist())
                    )
                    self._descend(trial, tuning.FAILED_MOVES)
            count, failures = count + 1, (failures + 1) * (trials.best is best)

    def _descend(self, trial: Trial, most_failures: float, held: Collection[int] = ()) -> Trial:
        """Try each move once, ranked afresh after each success, until so many in a row fail.

        After a kick the first move is the best of those tried, and not the first that pays.
        """
        tried: set[tuple[int, ...]] = set()
        if held:
            moved = list(self._better(trial, most_failures, held, set()))
            trial = min(moved, key=lambda other: (other.excess, other.cost), default=trial)
        while better := next(self._better(trial, most_failures, held, tried), None):
            trial = better
        return trial

    def _better(
        self, trial: Trial, most_failures: float, held: Collection[int], tried: set[tuple[int, ...]]
    ) -> Iterator[Trial]:
        """Those of the next so many moves that pay."""
        for move in self.moves.ranked(trial):
            if most_failures <= 0 or not self.goes_on():
                return
            if move in tried or any(k in held for k in move):
                continue
            closed = trial.closed.copy()
            closed[list(move)] ^= True
            tried.add(move)
            if self.switching.allows(closed):
                most_failures -= 1
                if (other := self.trials.of(closed, trial, trial)).beats(trial):
                    yield other
