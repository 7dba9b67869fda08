"""Which solves each method runs, and the verdict that they support."""

from dataclasses import replace
from functools import cached_property, partial

from cycleopf.errors import EngineError
from cycleopf.methods import messages
from cycleopf.methods.ac import ac_optimum, resolved
from cycleopf.methods.bounds import tighten_bound
from cycleopf.methods.causes import describe
from cycleopf.methods.choices import Posed, settle
from cycleopf.methods.cone import ConeOutcome, solve_and_check
from cycleopf.methods.dc import solve_dc
from cycleopf.methods.diagnosis import Easing, ease_limits, supplied_islands, supply_shortfalls
from cycleopf.methods.newton import carried_start, with_delivery
from cycleopf.methods.outcome import Bound, Cause, Dispatch, Outcome
from cycleopf.methods.study import Study
from cycleopf.model.cone.envelope import build_envelope
from cycleopf.model.cone.problem import ConeProblem, build_problem
from cycleopf.network.cycles import extract_cycles
from cycleopf.network.network import Network
from cycleopf.run import Run


class Strategy:
    def __init__(self, study: Study, run: Run) -> None:
        self.study, self.run = study, run
        self.network, self.objective, self.options = study.network, study.objective, study.options
        self.shortfalls, self.short_of_supply = supply_shortfalls(study)

    @cached_property
    def problem(self) -> ConeProblem:
        return build_problem(self.network, self.objective)

    def solve(self) -> Outcome:
        options, run = self.options, self.run
        if self.short_of_supply:
            return self._infeasible("supply")
        if options.method == "dc":
            return self._dc()
        first, bound = self._cone_solves()
        if bound.infeasible:
            return self._infeasible("soc")
        dispatch, easing = first.dispatch, None
        if options.method == "ac":
            dispatch, easing = ac_optimum(self.network.continuous(), self.objective, dispatch, run)
            if dispatch and (self.network.steps or self.network.exclusive):
                dispatch = settle(self.network, dispatch, self._resolve, run)
        if dispatch:
            dispatch = with_delivery(self.network, dispatch)
        if options.bound is None:
            bound = Bound()
        else:
            bound = tighten_bound(self.problem, bound, dispatch, options, run)
        if bound.infeasible and not (dispatch and dispatch.check.feasible):
            return self._infeasible(bound.step, easing)
        if dispatch and dispatch.converged:
            message = messages.solved(options, dispatch, bound, run.expired)
            return Outcome("solved", message, dispatch, bound)
        changes = self._changes(easing)
        message = messages.not_converged(
            options, first.solution.status, dispatch, self.shortfalls, changes, run.expired
        )
        return Outcome("not_converged", message, dispatch, bound, self.shortfalls + changes)

    def _dc(self) -> Outcome:
        """The DC model can have a solution where the AC problem has none, and the reverse."""
        options, run, bound = self.options, self.run, Bound()
        own = partial(solve_dc, self.network, self.objective, run)
        if options.bound:
            relax = partial(solve_and_check, self.problem, self.objective, "clarabel", run)
            found, relaxed = run.side_by_side(own, relax)
            bound = tighten_bound(self.problem, relaxed.bound, relaxed.dispatch, options, run)
        else:
            found = own()
        status, dispatch = found
        if dispatch:
            return Outcome(
                "solved", messages.solved(options, dispatch, bound, run.expired), dispatch, bound
            )
        if bound.infeasible:
            return self._infeasible(bound.step)
        message = messages.not_converged(options, status, None, [], [], run.expired)
        return Outcome("not_converged", message, bound=bound)

    def _cone_solves(self) -> tuple[ConeOutcome, Bound]:
        """The method's own cone solve, and the SOC bound, which takes the embedded solver."""
        options, problem, engine = self.options, self.problem, str(self.options.engine)
        if options.method == "envelope":
            branch = self.network.branch
            with self.run.stage("cycles"):
                cycles = extract_cycles(len(self.network.bus), branch.from_bus, branch.to_bus)
            envelope = build_envelope(self.network, cycles, options.envelope, options.theta_max)
            problem = replace(problem, envelope=envelope)
        own = partial(solve_and_check, problem, self.objective, engine, self.run)
        relax = partial(solve_and_check, self.problem, self.objective, "clarabel", self.run)
        if engine == "clarabel" and problem is self.problem:
            first = relaxed = own()
        elif engine == "clarabel" and options.bound:
            first, relaxed = self.run.side_by_side(own, relax)
        else:
            first = own()
            if options.bound is None and first.solution.status != "infeasible":
                return first, Bound()
            relaxed = relax()
        verdicts = (first.solution.status, relaxed.solution.status)
        if problem is self.problem and verdicts == ("infeasible", "optimal"):
            raise EngineError(f"The {engine} engine calls a model infeasible that has a solution.")
        return first, relaxed.bound

    def _resolve(self, network: Network, origin: Posed) -> Dispatch | None:
        start = carried_start(origin.network, origin.dispatch, network)
        return resolved(network, self.objective, start, self.run)

    def _changes(self, easing: Easing | None) -> list[Cause]:
        return describe(self.study, easing.point, easing.check) if easing else []

    def _infeasible(self, proof: str | None, easing: Easing | None = None) -> Outcome:
        changes = None
        # No limit can be eased to supply an island that has no generator.
        if supplied_islands(self.network).all():
            easing = easing or ease_limits(self.network, self.run)
            changes = self._changes(easing)
        message = messages.infeasible(
            proof, self.shortfalls, changes, bool(easing), self.run.expired
        )
        return Outcome("infeasible", message, causes=self.shortfalls + (changes or []))
