"""A feeder's power flow as a result."""

from typing import Any

import numpy as np

from cycleopf.errors import CaseError
from cycleopf.feeder.data import FeederData, built
from cycleopf.feeder.network import Network
from cycleopf.feeder.point import Point, checked_flow


def flow_data(network: Network, start: np.ndarray | None) -> FeederData:
    options: dict[str, Any] = {"method": "flow"}
    if (point := checked_flow(network, start)) is None:
        message = "The power flow did not converge. The load may be more than the feeder can carry."
        return built(network.feeder, options, ("not_converged", message), None)
    message = "The power flow has converged, and keeps every limit."
    if count := len(point.violations):
        message = f"The power flow has converged. Limits that it breaks: {count:,}."
    return built(network.feeder, options, ("solved", message), point)


def restored(data: FeederData) -> Point:
    """The point behind a result, which keeps only its set points and voltages."""
    name = data.feeder.name
    if data._by_period:
        raise CaseError("Set points are of one period: give schedule[k], not the whole schedule.")
    if data._operated is None or data._x is None:
        raise CaseError(
            f"The result of {name} has no point to take set points from. {data.message}"
        )
    network = Network(data._operated.copy())
    start = np.append(data._x, np.zeros(network.size - network.n_nodes))
    if (point := checked_flow(network, start)) is None:
        raise CaseError(f"The power flow at the set points of {name} does not converge.")
    return point
