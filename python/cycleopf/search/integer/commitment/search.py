"""The plug-in for `commit`. Proposals and the first bound are sought side by side."""

from collections.abc import Callable
from functools import partial
from math import inf

import numpy as np

from cycleopf import tuning
from cycleopf.search.diagnosis import Diagnosis
from cycleopf.search.integer.candidates import Candidates
from cycleopf.search.integer.commitment.diagnosis import CommitmentDiagnosis
from cycleopf.search.integer.commitment.proof import Excluded, Proof
from cycleopf.search.integer.commitment.proposals import Proposals
from cycleopf.search.integer.commitment.trials import Trials
from cycleopf.search.outcome import Dispatch
from cycleopf.study.states import generators


class CommitmentSearch:
    def __init__(self, candidates: Candidates) -> None:
        self.candidates, self.run, self.trials = candidates, candidates.run, Trials(candidates)
        self._diagnosis = CommitmentDiagnosis(self.trials)
        self._excluded: Excluded = {}

    def diagnosis(self) -> Diagnosis:
        return self._diagnosis

    def search(self, earlier: Dispatch | None) -> None:
        """It begins again whenever more outages have turned out to matter."""
        candidates, trials = self.candidates, self.trials
        if self._diagnosis.is_short:
            candidates.raise_bound(inf, "supply")
            return
        if earlier and (on := self._commitment_of(earlier)) is not None:
            trials.solve(on, earlier)
        while True:
            with self.run.stage("assemble"):
                proposals = Proposals(trials)
            self._diagnosis.master = proposals.master
            if candidates.study.options.bound:
                self._with_proof(proposals)
            else:
                proposals.begin()
                proposals.improve()
            if not (candidates.best or candidates.study.options.bound) and proposals.is_current:
                self._with_proof(proposals)  # it may find a dispatch, or that there is none
            if proposals.is_current or candidates.is_spent or candidates.bound.infeasible:
                return

    def _with_proof(self, proposals: Proposals) -> None:
        candidates = self.candidates
        with self.run.stage("assemble"):
            proof = Proof(self.trials, self._excluded, self.run.child(is_silent=True))
        first = proposals.master.relax().x if proof.subproblems else None  # where to cut first
        budget = tuning.PROPOSAL_SHARE * (candidates.budget - candidates.work)
        self._side_by_side(proof, proposals.begin, partial(proof.cut_relaxation, first, budget))
        tasks: list[Callable[[], object]] = [proposals.improve]
        # A small problem has no fair commitment yet, and with one its certified bound may do.
        has_fair_start = candidates.best and not proposals.master.is_small
        if has_fair_start and candidates.goes_on and proposals.is_current:
            tasks.append(partial(proof.branch, candidates.cutoff, self.trials.best))
        self._side_by_side(proof, *tasks)
        proof.run.watcher = self.run.watcher
        if proposals.is_current:
            proof.close_gap(proposals.examine)
        if proof.bound == inf:
            self._diagnosis.master = proof.master

    def _side_by_side(self, proof: Proof, *tasks: Callable[[], object]) -> None:
        """They share nothing until both have ended, so the answer does not depend on their pace."""
        try:
            self.run.in_threads(tasks)
        finally:
            proof.report()

    def _commitment_of(self, earlier: Dispatch) -> np.ndarray | None:
        """That of an earlier result, if the rules allow it here."""
        rules = self.trials.commitment.rules
        grid = generators(earlier.network, rules.case) >= 0
        if grid.shape != rules.is_available.shape or not rules.are_kept_by(grid):
            return None
        return grid[:, rules.has_choice].ravel()
