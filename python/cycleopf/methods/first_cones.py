"""The second-order cone solves of a study: its relaxation, and the envelope."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cycleopf.engines import clarabel
from cycleopf.errors import EngineError
from cycleopf.methods import messages
from cycleopf.methods.cone import FINE_UP_TO, TINY, ConeOutcome, solve_and_check
from cycleopf.methods.study import Study
from cycleopf.methods.working_set import WorkingSet
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.envelope import build_envelope
from cycleopf.model.cone.problem import ConeProblem, build_problem
from cycleopf.model.cone.screening import IDLE_WHEN_TRIED, without_idle
from cycleopf.network.build import build_network
from cycleopf.network.cycles import extract_cycles
from cycleopf.network.objective import build_objective
from cycleopf.run import Run

_MANY_PERIODS, _TRIAL = 10, 1e-3  # from so many on, two are first solved alone, to this tolerance
_SHORTFALL = 2e-4  # of a bound from another engine's multipliers, against that engine's objective


class Cones:
    def __init__(self, study: Study, working: WorkingSet, run: Run, notes: list[str]) -> None:
        self.study, self.working, self.run, self.notes = study, working, run, notes
        self.engine = str(study.options.engine)
        self._problem: ConeProblem | None = None

    @property
    def problem(self) -> ConeProblem:
        """The relaxation, with the rows of the working set."""
        if self._problem is None:
            with self.run.stage("assemble"):
                self._problem = build_problem(self.study.network, self.study.objective)
        return replace(self._problem, network=self.working.posed(self.study.network))

    def for_a_bound(self) -> ConeOutcome:
        """The relaxation, as quickly as a bound and a start allow."""
        problem, idle = self.problem, self._idle_in_periods()
        if idle is not None and not self.working.is_whole:  # which is no exact relaxation anyway
            problem = without_idle(problem, idle)
        found = solve_and_check(problem, self.study.objective, self.engine, self.run, TINY, idle)
        return self._proved(found)

    def _idle_in_periods(self) -> np.ndarray | None:
        """Of many periods, the ratings that neither the highest nor the lowest load comes near."""
        study, network = self.study, self.study.network
        is_large = len(study.cases) >= _MANY_PERIODS and len(network.branch) > FINE_UP_TO
        if not is_large or network.flow_limit == "current":
            return None
        load = np.bincount(network.bus.state, network.bus.load.real)
        loading = np.zeros(len(study.case.branch) + 1)
        loading[-1] = 1.0  # for the branches inside stores
        for case in (study.cases[int(load.argmax())], study.cases[int(load.argmin())]):
            own = build_network(case, network.flow_limit)
            objective = build_objective(case, own, study.options.weights)
            model = BranchFlow(without_idle(build_problem(own, objective), own.branch.row < 0))
            solution = clarabel.solve_cone(
                model, Run(self.run.remaining if self.run.is_timed else None), _TRIAL
            )
            if not (solution.point and solution.optimal):
                return None
            flow = np.abs(solution.point.end_flows(own.branch)).max(axis=0)
            np.maximum.at(loading, own.branch.row, flow / own.branch.rating)
        return (loading[network.branch.row] < IDLE_WHEN_TRIED) & (network.overload < 0)

    def relaxation(self) -> ConeOutcome:
        """The relaxation's own optimum."""
        return self._proved(self._whole(lambda: self.problem))

    def envelope(self) -> ConeOutcome:
        network, options = self.study.network, self.study.options
        with self.run.stage("cycles"):
            cycles = extract_cycles(
                len(network.bus), network.branch.from_bus, network.branch.to_bus
            )
        envelope = build_envelope(network, cycles, options.envelope, options.theta_max)
        return self._whole(lambda: replace(self.problem, envelope=envelope))

    def _solve(self, problem: ConeProblem, engine: str, fine_up_to: int | None) -> ConeOutcome:
        return solve_and_check(problem, self.study.objective, engine, self.run, fine_up_to)

    def _whole(self, pose: Callable[[], ConeProblem]) -> ConeOutcome:
        while True:
            found = self._solve(pose(), self.engine, None)
            point = found.dispatch and found.dispatch.point
            if not (point and self.working.admit(point.output)):
                return found
            if self.run.expired and found.dispatch:
                dispatch = replace(found.dispatch, converged=False).checked_on(self.study.network)
                return replace(found, dispatch=dispatch)

    def _proved(self, found: ConeOutcome) -> ConeOutcome:
        """Wrong multipliers can only weaken a bound, so another engine's need no other check."""
        if self.engine == "clarabel" or self.run.expired or self._is_borne_out(found):
            return found
        is_infeasible = found.solution.status == "infeasible"
        if self.study.options.bound is None and not is_infeasible:
            return found
        own = self._solve(self.problem, "clarabel", None)
        if is_infeasible and own.solution.status == "optimal":
            raise EngineError(
                f"The {self.engine} engine calls a model infeasible that has a solution."
            )
        is_better = own.bound.value > found.bound.value
        note = messages.BOUND_NOT_FROM_JULIA if is_better else messages.NO_BETTER_BOUND
        if note not in self.notes:
            self.notes.append(note)
        return replace(found, bound=own.bound) if is_better else found

    def _is_borne_out(self, found: ConeOutcome) -> bool:
        """Whether the multipliers prove what the engine claims."""
        dispatch, problem = found.dispatch, self.problem
        if not (dispatch and dispatch.cone and found.solution.optimal):
            return found.bound.infeasible
        # The dispatch has the true cost, which may lie above the convex one that was minimised.
        loss = dispatch.cone.end_flows(problem.network.branch).real.sum(axis=0)
        claimed = problem.objective.value(dispatch.point, loss)
        return claimed - found.bound.value <= _SHORTFALL * dispatch.size
