"""Voltage set points that leave the most room for an outage.

At an optimum many voltages and reactive outputs are at their limits, so nearly every outage would
break one. But set points may be reset, and those at the centre of all limits suit most outages.
"""

from dataclasses import replace

import numpy as np

from cycleopf import tuning
from cycleopf.engines.interior_point import iterates
from cycleopf.model.ac.polar import PolarProblem
from cycleopf.network.carry import Matches
from cycleopf.network.check import AcPoint, check_point, quantities
from cycleopf.network.links import evaluate
from cycleopf.network.network import Network
from cycleopf.network.objective import no_objective
from cycleopf.run import Run
from cycleopf.search.contingencies.flows import Flows
from cycleopf.search.contingencies.results import Operation
from cycleopf.search.outcome import Dispatch
from cycleopf.study.contingencies import Contingencies
from cycleopf.study.outages import supplied_part
from cycleopf.study.response import Response
from cycleopf.study.voltages import with_fixed_voltages


def operations_at(
    contingencies: Contingencies, found: Dispatch, run: Run, is_free: bool = False
) -> list[Operation]:
    """One for each period of a dispatch of the active part."""
    study, network, response = contingencies.study, found.network, contingencies.response
    draws = np.zeros((len(network.hours), len(study.case.storage)), dtype=complex)
    if storage := network.storage:
        values = quantities(network, found.point, found.flows)
        draws[storage.state, storage.row] = evaluate(storage.ps + 1j * storage.qs, values)
    operations, options = [], study.options
    for period, settings in enumerate(response.values(network, found.point)):
        bare = response.with_controls_at(study.bare[period], settings)
        point = Matches([network], bare).point(found.point)
        operation = Operation(period, settings, point, draws[period] * network.base_mva, is_free)
        after = Flows(contingencies, operation).screening.network
        after = supplied_part(after, response.shares(after))
        after = with_fixed_voltages(after, study.cases[period])
        if found.is_ac and len(after.bus) and (is_free or not options.hold_voltage):
            point = Matches([bare], after, inherit=True).point(point)
            is_preventive = not (is_free or options.redispatch)
            point = _centre(after, Response(study.cases), point, is_preventive, run)
            point = Matches([after.as_state(period)], bare).point(point)
        operations.append(operation._replace(point=point))
    return operations


def _centre(
    network: Network, response: Response, point: AcPoint, is_preventive: bool, run: Run
) -> AcPoint:
    """The point with the voltages and reactive outputs of the centre, if that is found."""
    unit, branch, check = network.unit, network.branch, check_point(network, point)
    rating, rated = branch.rating.copy(), branch.rated
    rating[rated] += (check.violations["flow limit"][rated] + 0.02 * rating[rated]).clip(min=0.0)
    period = int(network.period[0])
    posed = response.linked(network, response.values(network.as_state(period), point)[period])
    extra, share, p = posed.extra, response.shares(network), point.output[: len(unit)]

    # Δ takes the place of the active limits, and keeps part of its window for the outage.
    loss = network.sum_at_buses(network.bus.island[branch.to_bus], check.flows.real.sum(axis=0))
    loss = np.abs(loss[extra.element]) + 1e-3
    least, most = tuning.LOSS_WINDOW
    window, at = np.zeros((2, len(network.bus))) + most * loss.max(initial=0), share > 0
    for side, spare in zip(window, (p - unit.pmin, unit.pmax - p), strict=True):
        if is_preventive:
            np.minimum.at(side, network.bus.island[unit.bus[at]], spare[at] / share[at])
    down, up = window[:, extra.element].clip(least * loss, most * loss)
    lower, upper, moving = unit.lower.copy(), unit.upper.copy(), np.flatnonzero(at)
    lower[moving], upper[moving] = -np.inf, np.inf
    posed = replace(
        posed,
        branch=replace(branch, rating=rating),
        unit=replace(unit, lower=lower, upper=upper),
        extra=replace(extra, lower=0.1 * up - down / 2, upper=up / 2),
    )

    polar, found = PolarProblem(posed, no_objective(posed)), point
    x = polar.vector(replace(point, extra=np.zeros(len(extra))))
    no_prices = np.zeros(len(polar.program.row_lower))
    with np.errstate(all="ignore"):
        for step in iterates(polar.program, x, no_prices, tuning.ANALYTIC_CENTRE):
            if step.violation < 1e-2:
                found = polar.point(step.x)
            if run.expired:
                break
    return replace(found, output=np.append(p, found.output[len(p) :]), extra=np.zeros(0))
