"""One state after an outage by itself: its least charges, a bound on them, and its diagnosis."""

from dataclasses import replace
from math import nan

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
from cycleopf.search.formulations.ac import solve_ac
from cycleopf.search.formulations.dc import solve_dc
from cycleopf.search.outcome import Cause
from cycleopf.search.ramps import LazyRamps
from cycleopf.search.starts import Attempt, Problem, Start
from cycleopf.study.contingencies import Contingencies
from cycleopf.study.study import Study

_LOOSER = 2e-7  # per unit. Generators at both their limits would leave Δ no interior at all.


def least_charges(
    contingencies: Contingencies, operation: Operation, k: int, earlier: ContingencyResult, run: Run
) -> ContingencyResult:
    """If no state is found, the result has a start, from which a search can go on."""
    (bare, de_energised), options = contingencies.after(k), contingencies.study.options
    if not len(bare.bus):
        return ContingencyResult(OutageRow("ok", shed=0.0, overload=0.0), 0.0, de_energised)
    network = contingencies.alone(bare, operation.held)
    cold = Start(
        network,
        _first_point(contingencies, operation, network),
        np.zeros(len(network.bus), complex),
    )
    cold = cold._replace(multipliers=cold.priced())
    solve, attempts = solve_ac if options.method == "ac" else solve_dc, [Attempt()]
    if options.method == "ac":
        attempts = [
            Attempt(Start(network, *own), tuning.OUTAGE_WARM) for own in [earlier.state] if own
        ]
        attempts.append(Attempt(cold, tuning.OUTAGE_COLD))
    # A search that starts without prices takes a hundredth of the scale for their size.
    price = min(options.overload or np.inf, (options.shed or np.inf) / 10) * network.base_mva
    objective = charges_only(network).rescaled(
        100 * (price * network.hours[0] if price < np.inf else 1.0)
    )
    # An optimum without the idle ratings is one with them, if it passes the check.
    for loaded in [None] if earlier.loaded is None else [earlier.loaded, None]:
        problem = Problem(_loosened(network, loaded), objective)
        solved = (solve(problem, attempt, run, lambda _: False).dispatch for attempt in attempts)
        # Without prices there is nothing to minimise, and any state will do.
        usable = (
            own
            for own in solved
            if own and (own.converged or (own.is_feasible and price == np.inf))
        )
        if (found := next(usable, None)) is None:
            break  # more ratings will not help
        result = optimised_result(
            contingencies, operation.held, found.start._replace(network=network), de_energised
        )
        if result.is_secure:
            return result
    return ContingencyResult(OutageRow("not_converged"), 0.0, de_energised, state=State(*cold[1:]))


def _first_point(contingencies: Contingencies, operation: Operation, network: Network) -> AcPoint:
    """The period's point, with each island turned to the reference that it has now."""
    bus, branch, period = network.bus, network.branch, contingencies.study.bare[operation.period]
    point = Matches([period], network, inherit=True).point(operation.point)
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
    return replace(
        network, branch=branch, unit=replace(unit, lower=unit.lower - more, upper=unit.upper + more)
    )


def _free_study(contingencies: Contingencies, k: int) -> Study:
    study, network = contingencies.study, contingencies.alone(contingencies.after(k).network, None)
    # Losses do not count after an outage, and a worker is not worth a start of Julia.
    options = replace(study.options, method="ac", objective="loss", engine="clarabel")
    return Study(study.case, options, network, [study.case], [contingencies.place(k)])


def bound_on_charges(
    contingencies: Contingencies, _: Operation, k: int, __: ContingencyResult, run: Run
) -> float:
    """It is certified, and holds whatever the dispatch of the period."""
    study = _free_study(contingencies, k)
    bound = Cones(study, LazyRamps(study.network), run, []).for_a_bound().bound
    return 0.0 if bound.infeasible else max(bound.value, 0.0)


def causes_alone(
    contingencies: Contingencies, _: Operation, k: int, __: ContingencyResult, run: Run
) -> list[Cause]:
    """Empty if the state has a solution with a dispatch of its own."""
    study, method = _free_study(contingencies, k), contingencies.study.options.method
    diagnosis = Diagnosis(study, LazyRamps(study.network), run, is_dc=method == "dc")
    if diagnosis.is_short:
        return diagnosis.shortfalls
    if diagnosis.elastic is None:
        text = f"no solution of the {method.upper()} equations was found"
        return [placed(study, 0, Cause("the network", "power balance", nan, "MW", text))]
    return [] if diagnosis.elastic.check.feasible else diagnosis.changes
