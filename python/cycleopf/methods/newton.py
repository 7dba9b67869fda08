"""From a nearby point to a local optimum of the AC problem."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from cycleopf.engines.interior_point import Iterate, Pace, iterates
from cycleopf.methods.outcome import Dispatch, Linearised
from cycleopf.methods.starts import Start
from cycleopf.model.ac.loss_factors import delivery_factors
from cycleopf.model.ac.polar import PolarProblem
from cycleopf.network.check import FEASIBILITY_TOLERANCE, check_point
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective, no_objective
from cycleopf.run import Run


def local_optimum(
    network: Network,
    objective: Objective,
    start: Start,
    pace: Pace,
    run: Run,
    gives_up: Callable[[np.ndarray], bool] | None = None,
) -> Dispatch | None:
    """The optimum, or else the best point on the way.

    `gives_up` is shown the outputs of each iterate that is near the optimum, and may end there.
    """
    objective = objective.at_prices(start.price)
    with run.stage("newton"), np.errstate(all="ignore"):
        polar = PolarProblem(network, objective)
        x = polar.vector(start.point)
        guess = polar.row_multipliers(x, start.price, start.multipliers) / objective.scale
        known = start.multipliers
        at_limits = polar.variable_multipliers(known) / objective.scale if known else None
        steps = iterates(polar.program, x, guess, pace, at_limits)

        def is_last(step: Iterate) -> bool:
            return bool(gives_up and step.is_near and gives_up(step.x[polar.output.column]))

        best = best_iterate(steps, run, "newton", objective.scale, is_last)
    if best is None:
        return None
    point, unit, extra = polar.point(best.x), network.unit, network.extra
    output = point.output.clip(unit.lower, unit.upper)
    point = replace(point, output=output, extra=point.extra.clip(extra.lower, extra.upper))
    check = check_point(network, point)
    multipliers = polar.multipliers(
        best.x, best.of_rows * objective.scale, best.of_variables * objective.scale
    )
    return Dispatch(
        point=point,
        check=check,
        objective=objective.value(point, (check.s_from + check.s_to).real),
        price=multipliers.price,
        negligible=FEASIBILITY_TOLERANCE * objective.scale,
        converged=best.converged and check.feasible,
        multipliers=multipliers,
        linearised=Linearised(polar, best.x, best.jacobian),
    )


def with_delivery(network: Network, dispatch: Dispatch) -> Dispatch:
    """With the factors that split its prices, and without what they are made from."""
    if not dispatch.converged or dispatch.dc_flow is not None or dispatch.delivery is not None:
        return replace(dispatch, linearised=None)
    if (at := dispatch.linearised) is None:
        polar = PolarProblem(network, no_objective(network))
        x = polar.vector(dispatch.point)
        jacobian = polar.program.at(x).derivatives(np.zeros(len(polar.program.row_lower)))[1]
        at = Linearised(polar, x, jacobian)
    return replace(dispatch, delivery=delivery_factors(*at), linearised=None)


def best_iterate(
    steps: Iterable[Iterate],
    run: Run,
    name: str,
    scale: float | None = None,
    is_last: Callable[[Iterate], bool] | None = None,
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
        if is_last and is_last(step):
            return step
        if run.expired or run.is_decided:
            break
    return best
