"""The outer loop: solve, look at the outages, let those that matter join, and solve again."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from cycleopf.methods.outcome import Dispatch
from cycleopf.methods.secure.faults import Faults
from cycleopf.methods.secure.finding import Finding, Trouble
from cycleopf.methods.secure.flows import Operation
from cycleopf.methods.secure.margin import operation_at
from cycleopf.methods.secure.master import Master, Tangent, solve_master
from cycleopf.methods.secure.survey import Survey
from cycleopf.methods.secure.tasks import Tasks
from cycleopf.methods.study import Study

TOLERANCE = 1e-5  # of the objective: the error that is left in the charges of all other outages
_BINDING = 1e-4  # of a typical price
_JOINING_BUSES, _JOINING = 5_000, (4, 25)  # in one round
_NEAR = 1e-2  # an error, likewise, after which the last optimum is still a good start
_TANGENTS_KEPT = 4
_MISSES = 2  # rounds in which an outage's charges were not as expected, before it joins
_MOST_CONFLICTS = 4


class Rounds:
    """`study` and `plain` are those without outages."""

    def __init__(self, tasks: Tasks, study: Study, plain: Dispatch) -> None:
        self.tasks, self.problem, self.run, self.study = tasks, tasks.problem, tasks.run, study
        self.quota = int(np.clip(_JOINING_BUSES // len(study.network.bus), *_JOINING))
        self.master, self.faults = Master(study, [], plain), Faults(tasks, self.quota)
        self.found: dict[int, Finding] = {}  # at the master's dispatch
        self.is_finished = False
        self.operation: Operation
        self._earlier: dict[int, Finding] = {}
        self._tangents: dict[int, list[Tangent]] = {}
        self._lost: dict[int, float] = {}
        self._watched: set[int] = set()
        self._dismissed: set[int] = set()
        self._postponed = Counter[Trouble]()
        self._misses = Counter[int]()
        self._conflicts = 0

    def go(self, when_near: Callable[[Sequence[int]], None]) -> None:
        """Until the dispatch suits every outage that is not at fault, or there is no way on.

        `when_near` is told the members of each round that begins near its optimum.
        """
        for number in count(1):
            n_faults, survey = len(self.faults.causes), self._survey(f"round {number}")
            if self.run.expired:
                return
            if survey.is_settled and self._is_complete(survey):
                self.is_finished = True
                return
            joining, is_news = self._joining(survey)
            if not (is_news or len(self.faults.causes) > n_faults):
                return
            if not self._advance(survey, joining, when_near):
                return

    def pulls(self) -> dict[int, float]:
        """The outages that have a say in the dispatch, and how much."""
        least, found = _BINDING * self.study.objective.scale, dict[int, float]()
        slopes = [(k, own.slope) for k, own in self.found.items()]
        slopes += [(k, weight * own.slope) for k, weight, own in self.master.weighted_tangents()]
        for k, slope in slopes:
            if slope is not None and np.abs(slope).max() > least:
                found[k] = max(found.get(k, 0.0), float(np.abs(slope) @ self.problem.spans))
        return found

    @property
    def objective(self) -> float:
        """Without the charges for load that goes dark."""
        members = set(self.master.members)
        others = (own.charges for k, own in self.found.items() if k not in members)
        return self.master.objective + sum(others)

    @property
    def dark_charges(self) -> float:
        """For the load that outages cut off from all supply, whatever the dispatch."""
        return sum(self._lost.values()) * (self.problem.options.shed or 0.0)

    def _relevant(self) -> dict[int, Finding]:
        return {k: own for k, own in self.found.items() if k not in self.faults.causes}

    def _is_complete(self, survey: Survey) -> bool:
        """Whether every outage has a state, and is a member if its charges are to be bounded."""
        relevant = self._relevant()
        if self.problem.wants_a_tight_bound and any(
            relevant[k].charges for k in survey.errors if k in relevant
        ):
            return False
        n_done = sum(own.is_secure for own in relevant.values()) + len(self.faults.causes)
        return n_done == len(self.problem.outages)

    def _survey(self, title: str) -> Survey:
        problem, master, run = self.problem, self.master, self.run
        with run.stage("outages"):
            point = master.state(self.study.network).point
            self.operation = operation_at(problem, self.study.network, point, run)
            assert self.operation.settings is not None
            self.found = master.findings(problem, self.operation.settings)
        tolerance = TOLERANCE * (master.dispatch.size + self.dark_charges)
        survey = Survey(
            self.tasks,
            self.operation,
            self._earlier,
            self._tangents,
            self._postponed,
            tolerance,
            self.quota,
            title,
        )
        # A member's state has passed the check of the whole; any that fails alone is looked at.
        done = {k for k, own in self.found.items() if own.is_secure} | set(self.faults.causes)
        others = [k for k in range(len(problem.outages)) if k not in done]
        survey.look_at(k for k in others if k in self._watched)
        if survey.is_settled:
            survey.look_at(k for k in others if k not in self._watched)
        self.found |= survey.found
        for k, finding in self.found.items():
            self.faults.add_dark(k, finding.dark)
            if len(finding.dark):
                self._lost[k] = problem.lost_load(finding.dark)
            if finding.state and finding.is_secure:
                self._earlier[k] = finding
            elif finding.is_secure and k in self._earlier:
                self._earlier[k] = Finding(voltage=self._earlier[k].voltage)
            is_easy = finding.is_secure and not (finding.state or k in self._earlier)
            (self._watched.discard if is_easy else self._watched.add)(k)
        run.record("outages", self.objective)
        return survey

    def _advance(
        self, survey: Survey, joining: list[int], when_near: Callable[[Sequence[int]], None]
    ) -> bool:
        """Solve again with what the survey has found, and say whether that succeeded."""
        problem, old, faults = self.problem, self.master, self.faults
        intact, settings = old.state(self.study.network), self.operation.settings
        assert settings is not None
        if stuck := [k for k in joining if not self.found[k].is_secure]:
            free = operation_at(problem, self.study.network, intact.point, self.run, is_free=True)
            faults.add_hopeless(stuck, free)
        idle = set(old.members) - self.pulls().keys() - self._dismissed
        if self.problem.wants_a_tight_bound:
            idle = {k for k in idle if not self.found[k].charges}
        self._dismissed |= idle  # only once, so that the rounds end
        members = [k for k in old.members if k not in idle] + joining
        if not problem.wants_a_tight_bound:  # a tangent proves nothing
            self._note_tangents(members, settings, survey.tolerance)
        is_near = sum(survey.errors.values()) < _NEAR * old.dispatch.size
        if is_near and not faults.causes:
            when_near(members)
        while not self.run.expired and self._conflicts < _MOST_CONFLICTS:
            starts = {k: self.found[k].state for k in members if k not in faults.causes}
            found = solve_master(
                problem,
                (self.study.network, intact),
                {k: start for k, start in starts.items() if start},
                {k: own for k, own in self._tangents.items() if k not in faults.causes},
                settings,
                is_near and not self._conflicts,
                self.run,
            )
            if isinstance(found, Master):
                self.master = found
                return True
            newest = [k for k in starts if k in joining]
            if self.run.expired or not (newest and (found.causes or found.status == "infeasible")):
                break
            faults.add_conflict(list(starts), newest, found)
            self._conflicts += 1
        return False

    def _joining(self, survey: Survey) -> tuple[list[int], bool]:
        """And whether the dispatch has anything new to learn, if only from tangents."""
        errors, outside = survey.errors, self._relevant().keys() - set(self.master.members)
        least = survey.tolerance / max(len(errors), 1)
        order = [k for k in errors if k in outside and errors[k] > least]
        order.sort(key=lambda k: (k not in survey.urgent, k not in self._tangents, -errors[k]))
        if self.problem.wants_a_tight_bound:
            charged = [k for k in errors if k in outside and self.found[k].charges]
            return list(dict.fromkeys(order[: self.quota] + charged)), bool(order or charged)
        # In a large problem a state is dear, and tangents get their chance first.
        room = _JOINING_BUSES // len(self.study.network.bus) - len(self.master.members)
        needed = [k for k in order if self.found[k].is_abrupt or self._misses[k] >= _MISSES]
        self._misses.update(order)
        return list(dict.fromkeys(needed + order[: max(room, 0)]))[: self.quota], bool(order)

    def _note_tangents(self, members: list[int], settings: np.ndarray, tolerance: float) -> None:
        for k, finding in self._relevant().items():
            if k in members:
                self._tangents.pop(k, None)
            elif finding.is_secure:
                # The charges need not be convex, so an old tangent may prove too high.
                most = finding.charges + tolerance / max(len(self.master.tangents), 1)
                own = [old for old in self._tangents.pop(k, ()) if old.at(settings) <= most]
                slope, state = finding.slope, finding.state
                if finding.charges and state and slope is not None and not finding.is_abrupt:
                    own.append(Tangent(finding.charges - float(slope @ settings), slope, state))
                if own:
                    self._tangents[k] = own[-_TANGENTS_KEPT:]
