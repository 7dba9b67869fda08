"""Which solves each method runs, and the verdict that they support."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cycleopf.case import Case
from cycleopf.errors import EngineError
from cycleopf.methods import messages
from cycleopf.methods.ac import ac_optimum
from cycleopf.methods.bounds import tighten_bound
from cycleopf.methods.cone import ConeOutcome, solve_and_check
from cycleopf.methods.diagnosis import Easing, describe, ease_limits, supply_shortfalls
from cycleopf.methods.options import Options
from cycleopf.methods.outcome import Bound, Outcome
from cycleopf.model.cone.envelope import build_envelope
from cycleopf.model.cone.problem import build_problem
from cycleopf.network.cycles import CycleArrays
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective
from cycleopf.run import Run


@dataclass
class Strategy:
    case: Case
    network: Network
    objective: Objective
    cycles: CycleArrays
    options: Options
    run: Run

    def __post_init__(self) -> None:
        self.problem = build_problem(self.network, self.objective)
        self.shortfalls, self.short_of_supply = supply_shortfalls(self.network)

    def solve(self) -> Outcome:
        options, run = self.options, self.run
        if self.short_of_supply:
            return self._infeasible("supply")
        first, bound = self._cone_solves()
        if bound.infeasible:
            return self._infeasible("soc")
        dispatch, easing = first.dispatch, None
        if options.method == "ac":
            dispatch, easing = ac_optimum(self.network, self.objective, dispatch, run)
        if options.bound is None:
            bound = Bound()
        else:
            bound = tighten_bound(self.problem, self.cycles, bound, dispatch, options, run)
        if bound.infeasible and not (dispatch and dispatch.check.feasible):
            return self._infeasible(bound.step, easing)
        if dispatch and dispatch.converged:
            return Outcome(
                "solved", messages.solved(options, dispatch, bound, run.expired), dispatch, bound
            )
        changes = describe(self.case, self.network, easing) if easing else []
        message = messages.not_converged(
            options, first.solution.status, dispatch, self.shortfalls, changes, run.expired
        )
        return Outcome("not_converged", message, dispatch, bound, self.shortfalls + changes)

    def _cone_solves(self) -> tuple[ConeOutcome, Bound]:
        """The method's own cone solve, and the SOC bound, which takes the embedded solver."""
        options, problem, engine = self.options, self.problem, str(self.options.engine)
        if options.method == "envelope":
            envelope = build_envelope(
                self.network, self.cycles, options.envelope, options.theta_max
            )
            problem = replace(problem, envelope=envelope)
        own = partial(solve_and_check, problem, self.objective, engine, self.run)
        relax = partial(solve_and_check, self.problem, self.objective, "clarabel", self.run)
        if engine == "clarabel" and problem is self.problem:
            first = relaxed = own()
        elif engine == "clarabel" and options.bound:
            first, relaxed = self.run.in_threads([own, relax])
        else:
            first = own()
            if options.bound is None and first.solution.status != "infeasible":
                return first, Bound()
            relaxed = relax()
        verdicts = (first.solution.status, relaxed.solution.status)
        if problem is self.problem and verdicts == ("infeasible", "optimal"):
            raise EngineError(f"The {engine} engine calls a model infeasible that has a solution.")
        return first, relaxed.bound

    def _infeasible(self, proof: str | None, easing: Easing | None = None) -> Outcome:
        island, changes = self.network.bus.island, None
        # No limit can be eased to supply an island that has no generator.
        if np.isin(island, island[self.network.unit.bus]).all():
            easing = easing or ease_limits(self.network, self.run)
            changes = describe(self.case, self.network, easing) if easing else []
        message = messages.infeasible(
            proof, self.shortfalls, changes, bool(easing), self.run.expired
        )
        return Outcome("infeasible", message, causes=self.shortfalls + (changes or []))
