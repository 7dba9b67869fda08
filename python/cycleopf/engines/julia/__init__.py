"""The JuMP model in julia/, solved by Clarabel.jl through juliacall."""

from math import isfinite

from cycleopf.engines.julia.answer import check_answer, read_answer
from cycleopf.engines.julia.request import build_request
from cycleopf.engines.julia.runtime import call, start
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.problem import ConeSolution
from cycleopf.run import Run

__all__ = ["solve_cone", "start"]


def solve_cone(model: BranchFlow, run: Run, tolerance: float) -> ConeSolution:
    """Solve in Julia, and hold what it calls a solution to Python's statement of the model."""
    start()
    with run.stage("assemble"):
        request = build_request(model.problem, tolerance)
    if isfinite(run.remaining):
        request["options"]["time_limit"] = run.remaining
    run.show("solving in Julia")
    with run.stage("cone"):
        answer = call("CycleOPF", request)
    with run.stage("assemble"):
        solution = read_answer(model, answer)
        if solution.optimal:
            check_answer(model, solution, answer["objective"], tolerance)
    return solution
