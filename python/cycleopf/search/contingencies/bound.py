"""The plug-in of the bound loop for outages. The periods with any of them are a relaxation."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from copy import copy
from dataclasses import replace
from math import inf

from cycleopf import tuning
from cycleopf.model.cone.problem import ConeProblem
from cycleopf.run import Run, in_background, result_of
from cycleopf.search.bound.cones import Cones
from cycleopf.search.contingencies.generation import ContingencyGeneration
from cycleopf.search.contingencies.results import Security
from cycleopf.search.diagnosis import Diagnosis
from cycleopf.search.outcome import Bound, Dispatch, Solution


class ContingencyBound:
    """Its first solve may begin while the dispatch loop's last rounds go on."""

    def __init__(self, outages: ContingencyGeneration, notes: list[str]) -> None:
        self.outages, self.notes, self.run = outages, notes, outages.run
        self.options = outages.study.options
        self._buses = len(outages.study.bare[0].bus)
        self._beside = self.run.child(is_silent=True)
        self._early: tuple[list[int], Future[Solution]] | None = None
        self._relaxed: list[int] = []  # the outages of the last relaxation
        self._seen: set[int] = set()  # and those that were active by then
        outages.when_near = self._begin

    def close(self) -> None:
        self._beside.cancel()
        if self._early:
            result_of(self._early[1])

    def first(self, dispatch: Dispatch | None, plain: Bound) -> Bound:
        """By the SOC relaxation. `plain` is the bound without outages."""
        self._seen, failures = set(self.outages.active), self.outages.failures
        if dispatch and dispatch.security and dispatch.security.is_secure:
            return (
                self._of_the_binding(dispatch, dispatch.security, plain)
                if self.options.bound
                else plain
            )
        bound = Bound(inf, "supply") if failures.lost_load else plain
        # A proof of infeasibility is sought with the suspects alone first, as that is quicker.
        whole = list(dict.fromkeys([*failures.suspects, *self.outages.active]))
        for some in [failures.suspects] + [whole] * (whole != failures.suspects):
            if failures.suspects and not (bound.infeasible or self.run.expired):
                cones = self._cones(some, self.run)
                is_short = Diagnosis(cones.study, cones.ramps, self.run).is_short
                bound = bound.or_better(
                    Bound(inf, "supply") if is_short else cones.for_a_bound().bound
                )
        self._relaxed = whole if self.options.wants_a_tight_bound else failures.suspects
        return bound

    def relaxation_at(self, dispatch: Dispatch | None) -> tuple[ConeProblem, Callable[[], bool]]:
        """With every outage that binds or costs something; and whether more have become active."""
        wanted, unavoidable = [k for k in self.outages.active if k not in self._seen], 0.0
        if dispatch and (security := dispatch.security) and security.is_secure:
            wanted += [
                *security.influence,
                *(k for k, own in security.results.items() if own.charges),
            ]
            unavoidable = security.all_unavoidable
        self._relaxed = list(dict.fromkeys([*self._relaxed, *wanted]))
        self._seen |= {*self._relaxed, *self.outages.active}
        problem = self._cones(self._relaxed, self.run).problem
        problem = replace(problem, objective=problem.objective.plus(unavoidable))
        return problem, lambda: not self._seen.issuperset(self.outages.active)

    def _cones(self, outages: Sequence[int], run: Run) -> Cones:
        study = self.outages.contingencies.with_periods(outages)
        return Cones(study, copy(self.outages.ramps), run, self.notes)

    def _begin(self, security: Security) -> None:
        some = self._chosen(security, self.outages.active)
        # Threads take turns in the one Julia, and to cancel a solve there ends its process.
        is_wanted = self.options.bound and self.options.engine == "clarabel" and not self._early
        if is_wanted and len(some) * self._buses >= tuning.WORTH_A_THREAD:
            self._early = some, in_background(self._cones(some, self._beside).for_a_bound)

    def _chosen(self, security: Security, first: Iterable[int]) -> list[int]:
        """These, and as many other binding outages as can be afforded."""
        some = list(first)
        others = sorted(
            security.influence.keys() - some, key=lambda k: -security.results[k].charges
        )
        return [*some, *others][: max(len(some), tuning.RELAXED_BUSES // self._buses)]

    def _of_the_binding(self, dispatch: Dispatch, security: Security, bound: Bound) -> Bound:
        """Plus what the other outages cost whatever the dispatch."""
        influence, results, early = security.influence, security.results, self._early
        some = self._chosen(security, (k for k in self.outages.active if k in influence))
        lacking = sum(influence[k] for k in some if early and k not in early[0])
        if early and (
            self.run.expired or lacking <= tuning.MISSING_SENSITIVITY * sum(influence.values())
        ):
            with self.run.stage("cone"):
                self.run.show("bound")
                some, bound = early[0], bound.or_better(result_of(early[1]).bound)
        elif some and not self.run.expired:
            self.close()
            bound = bound.or_better(self._cones(some, self.run).for_a_bound().bound)
        least = tuning.WORTH_A_BOUND * dispatch.size
        dear = dict.fromkeys(
            k for k, own in results.items() if k not in some and own.charges > least
        )
        parts = [bound, *self.outages.tasks("bound", security.operations, dear, "bound").values()]
        value = float(sum(part.value for part in parts) + security.all_unavoidable)
        sensitivity = sum(part.sensitivity for part in parts)  # a point may undercut each of them
        if bound.step and not bound.infeasible:
            self.run.record(bound.step, lower_bound=value)
        return replace(bound, value=value, sensitivity=sensitivity, certificate=None)
