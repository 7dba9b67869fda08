"""One solve of the DC model, and the AC check of its point."""

import numpy as np

from cycleopf.engines.clarabel import solve_program
from cycleopf.methods.outcome import Dispatch
from cycleopf.methods.working_set import WorkingSet
from cycleopf.model.cone.problem import OPTIMAL, ConeStatus
from cycleopf.model.dc import DcProblem
from cycleopf.network.check import FEASIBILITY_TOLERANCE, check_point
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective
from cycleopf.run import Run

TOLERANCE = 1e-9


def solve_dc(
    network: Network, objective: Objective, working: WorkingSet, run: Run
) -> tuple[ConeStatus, Dispatch | None]:
    objective = objective.of_active_power()
    convex = objective.conic(network.unit.lower, network.unit.upper)
    while True:
        with run.stage("assemble"):
            model = DcProblem(working.posed(network), convex)
        solved = solve_program(model.program, run, TOLERANCE, "dc")
        if solved.status not in OPTIMAL:
            return solved.status, None
        if not working.admit((point := model.point(solved.x)).output):
            break
    multipliers = model.multipliers(solved.multipliers * objective.scale)
    dispatch = Dispatch(
        point=point,
        check=check_point(network, point),
        objective=objective.value(point, np.zeros(len(network.branch))),
        price=multipliers.price,
        negligible=FEASIBILITY_TOLERANCE * objective.scale,
        converged=True,
        multipliers=multipliers,
        dc_flow=model.flow.at(solved.x),
    )
    run.record("dc", dispatch.objective, dispatch.check.worst)
    return solved.status, dispatch
