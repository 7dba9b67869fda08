"""The AC formulation: from a start to a local optimum, or to the least excess over the limits."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.elastic import Elastic
from cycleopf.engines.interior_point import Iterate, iterates
from cycleopf.model.ac.loss_factors import delivery_factors
from cycleopf.model.ac.polar import PolarProblem
from cycleopf.network.check import FEASIBILITY_TOLERANCE
from cycleopf.network.objective import no_objective
from cycleopf.run import Run
from cycleopf.search.dispatch import Interrupt, never
from cycleopf.search.outcome import Dispatch, Solution, checked
from cycleopf.search.starts import Attempt, Problem, flat_start


def solve_ac(problem: Problem, attempt: Attempt, run: Run, interrupt: Interrupt) -> Solution:
    """The optimum, or else the best point on the way."""
    assert attempt.start is not None
    network, start = problem.network, attempt.start.on(problem.network)
    objective, known = problem.objective.at_prices(start.price), start.multipliers
    with run.stage("newton"), np.errstate(all="ignore"):
        polar, scale = PolarProblem(network, objective), objective.scale
        constant = objective.constant
        x = polar.vector(start.point)
        guess = polar.row_multipliers(x, start.price, known) / scale
        at_limits = polar.variable_multipliers(known) / scale if known else None

        def is_last(step: Iterate) -> bool:
            run.record("newton", step.objective * scale + constant, step.violation)
            return (step.is_near and interrupt(step.x[polar.output.column])) or step.converged

        steps = iterates(polar.program, x, guess, attempt.options, at_limits)
        if objective.target:  # it leaves many variables all but free, and they may never settle
            steps = (step._replace(converged=step.is_acceptable) for step in steps)
        if (best := best_iterate(steps, run, "newton", is_last)) is None:
            return Solution()
    return solution_at(Problem(network, objective), polar, best)


def solution_at(problem: Problem, polar: PolarProblem, best: Iterate) -> Solution:
    """An iterate of `polar`, checked on `problem`, which may have more limits."""
    network, scale = problem.network, polar.objective.scale
    point, unit, extra = polar.point(best.x), network.unit, network.extra
    output = point.output.clip(unit.lower, unit.upper)
    point = replace(point, output=output, extra=point.extra.clip(extra.lower, extra.upper))
    multipliers = polar.multipliers(best.x, best.of_rows * scale, best.of_variables * scale)
    found = checked(
        problem,
        point,
        multipliers.price,
        best.converged,
        multipliers=multipliers,
        linearised=(polar, best.x, best.jacobian),
    )
    return Solution("optimal" if found.converged else "stopped", found)


def solve_elastic_ac(problem: Problem, _: Attempt, run: Run, __: Interrupt) -> Solution:
    """A point that satisfies the AC equations, and exceeds the limits as little as was found."""
    network = problem.network
    polar = PolarProblem(network, no_objective(network), is_elastic=True)
    program = Elastic(polar.program, *_penalties(polar))
    program.lower[polar.vm.column] = 0.05  # the equations are singular at 0
    x = polar.vector(flat_start(network))
    firm = ["power balance", *(link.name for link in network.links if not link.penalty)]
    for options in (tuning.MEHROTRA, tuning.CENTRAL_PATH):
        with run.stage("diagnose"), np.errstate(all="ignore"):
            steps = () if run.expired else iterates(program, *program.start(x), options)
            best = best_iterate(steps, run, "diagnosis", never)
        if best is not None:
            price_p, price_q = best.of_rows[polar.balance].reshape(2, -1)
            found = checked(problem, polar.point(best.x), price_p + 1j * price_q)
            if max(found.check.violations[kind].max() for kind in firm) <= FEASIBILITY_TOLERANCE:
                return Solution("optimal" if best.converged else "stopped", found)
    return Solution()


def _penalties(polar: PolarProblem) -> tuple[np.ndarray, np.ndarray]:
    network, program = polar.network, polar.program
    variables, rows = np.zeros(len(program.lower)), np.zeros(len(program.row_lower))
    voltages = polar.vm.column[network.bus.row >= 0]
    variables[voltages] = tuning.VOLTAGE_PENALTY * network.typical_power
    variables[polar.output.column] = tuning.OUTPUT_PENALTY
    # The first reference bus of an island only fixes where its angles are counted from.
    variables[polar.va.column[np.setdiff1d(network.bus.reference, network.first_references)]] = 1.0
    rating = network.branch.rating[network.branch.rated]
    rows[polar.flow_limits] = np.tile(rating, 2) / 2  # the row is loading²
    rows[polar.angle_limits] = tuning.ANGLE_PENALTY * network.typical_power
    for link in network.links:
        rows[polar.links[link.name].rows] = link.penalty
    return variables, rows


def with_delivery(dispatch: Dispatch) -> Dispatch:
    """With the factors that split its prices, and without what they are made from."""
    if (
        not dispatch.converged
        or dispatch.point.dc_flow is not None
        or dispatch.delivery is not None
    ):
        return replace(dispatch, linearised=None)
    if (at := dispatch.linearised) is None:
        polar = PolarProblem(dispatch.network, no_objective(dispatch.network))
        x = polar.vector(dispatch.point)
        at = polar, x, polar.program.at(x).derivatives(np.zeros(len(polar.program.row_lower)))[1]
    return replace(dispatch, delivery=delivery_factors(*at), linearised=None)


def best_iterate(
    steps: Iterable[Iterate], run: Run, name: str, is_last: Callable[[Iterate], bool]
) -> Iterate | None:
    """The converged iterate, or else the cheapest feasible one, or else the least infeasible."""

    def rank(step: Iterate) -> tuple[bool, float, float]:
        return not step.converged, max(step.violation, FEASIBILITY_TOLERANCE / 2), step.objective

    best = None
    for count, step in enumerate(steps):
        best = step if best is None else min(best, step, key=rank)
        run.show(f"{name} iteration {count}, mismatch {step.violation:.0e} p.u.")
        if is_last(step):
            return step
        if run.expired:
            break
    return best
