"""The JuMP model in julia/, solved by Clarabel.jl through juliacall."""

from math import inf
from time import time

from cycleopf.engines.julia import runtime
from cycleopf.engines.julia.answer import check_answer, read_answer
from cycleopf.engines.julia.request import build_request
from cycleopf.engines.julia.runtime import start
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.problem import ConeSolution
from cycleopf.run import Run

__all__ = ["solve_cone", "start"]

# Julia needs about so many times as long to end an iteration and answer as Python takes to ask.
_HANDOVER = 8
_GRACE = 1.0  # seconds past the time limit, after which Julia is ended


def solve_cone(model: BranchFlow, run: Run, tolerance: float) -> ConeSolution:
    """Solve in Julia, and hold what it calls a solution to Python's statement of the model."""
    if run.expired:
        return ConeSolution("stopped", None)
    began = run.elapsed
    with run.stage("assemble"):
        request = build_request(model, tolerance)
    if run.is_timed:
        handover = _HANDOVER * (run.elapsed - began)
        request["options"]["deadline"] = time() + run.remaining - min(handover, run.remaining / 2)
    last_moment = inf

    def gives_up() -> bool:
        nonlocal last_moment
        if run.expired:
            last_moment = min(last_moment, run.elapsed + _GRACE)
        return run.elapsed > last_moment

    run.show("solving in Julia")
    with run.stage("cone"):
        answer = runtime.call("CycleOPF", request, gives_up)
    if run.is_timed and answer["termination_status"] == "TIME_LIMIT":
        run.cancel()  # what time is left would not do for another solve
    with run.stage("assemble"):
        solution = read_answer(model, answer)
        if solution.optimal:
            check_answer(model, solution, answer["objective"], tolerance)
    return solution
