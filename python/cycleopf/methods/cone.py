"""One cone solve: its point with an AC check, and what its multipliers prove."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from cycleopf.engines import solve_cone
from cycleopf.methods.outcome import Bound, Dispatch, Witness
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.certificate import certify
from cycleopf.model.cone.problem import ConePoint, ConeProblem, ConeSolution, build_problem
from cycleopf.model.cone.screening import idle_ratings, keeps_limits, without_idle
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcPoint, check_point
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective
from cycleopf.run import Run

ROUGH, FINE = 1e-6, 1e-9
ROUGH_ENVELOPE = 1e-5  # it proves nothing, and as a model is a hundred times less exact
FINE_UP_TO = 1000  # branches; so few are solved finely in a moment
TINY = 50  # branches; beside a search for the AC optimum, only so few are solved finely in time
_AGREEMENT = 2e-4  # of the bound with the solver's own objective


@dataclass(frozen=True)
class ConeOutcome:
    solution: ConeSolution
    dispatch: Dispatch | None
    bound: Bound


def solve_and_check(
    problem: ConeProblem,
    objective: Objective,
    engine: str,
    run: Run,
    fine_up_to: int | None = None,
    idle: np.ndarray | None = None,
) -> ConeOutcome:
    """Solve at one tolerance, then at the other if need be. `objective` is the exact one.

    `idle` is a guess at the ratings that will not bind.
    """
    rough = ROUGH_ENVELOPE if problem.envelope else ROUGH
    is_small = len(problem.network.branch) <= (FINE_UP_TO if fine_up_to is None else fine_up_to)
    usual, other = (FINE, rough) if is_small else (rough, FINE)
    outcome = _attempt(problem, objective, engine, run, usual, idle)
    if not (run.expired or _settled(outcome, problem, improvable=other < usual)):
        retry = _attempt(problem, objective, engine, run, other, idle)
        bound = max(outcome.bound, retry.bound, key=lambda bound: bound.value)
        outcome = replace(outcome if retry.solution.status == "stopped" else retry, bound=bound)
    if dispatch := outcome.dispatch:
        proved = outcome.bound.value if np.isfinite(outcome.bound.value) else np.nan
        step = "envelope" if problem.envelope else "soc"
        run.record(step, dispatch.objective, dispatch.check.worst, proved)
    return outcome


def _attempt(
    problem: ConeProblem,
    objective: Objective,
    engine: str,
    run: Run,
    tolerance: float,
    idle: np.ndarray | None,
) -> ConeOutcome:
    with run.stage("assemble"):
        size = len(problem.network.branch)
        if idle is None:
            idle = idle_ratings(problem) if size > FINE_UP_TO else np.zeros(size, dtype=bool)
        model = BranchFlow(without_idle(problem, idle) if size > TINY or idle.any() else problem)
    solution, dispatch, bound = solve_cone(model, engine, run, tolerance), None, Bound()
    screened = model.problem is not problem
    if screened and not run.expired and not _holds_for(problem, model.problem, solution):
        model = BranchFlow(problem)
        solution = solve_cone(model, engine, run, tolerance)
    with run.stage("certify"):
        if solution.point:
            dispatch = _checked(problem, objective, solution, solution.point)
        if problem.envelope is None and solution.multipliers is not None:
            bound = certified(model, solution.multipliers, solution.optimal)
    return ConeOutcome(solution, dispatch, bound)


def certified(model: BranchFlow, multipliers: np.ndarray, optimal: bool) -> Bound:
    problem, least = model.problem, certify(model, multipliers, optimal)
    scale, is_rated = problem.objective.scale, np.isfinite(problem.network.branch.rating)
    witness = (
        Witness(multipliers * scale, problem.flow_scale, is_rated, problem.wedges.branch)
        if optimal
        else None
    )
    return Bound(least * scale, "soc" if least > -inf else None, witness=witness)


def recertified(network: Network, objective: Objective, witness: Witness) -> Bound:
    """What the multipliers of an earlier solve prove here; any that fit the rows will do."""
    if len(witness.flow_scale) != len(network.branch):
        return Bound()
    problem = build_problem(network, objective, witness.flow_scale)
    branch = replace(
        network.branch, rating=np.where(witness.is_rated, network.branch.rating, np.inf)
    )
    wedges = problem.wedges[np.isin(problem.wedges.branch, witness.wedged)]
    model = BranchFlow(replace(problem, network=replace(network, branch=branch), wedges=wedges))
    if model.program.n_rows != len(witness.multipliers):
        return Bound()
    bound = certified(model, witness.multipliers / objective.scale, optimal=True)
    return replace(bound, witness=witness)


def _holds_for(problem: ConeProblem, posed: ConeProblem, solution: ConeSolution) -> bool:
    if solution.point is None:
        return solution.status == "infeasible"
    return solution.optimal and keeps_limits(problem, posed, solution.point)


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
    network, branch = problem.network, problem.network.branch
    vm, across = np.sqrt(np.maximum(cone.u, 1e-12)), cone.angles(branch)
    tap = (vm[branch.from_bus] / np.sqrt(np.maximum(cone.u_from, 1e-12))).clip(*branch.tap_range)
    shift = branch.shift.copy()
    if problem.envelope:  # the relaxation alone has nothing to choose a shift by
        shift[problem.envelope.branch] += cone.theta - across[problem.envelope.branch]
    shift = shift.clip(*branch.shift_range)
    point = AcPoint(
        vm=vm,
        va=network.laplacian.angles(across + (shift - branch.shift)),
        output=cone.output.clip(network.unit.lower, network.unit.upper),
        jumper_flow=cone.s[branch.jumpers],
        extra=cone.extra.clip(network.extra.lower, network.extra.upper),
        tap=tap,
        shift=shift,
    )
    return Dispatch(
        point=point,
        check=check_point(network, point),
        objective=objective.value(point, cone.end_flows(branch).real.sum(axis=0)),
        price=cone.price * problem.objective.scale,
        negligible=FEASIBILITY_TOLERANCE * objective.scale,
        converged=solution.optimal,
        cone=replace(cone, links={k: v * problem.objective.scale for k, v in cone.links.items()}),
        envelope=problem.envelope,
    )
