"""Contingency generation: the plug-in of the dispatch loop that makes a dispatch secure.

Outages that have no state at the dispatch, or charges that it can change, become active. In a large
problem one that only costs money is at first a Benders cut, and one that has gone idle is dropped.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from cycleopf import tuning
from cycleopf.search import restarts
from cycleopf.search.bound.cones import Cones
from cycleopf.search.contingencies.cuts import BendersCuts
from cycleopf.search.contingencies.failures import Failures
from cycleopf.search.contingencies.prices import summed_multipliers
from cycleopf.search.contingencies.results import Security, State, optimised_result
from cycleopf.search.contingencies.screening import ContingencyScreening
from cycleopf.search.contingencies.tasks import Tasks
from cycleopf.search.contingencies.voltages import operations_at
from cycleopf.search.diagnosis import Diagnosis
from cycleopf.search.dispatch import Screening
from cycleopf.search.outcome import Dispatch, checked
from cycleopf.search.ramps import LazyRamps
from cycleopf.search.rounding import fixed_like
from cycleopf.search.starts import Attempt, Problem, Start


class ContingencyGeneration(Screening):
    """While `may_set_aside`, a solve that fails is diagnosed and its outages become `failures`.

    `when_near` is called before each round that begins near its optimum.
    """

    def __init__(self, tasks: Tasks, ramps: LazyRamps) -> None:
        self.tasks, self.ramps, self.run = tasks, ramps, tasks.run
        self.when_near: Callable[[Security], None] = lambda _: None
        self.contingencies, self.study = tasks.contingencies, tasks.contingencies.study
        self._capacity = tuning.ACTIVE_BUSES // len(self.study.bare[0].bus)  # without any cuts
        self.quota = int(np.clip(self._capacity, *tuning.ADDED_OUTAGES)) * len(self.study.cases)
        self.active: list[int] = []
        self.cuts = BendersCuts(self.contingencies, self.study.objective.scale)
        self.failures, self.may_set_aside = Failures(tasks, self.quota), True
        self._screening = ContingencyScreening(tasks, self.cuts, self.quota)
        self._posed = self.study  # with the active outages and the cuts
        self._security, self._screened_angles = Security(self.contingencies), np.zeros(0)
        self._newest: list[int] = []
        self._dropped: set[int] = set()  # each only once, so that the rounds end
        self._misses = Counter[int]()  # rounds in which the charges were not as expected
        self._conflicts, self._unavoidable = 0, 0.0

    def pose(self, problem: Problem, attempt: Attempt) -> Problem:
        return Problem(fixed_like(self._posed.network, problem.network), self._posed.objective)

    def attempts(self, start: Start, is_near: bool) -> list[Attempt]:
        """From a start of the periods, with or without outages."""
        if self.study.options.method == "dc":
            return [Attempt()]
        start = start.on(self._posed.network)
        cold = start._replace(price=start.price * start.network.is_period[start.network.bus.state])
        warm = [Attempt(start, tuning.SECURE_WARM)] * is_near
        return [*warm, Attempt(cold._replace(multipliers=cold.priced()), tuning.SECURE_COLD)]

    def screen(self, attempt: Attempt, found: Dispatch | None) -> Iterable[Attempt] | None:
        if not (found and (found.converged or found.check.feasible)):
            return self._without_conflict()
        failed, screening = len(self._set_aside), self._screening
        results = self._screened(found).results
        if self.run.expired:
            return []
        settled = {k for k, own in results.items() if own.is_secure}.union(self._set_aside)
        if screening.is_settled and len(settled) == len(self.contingencies.listed):
            self._finish(found)
            return None
        wanted = [k for k in screening.wanted if k not in self.active and k not in self._set_aside]
        if not (wanted or len(self._set_aside) > failed):
            return None
        self._add_cut_or_drop(wanted)
        if self.may_set_aside and (stuck := [k for k in self._newest if k not in settled]):
            free = operations_at(self.contingencies, found, self.run, is_free=True)
            if self.failures.add_hopeless(stuck, free):  # one calls for a look at them all
                self.failures.add_hopeless(range(len(self.contingencies.listed)), free)
        is_near = sum(screening.errors.values()) < tuning.NEARLY_SECURE * found.size
        if is_near and self.may_set_aside and not self._set_aside:
            self.when_near(self._security)
        return self._again(is_near and not self._conflicts)

    def complete(self, found: Dispatch, problem: Problem) -> Dispatch:
        """The periods' part. Once it is secure, its objective is that of all states."""
        is_screened = found.point.va is self._screened_angles  # copies of a dispatch share these
        security = self._security if is_screened else Security(self.contingencies)
        _, point, price, multipliers = found.start.on(problem.network)
        converged = found.converged and security.is_secure
        own = checked(problem, point, price, converged, multipliers=multipliers, security=security)
        return replace(own, objective=self._total(found)) if security.is_secure else own

    @property
    def _set_aside(self) -> Collection[int]:
        return self.failures.causes if self.may_set_aside else ()

    def _screened(self, found: Dispatch) -> Security:
        contingencies, known = self.contingencies, {}
        with self.run.stage("outages"):
            operations = operations_at(contingencies, found, self.run)
            for k in self.active:  # each is checked by itself, and any that fails is screened
                settings = operations[contingencies.listed[k].period].settings
                after = contingencies.alone(k, settings)
                state = State(*found.start.on(after.network)[1:])
                known[k] = optimised_result(contingencies, settings, after, state)
        # A round may screen only some outages, and so show only some of the load that is lost.
        self._unavoidable = max(self._unavoidable, self._security.all_unavoidable)
        tolerance = tuning.CHARGES_TOLERANCE * (found.size + self._unavoidable)
        results = self._screening.screen(operations, known, self._set_aside, tolerance)
        if self.may_set_aside:
            self.failures.add_lost_load(results)
        slopes = [(k, own.sensitivity) for k, own in results.items()]
        slopes += [(k, weight * cut.slope) for k, weight, cut in self.cuts.binding(found)]
        influence, least = dict[int, float](), tuning.BINDING_SENSITIVITY * self.cuts.price
        for k, slope in slopes:
            if slope is not None and np.abs(slope).max() > least:
                influence[k] = max(influence.get(k, 0.0), self._screening.influence(k, slope))
        self._security = Security(contingencies, results, operations, False, found.start, influence)
        self._screened_angles = found.point.va
        self.run.record("outages", self._total(found))
        return self._security

    def _total(self, found: Dispatch) -> float:
        """The objective with the charges of the inactive outages in place of their estimates."""
        estimates = self.cuts.price * found.point.extra[found.network.extra["estimate"]].sum()
        results = self._security.results
        charges = sum(results[k].charges for k in results.keys() - self.active)
        return float(found.objective - estimates + charges + self._security.all_unavoidable)

    def _finish(self, found: Dispatch) -> None:
        """Every outage that is not set aside has a state, and its charges are as expected."""
        if self._set_aside:
            self.failures.are_all_known = True
            return
        # An outage that cuts stand for counts towards the prices as they do.
        states = [(k, weight, cut.state) for k, weight, cut in self.cuts.binding(found)]
        for k, own in self._security.results.items():
            if own.state and (k in self.active or (own.charges and k not in self.cuts)):
                states.append((k, 1.0, own.state))
        multipliers = summed_multipliers(self._security, states)
        self._security = replace(self._security, is_secure=True, multipliers=multipliers)

    def _add_cut_or_drop(self, wanted: list[int]) -> None:
        """In a large problem a state is dear, so cuts get their chance first."""
        security, results = self._security, self._security.results
        # A miss that would be within the tolerance by itself gets twice as many chances.
        is_slight = {k: self._screening.errors[k] <= self._screening.tolerance for k in wanted}
        has_missed = {
            k for k in wanted if self._misses[k] >= tuning.CUT_MISSES * (1 + is_slight[k])
        }
        needed = [k for k in wanted if k in has_missed or not results[k].is_smooth]
        self._misses.update(wanted)
        affordable = wanted[: max(self._capacity - len(self.active), 0)]
        self._newest = list(dict.fromkeys(needed + affordable))[: self.quota]
        idle = set(self.active) - security.influence.keys() - self._dropped
        self._dropped |= idle
        self.active = [k for k in self.active if k not in idle] + self._newest
        tolerance = self._screening.tolerance / max(len(self.cuts), 1)
        for k in (k for k, own in results.items() if own.is_secure):
            self.cuts.learn(k, results[k], security.operation(k).settings, tolerance)

    def _again(self, is_near: bool) -> Iterator[Attempt]:
        """Pose the active part anew. Returns the attempts at it, the most likely first."""
        self.active = [k for k in self.active if k not in self._set_aside]
        for k in (*self.active, *self._set_aside):
            self.cuts.pop(k, None)
        with self.run.stage("assemble"):
            study = self.contingencies.with_periods(self.active)
            self._posed = replace(study, network=self.cuts.added_to(study.network))
            start = self._security.start_on(self._posed.network)
            self.cuts.place_in(start, self._security.operations)
        self._diagnosis = Diagnosis(study, self.ramps, self.run, is_dc=study.options.method == "dc")
        return chain(self.attempts(start, is_near), self._restarts())

    def _restarts(self) -> Iterator[Attempt]:
        """Those of any search, which are worth their time only while outages may be set aside."""
        study, diagnosis = self._diagnosis.study, self._diagnosis
        if self.may_set_aside and study.options.method == "ac" and not diagnosis.is_short:
            problem = Problem(study.network, study.objective)
            yield from restarts.from_nothing(problem)
            study = replace(study, options=replace(study.options, engine="clarabel"))
            cone = Cones(study, self.ramps, self.run, []).for_a_bound()
            if not cone.bound.infeasible:
                yield from restarts.from_cone(cone.dispatch, is_needed=True)
                yield from restarts.as_a_last_resort(problem, diagnosis)

    def _without_conflict(self) -> Iterable[Attempt] | None:
        """After a solve has failed, set aside the outages whose limits are in the way."""
        newest = [k for k in self._newest if k in self.active]
        if not (self.may_set_aside and newest) or self.run.expired:
            return None
        diagnosis = self._diagnosis
        causes = diagnosis.shortfalls + (diagnosis.changes if diagnosis.can_be_eased else [])
        if causes:
            self.failures.add_conflict(self.active, newest, causes)
        else:
            self.failures.suspects = self.failures.suspects or self.active
        self._conflicts += 1
        return self._again(False) if causes and self._conflicts < tuning.MOST_CONFLICTS else None
