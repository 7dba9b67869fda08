"""The DC formulation: its optimum, or the least excess over its limits."""

from functools import partial

from cycleopf.algebra.conic import OPTIMAL
from cycleopf.engines.clarabel import Solver
from cycleopf.model.dc.program import DcProblem
from cycleopf.run import Run
from cycleopf.search.dispatch import Interrupt
from cycleopf.search.outcome import Solution, checked
from cycleopf.search.starts import Attempt, Problem

TOLERANCE = 1e-9


def solve_dc(
    problem: Problem, _: Attempt, run: Run, __: Interrupt, is_elastic: bool = False
) -> Solution:
    network, objective = problem.network, problem.objective.of_active_power()
    with run.stage("assemble"):
        convex = objective.conic(network.unit.lower, network.unit.upper)
        model = DcProblem(network, None if is_elastic else convex)
    solved = Solver(model.program, run, TOLERANCE, "dc").solve()
    if solved.status not in OPTIMAL:
        return Solution(solved.status)
    multipliers = model.multipliers(solved.multipliers * objective.scale)
    found = checked(
        problem, model.point(solved.x), multipliers.price, True, multipliers=multipliers
    )
    if not is_elastic:
        run.record("dc", found.objective, found.check.worst)
    return Solution(solved.status, found)


solve_elastic_dc = partial(solve_dc, is_elastic=True)
