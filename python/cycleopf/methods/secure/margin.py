"""Voltage set points that leave the most room for an outage.

At an optimum many voltages and reactive outputs are at their limits, so nearly every outage would
break one. But set points may be reset, and those at the centre of all limits suit most outages.
"""

from dataclasses import replace

import numpy as np

from cycleopf.algebra.affine import Affine, sum_by
from cycleopf.engines.interior_point import Pace, iterates
from cycleopf.methods.secure.flows import Flows, Operation
from cycleopf.methods.secure.problem import SecureProblem
from cycleopf.model.ac.polar import PolarProblem
from cycleopf.network.carry import Matches
from cycleopf.network.check import AcPoint, check_point
from cycleopf.network.links import Quantities, evaluate
from cycleopf.network.network import Network
from cycleopf.network.objective import no_objective
from cycleopf.network.outages import shares, supplied_part
from cycleopf.network.response import Response
from cycleopf.network.store_flows import with_stores_as_loads
from cycleopf.run import Run

_CENTRING = Pace(barrier=1e-2, push=0.1, least_centring=1.0, iterations=14)
_MORE_LOSS = 0.25  # the share by which the losses may change
_LEAST_WINDOW = 1e-3  # likewise, where the generators' limits leave none


def operation_at(
    problem: SecureProblem, intact: Network, point: AcPoint, run: Run, is_free: bool = False
) -> Operation:
    """`intact` is equipped. With `is_free` the outages need not respond to its dispatch."""
    bare, draws = problem.intact, np.zeros(len(problem.case.storage), dtype=complex)
    if stores := intact.stores:
        check = check_point(intact, point)
        flows = np.append(check.s_from, check.s_to)
        values = Quantities(point.vm**2, point.output, flows.real, flows.imag, point.extra)
        draws[stores.row] = evaluate(stores.ps + 1j * stores.qs, values) * bare.base_mva
    own = _carried(intact, point, bare)
    operation = Operation(None if is_free else problem.response.values(intact, point), own, draws)
    if problem.options.hold_voltage and not is_free:
        return operation
    network = with_stores_as_loads(problem.emergency, Flows(problem, operation).case)
    network = supplied_part(network, shares(network, problem.case))
    if not len(network.bus):
        return operation
    is_preventive = not (is_free or problem.options.redispatch)
    response = Response(problem.case, 0.0, False)
    centre = _centre(network, response, _carried(bare, own, network), is_preventive, run)
    return replace(operation, point=_carried(network, centre, bare))


def _carried(old: Network, point: AcPoint, bare: Network) -> AcPoint:
    same, branch = Matches(old, bare), bare.branch
    series = same.branch.carry(sum_by(old.branch.jumpers, point.jumper_flow, len(old.branch)))
    vm, va = same.bus.carry(point.vm, 1.0), same.bus.carry(point.va)
    output, flows = same.output.carry(point.output), series[branch.jumpers]
    return AcPoint(vm, va, output, flows, np.zeros(0), branch.tap, branch.shift)


def _centre(
    network: Network, response: Response, point: AcPoint, is_preventive: bool, run: Run
) -> AcPoint:
    """The point with the voltages and reactive outputs of the centre, if that is found."""
    unit, branch, check = network.unit, network.branch, check_point(network, point)
    rating, rated = branch.rating.copy(), branch.rated
    rating[rated] += (check.violations["flow limit"][rated] + 0.02 * rating[rated]).clip(min=0.0)
    posed = response.linked(network, Affine.fixed(response.values(network, point)))
    extra, share, p = posed.extra, shares(network, response.case), point.output[: len(unit)]

    # Δ takes the place of the active limits, and keeps part of its window for the outage.
    loss = np.bincount(
        network.bus.island[branch.to_bus], (check.s_from + check.s_to).real, len(network.bus)
    )
    loss = np.abs(loss[extra.element]) + 1e-3
    window, at = np.zeros((2, len(network.bus))) + _MORE_LOSS * loss.max(initial=0), share > 0
    for side, room in zip(window, (p - unit.pmin, unit.pmax - p), strict=True):
        if is_preventive:
            np.minimum.at(side, network.bus.island[unit.bus[at]], room[at] / share[at])
    down, up = window[:, extra.element].clip(_LEAST_WINDOW * loss, _MORE_LOSS * loss)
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
    with np.errstate(all="ignore"):
        for step in iterates(polar.program, x, np.zeros(len(polar.program.row_lower)), _CENTRING):
            if step.violation < 1e-2:
                found = polar.point(step.x)
            if run.expired:
                break
    return replace(found, output=np.append(p, found.output[len(p) :]), extra=np.zeros(0))
