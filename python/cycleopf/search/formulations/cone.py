"""The cone formulation: one solve, its point with an AC check, and what its multipliers prove."""

from dataclasses import replace
from math import inf

import numpy as np

from cycleopf import tuning
from cycleopf.engines.clarabel import Solver
from cycleopf.engines.in_parts import solve_in_parts
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.certificate import certify
from cycleopf.model.cone.problem import ConePoint, ConeProblem, ConeSolution
from cycleopf.model.cone.scaling import scaling_of
from cycleopf.model.cone.screening import idle_ratings, keeps_limits, without_idle
from cycleopf.network.check import AcPoint
from cycleopf.network.objective import Objective
from cycleopf.run import Run
from cycleopf.search.outcome import Bound, DualCertificate, Solution, checked
from cycleopf.search.starts import Problem


def solve_cone(model: BranchFlow, engine: str, run: Run, tolerance: float) -> ConeSolution:
    if engine == "julia":
        from cycleopf.engines import julia

        return julia.solve_cone(model, run, tolerance)
    is_rough = tolerance >= tuning.ROUGH and len(model.network.branch) > tuning.FINE_BRANCHES_BESIDE
    scaling = scaling_of(model) if is_rough else None
    is_long = len(model.network.hours) >= tuning.TRIAL_PERIODS and bool(model.network.link("ramp"))
    if scaling and is_long and len(model.network.branch) > tuning.FINE_BRANCHES:
        solved = solve_in_parts(model.program, run, tolerance, scaling)
    else:
        solved = Solver(model.program, run, tolerance, scaling=scaling).solve()
    usable = solved.status not in ("infeasible", "unbounded") and np.isfinite(solved.x).all()
    point = model.point(solved.x, solved.multipliers) if usable else None
    return ConeSolution(solved.status, point, solved.multipliers)


def solve_and_check(
    problem: ConeProblem,
    objective: Objective,
    engine: str,
    run: Run,
    is_fine: bool,
    idle: np.ndarray | None = None,
) -> Solution:
    """Solve at one tolerance, then at the other if need be. `objective` is the exact one.

    `idle` is a guess at the ratings that will not bind.
    """
    size = len(problem.network.branch)
    with run.stage("assemble"):
        if idle is None:
            # A small model is a small part of a round trip to Julia.
            is_worthwhile = not is_fine and (engine != "julia" or size > tuning.SCREENED_BRANCHES)
            idle = idle_ratings(problem) if is_worthwhile else np.zeros(size, bool)
        is_screened = size > tuning.FINE_BRANCHES_BESIDE or idle.any()
        screened = BranchFlow(without_idle(problem, idle) if is_screened else problem)

    def at(tolerance: float) -> Solution:
        model, solution = screened, solve_cone(screened, engine, run, tolerance)
        if not (model.problem is problem or run.expired or _holds_for(problem, model, solution)):
            solution = solve_cone(model := BranchFlow(problem), engine, run, tolerance)
        found = Solution(solution.status)
        with run.stage("certify"):
            if cone := solution.point:
                links = {name: own * problem.objective.scale for name, own in cone.links.items()}
                point, price = ac_point(problem, cone), cone.price * problem.objective.scale
                own = {"cone": replace(cone, links=links), "envelope": problem.envelope}
                dispatch = checked(
                    Problem(problem.network, objective), point, price, solution.optimal, **own
                )
                found = found._replace(dispatch=dispatch)
            if problem.envelope is None and solution.multipliers is not None:
                return found._replace(
                    bound=certified(model, solution.multipliers, solution.optimal)
                )
        return found

    rough = tuning.ROUGH_ENVELOPE if problem.envelope else tuning.ROUGH
    found = at(tuning.FINE if is_fine else rough)
    if not (run.expired or _is_settled(found, problem, can_improve=not is_fine)):
        retry = at(rough if is_fine else tuning.FINE)
        bound = found.bound.or_better(retry.bound)
        found = (found if retry.status == "stopped" else retry)._replace(bound=bound)
    if dispatch := found.dispatch:
        proved = found.bound.value if np.isfinite(found.bound.value) else np.nan
        step = "envelope" if problem.envelope else "soc"
        run.record(step, dispatch.objective, dispatch.check.worst, proved)
    return found


def certified(model: BranchFlow, multipliers: np.ndarray, optimal: bool) -> Bound:
    problem, (least, sensitivity) = model.problem, certify(model, multipliers, optimal)
    scale, is_rated = problem.objective.scale, np.isfinite(problem.network.branch.rating)
    bound = Bound(least * scale, "soc" if least > -inf else None, sensitivity)
    own = multipliers * scale, problem.flow_scale, is_rated, problem.angle_cuts.branch
    return replace(bound, certificate=DualCertificate(*own)) if optimal else bound


def _holds_for(problem: ConeProblem, screened: BranchFlow, solution: ConeSolution) -> bool:
    if solution.point is None:
        return solution.status == "infeasible"
    return solution.optimal and keeps_limits(problem, screened.problem, solution.point)


def _is_settled(found: Solution, problem: ConeProblem, can_improve: bool) -> bool:
    """Whether the solver came to an end that its multipliers bear out."""
    if found.bound.infeasible or found.status == "stopped":
        return found.bound.infeasible
    if problem.envelope or not can_improve:
        return True
    if (dispatch := found.dispatch) is None:
        return found.status == "unbounded"
    size = max(abs(dispatch.objective - dispatch.constant), 1e-3 * problem.objective.scale)
    return abs(dispatch.objective - found.bound.value) <= tuning.AGREEMENT * size


def ac_point(problem: ConeProblem, cone: ConePoint) -> AcPoint:
    """The voltages that fit a cone solution best."""
    network, branch = problem.network, problem.network.branch
    vm, across = np.sqrt(np.maximum(cone.u, 1e-12)), cone.angles(branch)
    tap = (vm[branch.from_bus] / np.sqrt(np.maximum(cone.u_from, 1e-12))).clip(*branch.tap_range)
    shift = branch.shift.copy()
    if problem.envelope:  # the relaxation alone has nothing to choose a shift by
        shift[problem.envelope.branch] += cone.theta - across[problem.envelope.branch]
    shift = shift.clip(*branch.shift_range)
    return AcPoint(
        vm=vm,
        va=network.laplacian.angles(across + (shift - branch.shift)),
        output=cone.output.clip(network.unit.lower, network.unit.upper),
        jumper_flow=cone.s[branch.jumpers],
        extra=cone.extra.clip(network.extra.lower, network.extra.upper),
        tap=tap,
        shift=shift,
    )
