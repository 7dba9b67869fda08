"""The plug-in for `switch`: the case's own topology, a first bound, local search, and branching."""

from dataclasses import replace
from math import inf

from cycleopf import tuning
from cycleopf.errors import EngineError
from cycleopf.search.diagnosis import Diagnosis
from cycleopf.search.integer.candidates import Candidates
from cycleopf.search.integer.switching.branching import BranchAndBound
from cycleopf.search.integer.switching.check import broken_rule
from cycleopf.search.integer.switching.local_search import LocalSearch
from cycleopf.search.integer.switching.notes import (
    diagnosed_topology,
    refuse_open_switches,
    switching_notes,
)
from cycleopf.search.integer.switching.trials import Trials
from cycleopf.search.outcome import Dispatch
from cycleopf.search.ramps import LazyRamps
from cycleopf.study.study import Study
from cycleopf.study.switching import Switching


class SwitchingSearch:
    def __init__(self, candidates: Candidates) -> None:
        refuse_open_switches(candidates.study.case, candidates.study.options)
        self.candidates, self.switching = candidates, Switching(candidates.study)
        self.trials = Trials(self.switching, candidates)
        candidates.notes += switching_notes(candidates.study, self.switching)
        self._own_cost = inf
        self._share = 1.0  # of the work or the time, up to which the local search may go

    def search(self, earlier: Dispatch | None) -> None:
        try:
            self._begin(earlier)
            self._improve_and_prove()
        finally:  # also after Ctrl-C
            self._conclude()

    def diagnosis(self) -> Diagnosis:
        """Of the topology that exceeds the limits least, unless all of them lack supply."""
        switching, closed = self.switching, self.trials.best.closed
        if (whole := self._diagnosis_of(switching.whole)).is_short:
            return whole
        if self.candidates.study.options.diagnose and not self.candidates.run.expired:
            self.candidates.notes.append(diagnosed_topology(switching, closed))
        return self._diagnosis_of(switching.study_of(closed))

    def _diagnosis_of(self, study: Study) -> Diagnosis:
        study = replace(study, options=self.candidates.study.options)
        return Diagnosis(study, LazyRamps(study.network), self.candidates.run, self.trials.is_dc)

    def _begin(self, earlier: Dispatch | None) -> None:
        switching, trials = self.switching, self.trials
        firsts = [switching.nearest(switching.topology_of(earlier.network))] if earlier else []
        for closed in filter(switching.allows, [*firsts, trials.first]):
            if (found := trials.offer(closed, earlier)) and not switching.changes(closed):
                self._own_cost = found.objective
        if not switching.allows(switching.own):
            self._own_cost = self.candidates.cost_of(switching.study_of(switching.own))
        if trials.best.excess:
            trials.of(trials.first, trials.best)

    def _improve_and_prove(self) -> None:
        candidates, tree = self.candidates, BranchAndBound(self.trials)
        local = LocalSearch(self.trials, self._has_time_to_improve)
        if candidates.study.options.bound and not candidates.is_spent:
            tree.step()
            self._share = tuning.LOCAL_SEARCH_SHARE
        if candidates.bound.infeasible:
            return
        local.improve()
        has_stalled, self._share = self._branch(tree), 1.0
        if not candidates.bound.infeasible:
            local.improve()
        if has_stalled:  # so that the message does not call the bound final
            candidates.budget = 0.0

    def _has_time_to_improve(self) -> bool:
        candidates, run = self.candidates, self.candidates.run
        best, bound = candidates.dispatch, candidates.bound.value
        if best and best.objective - bound <= tuning.LEAST_SAVING * best.size:
            return False
        if run.is_timed and run.elapsed > self._share * (run.elapsed + run.remaining):
            return False
        return not run.expired and candidates.work < self._share * candidates.budget

    def _branch(self, tree: BranchAndBound) -> bool:
        """Returns whether it gave up. Until there is a dispatch it runs even with `bound=None`."""
        candidates, began = self.candidates, self.candidates.work
        check_at, before = began + tuning.STALL_WORK, candidates.bound.value
        while tree.least < candidates.cutoff and not candidates.is_spent:
            tree.step()
            if candidates.work > check_at and candidates.best and not candidates.run.is_timed:
                gain, way = candidates.bound.value - before, candidates.cutoff - before
                if gain < tuning.LEAST_GAIN * way and not tree.has_few_left:
                    return True
                check_at, before = 2 * candidates.work - began, candidates.bound.value
        return False

    def _conclude(self) -> None:
        candidates = self.candidates
        if not (candidates.best and candidates.best.study):
            return
        if rule := broken_rule(self.switching, candidates.best.study):
            raise EngineError(
                f"The topology that was found {rule}. That is an error in cycleopf; "
                "please report it with the case."
            )
        if not self.switching.changes(self.switching.topology_of(candidates.best.study.network)):
            candidates.saving = 0.0  # even if the proof found a better dispatch than the first
        elif self._own_cost < inf:
            candidates.saving = self._own_cost - candidates.cost
