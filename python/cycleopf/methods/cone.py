"""One cone solve: its point with an AC check, and what its multipliers prove."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from cycleopf.engines import solve_cone
from cycleopf.methods.outcome import Bound, Dispatch
from cycleopf.model.cone.box import implied_box
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.certificate import certify
from cycleopf.model.cone.problem import ConePoint, ConeProblem, ConeSolution
from cycleopf.model.cone.screening import keeps_ratings, without_idle_ratings
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcPoint, check_point, jumpers
from cycleopf.network.linear_flow import Laplacian
from cycleopf.network.objective import Objective
from cycleopf.run import Run

ROUGH, FINE = 1e-6, 1e-9
ROUGH_ENVELOPE = 1e-5  # it proves nothing, and as a model is a hundred times less exact
FINE_UP_TO = 1000  # branches; so few are solved finely in a moment
_AGREEMENT = 2e-4  # of the bound with the solver's own objective


@dataclass(frozen=True)
class ConeOutcome:
    solution: ConeSolution
    dispatch: Dispatch | None
    bound: Bound


def solve_and_check(
    problem: ConeProblem, objective: Objective, engine: str, run: Run
) -> ConeOutcome:
    """Solve at one tolerance, then at the other if need be. `objective` is the exact one."""
    rough = ROUGH_ENVELOPE if problem.envelope else ROUGH
    usual, other = (FINE, rough) if len(problem.network.branch) <= FINE_UP_TO else (rough, FINE)
    outcome = _attempt(problem, objective, engine, run, usual)
    if not (run.expired or _settled(outcome, problem, improvable=other < usual)):
        retry = _attempt(problem, objective, engine, run, other)
        bound = max(outcome.bound, retry.bound, key=lambda bound: bound.value)
        outcome = replace(outcome if retry.solution.status == "stopped" else retry, bound=bound)
    if dispatch := outcome.dispatch:
        proved = outcome.bound.value if np.isfinite(outcome.bound.value) else np.nan
        step = "envelope" if problem.envelope else "soc"
        run.record(step, dispatch.objective, dispatch.check.worst, proved)
    return outcome


def _attempt(
    problem: ConeProblem, objective: Objective, engine: str, run: Run, tolerance: float
) -> ConeOutcome:
    with run.stage("assemble"):
        large = len(problem.network.branch) > FINE_UP_TO
        posed = without_idle_ratings(problem) if large else problem
    solution, dispatch, bound = solve_cone(posed, engine, run, tolerance), None, Bound()
    if posed is not problem and not run.expired and not _holds_for(problem, posed, solution):
        posed, solution = problem, solve_cone(problem, engine, run, tolerance)
    with run.stage("certify"):
        if solution.point:
            dispatch = _checked(problem, objective, solution, solution.point)
        if problem.envelope is None and solution.multipliers is not None:
            box = implied_box(problem.network)
            least = certify(BranchFlow(posed), box, solution.multipliers, solution.optimal)
            bound = Bound(least * problem.objective.scale, "soc" if least > -inf else None)
    return ConeOutcome(solution, dispatch, bound)


def _holds_for(problem: ConeProblem, posed: ConeProblem, solution: ConeSolution) -> bool:
    if solution.point is None:
        return solution.status == "infeasible"
    return solution.optimal and keeps_ratings(problem, posed, solution.point)


def _settled(outcome: ConeOutcome, problem: ConeProblem, improvable: bool) -> bool:
    """Whether the solver came to an end that its multipliers, if it gave any, bear out."""
    solution, dispatch = outcome.solution, outcome.dispatch
    if outcome.bound.infeasible:
        return True
    if solution.status == "stopped":
        return False
    if problem.envelope or solution.multipliers is None or not improvable:
        return True
    if dispatch is None:
        return solution.status == "unbounded"
    size = max(abs(dispatch.objective), 1e-3 * problem.objective.scale)
    return abs(dispatch.objective - outcome.bound.value) <= _AGREEMENT * size


def _checked(
    problem: ConeProblem, objective: Objective, solution: ConeSolution, cone: ConePoint
) -> Dispatch:
    network = problem.network
    across = cone.angles(network.branch)
    vm = np.sqrt(np.maximum(cone.u, 1e-12))
    output = np.clip(cone.output, network.unit.lower, network.unit.upper)
    point = AcPoint(vm, Laplacian(network).angles(across), output, cone.s[jumpers(network.branch)])
    return Dispatch(
        point=point,
        check=check_point(network, point),
        objective=objective.value(output, vm, cone.end_flows(network.branch).real.sum()),
        price=cone.price * problem.objective.scale,
        negligible=FEASIBILITY_TOLERANCE * objective.scale,
        converged=solution.optimal,
        cone=cone,
        envelope=problem.envelope,
    )
