"""One state after an outage by itself: its least charges, a bound on them, and its diagnosis."""

from dataclasses import replace
from math import inf, nan

import numpy as np

from cycleopf import tuning
from cycleopf.network.carry import Matches
from cycleopf.network.check import AcPoint
from cycleopf.network.network import Network
from cycleopf.network.objective import charges_only
from cycleopf.powerflow.summary import OutageRow
from cycleopf.run import Run
from cycleopf.search.bound.cones import Cones
from cycleopf.search.causes import placed
from cycleopf.search.contingencies.results import (
    ContingencyResult,
    Operation,
    State,
    optimised_result,
)
from cycleopf.search.diagnosis import Diagnosis
from cycleopf.search.dispatch import never
from cycleopf.search.formulations.ac import solve_ac
from cycleopf.search.formulations.dc import solve_dc
from cycleopf.search.outcome import Bound, Cause
from cycleopf.search.ramps import LazyRamps
from cycleopf.search.starts import Attempt, Problem, Start
from cycleopf.study.contingencies import Contingencies
from cycleopf.study.study import Study

_LOOSER = 2e-7  # per unit. Generators at both their limits would leave Δ no interior at all.


def least_charges(
    contingencies: Contingencies, operation: Operation, k: int, earlier: ContingencyResult, run: Run
) -> ContingencyResult:
    """If no state is found, the result has a start, from which a search can go on."""
    after, options = contingencies.alone(k, operation.held), contingencies.study.options
    network, is_ac = after.network, options.method == "ac"
    if not len(network.bus):
        return ContingencyResult(OutageRow("ok", shed=0.0, overload=0.0), 0.0, after.de_energised)
    point = _first_point(contingencies.study.bare[operation.period], operation.point, network)
    cold = Start(network, point, np.zeros(len(network.bus), dtype=complex))
    cold = cold._replace(multipliers=cold.priced())
    attempts = [Attempt(cold, tuning.OUTAGE_COLD)]
    if earlier.state and is_ac:
        attempts.insert(0, Attempt(Start(network, *earlier.state), tuning.OUTAGE_WARM))
    # A search that starts without prices takes a hundredth of the scale for their size.
    price = min(options.overload or inf, (options.shed or inf) / 10)
    scale = price * network.base_mva * network.hours[0] if price < inf else 1.0
    objective, solve = charges_only(network).rescaled(100 * scale), solve_ac if is_ac else solve_dc
    # An optimum without the idle ratings is one with them, if it passes the check.
    for rated in [None] if earlier.loaded is None else [earlier.loaded, None]:
        problem = Problem(_loosened(network, rated), objective)
        tried = (solve(problem, attempt, run, never).dispatch for attempt in attempts)
        # Without prices there is nothing to minimise, and any state will do.
        good = (d for d in tried if d and (d.converged or (d.is_feasible and price == inf)))
        if (found := next(good, None)) is None:
            break  # more ratings will not help
        result = optimised_result(contingencies, operation.held, after, State(*found.start[1:]))
        if result.is_secure:
            return result
    return ContingencyResult(
        OutageRow("not_converged"), 0.0, after.de_energised, state=State(*cold[1:])
    )


def _first_point(period: Network, point: AcPoint, network: Network) -> AcPoint:
    """The period's point, with each island turned to the reference that it has now."""
    bus, branch = network.bus, network.branch
    point = Matches([period], network, inherit=True).point(point)
    va, turn = point.va, np.zeros(len(bus))
    for k in np.flatnonzero(branch.row < 0):
        va[branch.to_bus[k]] = va[branch.from_bus[k]]
    turn[bus.island[bus.reference]] = bus.reference_angle - va[bus.reference]
    return replace(point, va=va + turn[bus.island])


def _loosened(network: Network, rated: np.ndarray | None) -> Network:
    """With only the ratings of these rows of the case, if any are given."""
    unit, branch = network.unit, network.branch
    if rated is not None:
        is_rated = np.isin(branch.row, rated) | (branch.row < 0)
        branch = replace(branch, rating=np.where(is_rated, branch.rating, np.inf))
    is_loose = (unit.pmin < unit.pmax) & (unit.pmax != 0)  # a load is known by its pmax of 0
    more = np.pad(_LOOSER * is_loose, (0, len(unit)))
    unit = replace(unit, lower=unit.lower - more, upper=unit.upper + more)
    return replace(network, branch=branch, unit=unit)


def _free_study(contingencies: Contingencies, k: int) -> Study:
    study, network = contingencies.study, contingencies.alone(k).network
    # Losses do not count after an outage, and a worker is not worth a start of Julia.
    options = replace(study.options, method="ac", objective="loss", engine="clarabel")
    return Study(study.case, options, network, [study.case], [contingencies.place(k)])


def bound_on_charges(contingencies: Contingencies, k: int, run: Run) -> Bound:
    """It is certified, and holds whatever the dispatch of the period."""
    study = _free_study(contingencies, k)
    bound = Cones(study, LazyRamps(study.network), run, []).for_a_bound().bound
    return bound if 0 < bound.value < inf else Bound(0.0, sensitivity=0.0)


def causes_alone(contingencies: Contingencies, k: int, run: Run) -> list[Cause]:
    """Empty if the state has a solution with a dispatch of its own."""
    study, method = _free_study(contingencies, k), contingencies.study.options.method
    diagnosis = Diagnosis(study, LazyRamps(study.network), run, is_dc=method == "dc")
    if diagnosis.is_short:
        return diagnosis.shortfalls
    if diagnosis.elastic is None:
        text = f"no solution of the {method.upper()} equations was found"
        return [placed(study, 0, Cause("the network", "power balance", nan, "MW", text))]
    return [] if diagnosis.elastic.check.feasible else diagnosis.changes
