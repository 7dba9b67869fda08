"""The commitments that have been solved as studies of their own, and the outages that they met."""

from dataclasses import replace

import numpy as np

from cycleopf import tuning
from cycleopf.errors import EngineError
from cycleopf.search.integer.candidates import Candidates
from cycleopf.search.outcome import Bound, Dispatch, Outcome
from cycleopf.study.commitment import Commitment
from cycleopf.study.contingencies import Contingencies, Contingency, read_contingencies
from cycleopf.study.study import Study
from cycleopf.study.voltages import outage_voltage_limits


class Trials:
    """A commitment is here a mask over the periods and the units with a choice, end to end.

    `free` has the states after `outages`, which are those that have failed or bound so far.
    """

    def __init__(self, candidates: Candidates) -> None:
        self.candidates, self.run, study = candidates, candidates.run, candidates.study
        self.commitment, self.is_dc = Commitment(study), study.options.method == "dc"
        self.outages: list[Contingency] = []
        self.free = self.commitment.relaxed()
        self.best: np.ndarray | None = None
        self.last_failure: Outcome | None = None
        self._solved: dict[bytes, np.ndarray | None] = {}  # None, or the periods whose outages fail
        self._contingencies: Contingencies | None = None
        if study.options.secure is not None:
            self._contingencies = read_contingencies(study)[0]

    def study(self, on: np.ndarray) -> Study:
        return self.commitment.fixed(self.grid(on))

    def grid(self, on: np.ndarray) -> np.ndarray:
        """Periods × the case's generators."""
        rules = self.commitment.rules
        grid = rules.is_available.copy()
        grid[:, rules.has_choice] = on.reshape(len(grid), -1)
        return grid

    def most_units(self) -> np.ndarray | None:
        """Every unit on from as early as it may be, if the rules allow that."""
        rules = self.commitment.rules
        on = rules.is_available.copy()
        while early := [own for own in rules.broken_by(on) if own.column == "min_down"]:
            for _, period, row, _ in early:
                on[period, row] = False
        return on[:, rules.has_choice].ravel() if rules.are_kept_by(on) else None

    def has_surplus(self, on: np.ndarray) -> bool:
        """Whether the minimum outputs exceed the load in some period."""
        bus = self.commitment.study.network.bus
        least = np.where(self.grid(on), self.commitment.rules.pmin, 0.0).sum(axis=1)
        return bool((least > np.bincount(bus.state, bus.load.real)).any())

    def has_tried(self, on: np.ndarray) -> bool:
        return on.tobytes() in self._solved

    def failed_periods(self, on: np.ndarray) -> np.ndarray:
        """Mask of those in which an outage fails that the master problem cannot be told of."""
        failed = self._solved.get(on.tobytes())
        return np.zeros(0, dtype=bool) if failed is None else failed

    def solve(self, on: np.ndarray, start: Dispatch | None = None) -> Dispatch | None:
        """Its dispatch, if it has one."""
        if not self.commitment.rules.are_kept_by(self.grid(on)):
            raise EngineError("HiGHS has chosen units that break their minimum times.")
        if self.best is not None and np.array_equal(on, self.best):
            return self.candidates.dispatch
        if start:  # it is an optimum of a problem with other variables and rows
            start = replace(start, multipliers=None)
        outcome = self.candidates.solve(self.study(on), start)
        failed, is_solved = self._learn_outages(outcome), outcome.status == "solved"
        self._solved[on.tobytes()] = None if is_solved else failed
        self.best = on if outcome is self.candidates.best else self.best
        self.last_failure = self.last_failure if is_solved else outcome
        return outcome.dispatch if is_solved else None

    def prove(self, on: np.ndarray, budget: float) -> Bound:
        """A bound on this commitment alone. The search for it may find a better dispatch."""
        found, best = self.solve(on), self.candidates.best
        bound = self.candidates.prove(self.study(on), found, budget)
        self.best = self.best if self.candidates.best is best else on
        return bound

    def _learn_outages(self, outcome: Outcome) -> np.ndarray:
        """Returns the periods of those that fail and cannot be added."""
        failed = np.zeros(len(self.commitment.study.cases), dtype=bool)
        if not ((security := outcome.security) and (whole := self._contingencies)):
            return failed
        broken = [k for k, own in security.results.items() if not own.is_secure]
        binding = sorted(security.influence, key=lambda k: -security.influence[k])
        most, before = tuning.MASTER_OUTAGE_BUSES // len(whole.study.bare[0].bus), len(self.outages)
        for k in [*broken, *binding]:
            period, outage = security.contingencies.listed[k]
            own = whole.of_period(period)[outage.name]
            if whole.listed[own] in self.outages:
                continue
            if len(self.outages) < most and _holds_for_all(whole, own):
                self.outages.append(whole.listed[own])
            else:
                failed[period] |= k in broken
        if len(self.outages) > before:
            self.free = self.commitment.relaxed(self.outages)
        return failed


def _holds_for_all(contingencies: Contingencies, k: int) -> bool:
    """Whether the state after this outage is a valid constraint, whichever units are on."""
    study, period = contingencies.study, contingencies.listed[k].period
    intact, (network, de_energised) = study.bare[period], contingencies.after(k)
    if len(de_energised) or network.bus.island.max(initial=-1) != intact.bus.island.max():
        return False
    if len(network.unit) == len(intact.unit):
        return True
    # A unit that is off has no outage, so the state after it must then ask nothing more and cost
    # nothing. And with `shed` an island may survive the loss of its last unit, by going dark.
    is_priced = study.options.shed is not None or study.options.overload is not None
    case = study.cases[period]
    vmin, vmax = outage_voltage_limits(case)
    is_stricter = (vmin > case.bus["vmin"].clip(lower=0.0)) | (vmax < case.bus["vmax"])
    return not (is_priced or is_stricter.any())
