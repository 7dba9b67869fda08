"""What a change of the voltage set points would do to a solved power flow, to first order."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cycleopf.methods.flow.intact import Flow
from cycleopf.methods.flow.newton import factorised
from cycleopf.model.flow.equations import AT_UPPER, HELD, FlowEquations


class Sensitivities(NamedTuple):
    """Buses are positions in the flow's network. Those that jumpers join move as one."""

    held: np.ndarray  # a bus of each node that holds its voltage
    vm: np.ndarray  # buses × held
    reactive: np.ndarray  # held × held: of the sum of the node's reactive outputs


def voltage_sensitivities(flow: Flow) -> Sensitivities:
    """Units that are at a reactive limit stay there."""
    set_points = replace(flow.set_points, point=flow.point, saturates=False)
    equations = FlowEquations(flow.network, set_points)
    nodes, block = equations.nodes, equations.intact()
    block.side[0, equations.by_regulated.of_unit[flow.limited]] = AT_UPPER  # either has one slope
    held = equations.regulated[block.side[0] == HELD]
    change = np.zeros((2 * len(nodes), len(held)), order="F")
    change[2 * held + 1, np.arange(len(held))] = equations.stiffness[held]
    move = factorised(equations.jacobian(block)).solve(change)
    vm = nodes.gain[:, None] * move[2 * nodes.of_bus + 1]
    return Sensitivities(nodes.lead[held], vm, equations.slopes(block)[2 * held + 1] @ move)
