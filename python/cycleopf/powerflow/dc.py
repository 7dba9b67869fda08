"""The DC power flow after an outage."""

from dataclasses import replace

import numpy as np

from cycleopf.case.outages import Outage
from cycleopf.powerflow.intact import Flow, no_flow
from cycleopf.powerflow.screening import Screening

_LEAST_REACTANCE = 1e-7  # stands in for none


def dc_flow(screening: Screening, outage: Outage) -> Flow:
    """The units make up what their island lacks by their shares, whatever their limits."""
    network, _, set_points, unsupplied, _ = screening.state(outage)
    bus, branch, unit, point = network.bus, network.branch, network.unit, set_points.point
    if not len(bus):
        return no_flow(network, set_points)
    output, demand = point.output.copy(), (bus.load + bus.shunt).real
    delta = np.bincount(bus.island, demand - network.sum_at_buses(unit.bus, output[: len(unit)]))
    output[: len(unit)] += set_points.share * delta[bus.island[unit.bus]]
    reactance = branch.z.imag * branch.tap
    try:
        grid = network.conductances(
            1 / np.where(np.abs(reactance) < _LEAST_REACTANCE, _LEAST_REACTANCE, reactance)
        )
    except (RuntimeError, ValueError):  # reactances of both signs have cancelled
        return replace(no_flow(network, set_points), converged=False)
    va = grid.angles(branch.shift, network.sum_at_buses(unit.bus, output[: len(unit)]) - demand)
    flow = grid.weight * (va[branch.from_bus] - va[branch.to_bus] - branch.shift)
    point = replace(
        point, va=va, output=output, jumper_flow=flow[branch.jumpers] + 0j, dc_flow=flow
    )
    return Flow(
        network, set_points, point, True, delta, np.zeros(len(unit), dtype=bool), unsupplied
    )
