"""The second-order cone solves of a study: its relaxation, and the paper's envelope."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cycleopf import tuning
from cycleopf.errors import EngineError
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.envelope import Envelope, build_envelope
from cycleopf.model.cone.problem import ConeProblem, build_problem
from cycleopf.model.cone.screening import without_idle
from cycleopf.network.cycles import extract_cycles
from cycleopf.network.objective import build_objective
from cycleopf.run import Run
from cycleopf.search import messages
from cycleopf.search.dispatch import DispatchLoop
from cycleopf.search.formulations.cone import certified, solve_and_check, solve_cone
from cycleopf.search.outcome import Bound, Dispatch, DualCertificate, Solution
from cycleopf.search.ramps import LazyRamps
from cycleopf.search.starts import Problem
from cycleopf.study.study import Study


class Cones:
    """`notes` is told where the embedded solver had to stand in for another engine."""

    def __init__(self, study: Study, ramps: LazyRamps, run: Run, notes: list[str]) -> None:
        self.study, self.ramps, self.run, self.notes = study, ramps, run, notes
        self.engine = str(study.options.engine)

    @cached_property
    def _whole(self) -> ConeProblem:
        with self.run.stage("assemble"):
            return build_problem(self.study.network, self.study.objective)

    @property
    def problem(self) -> ConeProblem:
        """The relaxation, with the active ramps."""
        return replace(self._whole, network=self.ramps.relaxed(self.study.network))

    def relaxation_at(self, _: Dispatch | None) -> tuple[ConeProblem, Callable[[], bool]]:
        """For the bound loop; and whether the dispatch loop has since found more constraints."""
        return self.problem, lambda: False

    def recertified(self, certificate: DualCertificate) -> Bound:
        """What the multipliers of an earlier solve prove here; any that fit the rows will do."""
        network, objective = self.ramps.relaxed(self.study.network), self.study.objective
        multipliers, flow_scale, is_rated, angle_limited, _ = certificate
        if len(flow_scale) != len(network.branch):
            return Bound()
        with self.run.stage("certify"):
            problem = build_problem(network, objective, flow_scale)
            branch = replace(
                network.branch, rating=np.where(is_rated, network.branch.rating, np.inf)
            )
            cuts = problem.angle_cuts[np.isin(problem.angle_cuts.branch, angle_limited)]
            model = BranchFlow(
                replace(problem, network=replace(network, branch=branch), angle_cuts=cuts)
            )
            if model.program.n_rows != len(multipliers):
                return Bound()
            return replace(
                certified(model, multipliers / objective.scale, True), certificate=certificate
            )

    def for_a_bound(self) -> Solution:
        """The relaxation, as quickly as a bound and a start allow."""
        problem, is_exact = self.problem, self.ramps.are_all_active
        if (idle := self._idle_in_periods()) is not None and not is_exact:
            problem = replace(problem, network=self.ramps.in_windows(self.study.network))
            problem = without_idle(problem, idle)
        return self._proved(self._solve(problem, self.engine, tuning.FINE_BRANCHES_BESIDE, idle))

    def relaxation(self) -> Solution:
        """The relaxation's own optimum."""
        return self._proved(self._with_all_ramps(None))

    def envelope(self) -> Solution:
        network, options = self.study.network, self.study.options
        with self.run.stage("cycles"):
            cycles = extract_cycles(
                len(network.bus), network.branch.from_bus, network.branch.to_bus
            )
        return self._with_all_ramps(
            build_envelope(network, cycles, options.envelope, options.theta_max)
        )

    def _solve(
        self, problem: ConeProblem, engine: str, fine_up_to: int, idle: np.ndarray | None = None
    ) -> Solution:
        is_fine = len(problem.network.branch) <= fine_up_to
        return solve_and_check(problem, self.study.objective, engine, self.run, is_fine, idle)

    def _with_all_ramps(self, envelope: Envelope | None) -> Solution:
        def solve(posed: Problem, *_: Any) -> Solution:
            problem = replace(self._whole, network=posed.network, envelope=envelope)
            return self._solve(problem, self.engine, tuning.FINE_BRANCHES)

        problem = Problem(self.study.network, self.study.objective)
        return DispatchLoop(problem, solve, [self.ramps], self.run).search()

    def _idle_in_periods(self) -> np.ndarray | None:
        """Of many periods, the ratings that neither the highest nor the lowest load comes near."""
        study, network = self.study, self.study.network
        is_large = (
            len(study.cases) >= tuning.TRIAL_PERIODS and len(network.branch) > tuning.FINE_BRANCHES
        )
        if not (is_large and network.is_period.all()) or network.branch.limits("current").any():
            return None
        load = np.bincount(network.bus.state, network.bus.load.real)
        loading = np.zeros(len(study.case.branch) + 1)
        loading[-1] = 1.0  # for the branches inside storage units
        for period in (int(load.argmax()), int(load.argmin())):
            own = study.bare[period]
            objective = build_objective(study.cases[period], own, study.options.weights)
            model = BranchFlow(without_idle(build_problem(own, objective), own.branch.row < 0))
            solution = solve_cone(
                model, "clarabel", self.run.child(is_silent=True), tuning.TRIAL_TOLERANCE
            )
            if not (solution.point and solution.optimal):
                return None
            flow = np.abs(solution.point.end_flows(own.branch)).max(axis=0)
            np.maximum.at(loading, own.branch.row, flow / own.branch.rating)
        return (loading[network.branch.row] < tuning.IDLE_WHEN_TRIED) & (network.overload < 0)

    def _proved(self, found: Solution) -> Solution:
        """Wrong multipliers can only weaken a bound, so another engine's need no other check."""
        is_wanted = self.study.options.bound or found.status == "infeasible"
        if (
            self.engine == "clarabel"
            or self.run.expired
            or not is_wanted
            or self._is_borne_out(found)
        ):
            return found
        own = self._solve(self.problem, "clarabel", tuning.FINE_BRANCHES)
        if found.status == "infeasible" and own.status == "optimal":
            raise EngineError(
                f"The {self.engine} engine calls a model infeasible that has a solution."
            )
        is_better = own.bound.value > found.bound.value
        self.notes.append(messages.BOUND_NOT_FROM_JULIA if is_better else messages.NO_BETTER_BOUND)
        return found._replace(bound=own.bound) if is_better else found

    def _is_borne_out(self, found: Solution) -> bool:
        """Whether the multipliers prove what the engine claims."""
        if not ((dispatch := found.dispatch) and dispatch.converged):
            return found.bound.infeasible
        # The dispatch has the true cost, which may lie above the convex one that was minimised.
        claimed = self._whole.objective.value(dispatch.point, dispatch.flows)
        return claimed - found.bound.value <= tuning.AGREEMENT * dispatch.size
