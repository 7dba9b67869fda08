"""From a nearby point to a local optimum of the AC problem."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cycleopf.engines.interior_point import Iterate, Pace, iterates
from cycleopf.methods.outcome import Dispatch
from cycleopf.model.ac.polar import PolarProblem
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcPoint, check_point, jumpers
from cycleopf.network.linear_flow import Laplacian
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective
from cycleopf.run import Run


def flat_start(network: Network) -> AcPoint:
    bus, unit = network.bus, network.unit
    return AcPoint(
        vm=np.clip(1.0, bus.vmin, bus.vmax),
        va=Laplacian(network).angles(network.branch.shift),
        output=np.clip(0.0, unit.lower, unit.upper),
        jumper_flow=np.zeros(len(jumpers(network.branch)), dtype=complex),
    )


def local_optimum(
    network: Network, objective: Objective, start: AcPoint, price: np.ndarray, pace: Pace, run: Run
) -> Dispatch | None:
    """The optimum, or else the best point on the way. `price` is a guess at the nodal prices."""
    objective = objective.at_prices(price)
    with run.stage("newton"), np.errstate(all="ignore"):
        program = PolarProblem(network, objective)
        steps = iterates(program, *program.start(start, price / objective.scale), pace)
        best = best_iterate(steps, run, "newton", objective.scale)
    if best is None:
        return None
    point = program.point(best.x)
    point = replace(point, output=np.clip(point.output, network.unit.lower, network.unit.upper))
    check = check_point(network, point)
    multipliers = program.multipliers(
        best.x, best.of_rows * objective.scale, best.of_variables * objective.scale
    )
    return Dispatch(
        point=point,
        check=check,
        objective=objective.value(point.output, point.vm, (check.s_from + check.s_to).real.sum()),
        price=multipliers.price,
        negligible=FEASIBILITY_TOLERANCE * objective.scale,
        converged=best.converged and check.feasible,
        multipliers=multipliers,
    )


def best_iterate(
    steps: Iterable[Iterate], run: Run, name: str, scale: float | None = None
) -> Iterate | None:
    """The last iterate if it converged, else the cheapest feasible one, else the least infeasible.

    With the objective's `scale`, the iterates go into the run's history.
    """

    def rank(step: Iterate) -> tuple[bool, float, float]:
        return not step.converged, max(step.violation, FEASIBILITY_TOLERANCE / 2), step.objective

    best = None
    for count, step in enumerate(steps):
        best = step if best is None else min(best, step, key=rank)
        run.show(f"{name} iteration {count}, mismatch {step.violation:.0e} p.u.")
        if scale is not None:
            run.record(name, step.objective * scale, step.violation)
        if run.expired:
            break
    return best
