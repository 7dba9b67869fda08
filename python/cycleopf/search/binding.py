"""The one limit that an optimum would gain most from easing."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.model.ac.polar import Multipliers
from cycleopf.network.links import LimitNames
from cycleopf.network.network import Network
from cycleopf.search.causes import element_name
from cycleopf.search.starts import Start
from cycleopf.study.study import Study

_NEGLIGIBLE = 1e-3  # of the objective's scale


class Binding(NamedTuple):
    text: str
    table: str | None = None
    row: Any = None  # its label
    outage: int = -1  # a position in `Contingencies.listed`


def binding_limit(study: Study, optimum: Start) -> Binding:
    """Limits of different kinds are weighed against each other as in a diagnosis."""
    network, found, most = optimum.network, None, _NEGLIGIBLE * study.objective.scale
    for names, row, state, gain in _gains(network, optimum.multipliers or optimum.priced()):
        size = np.abs(gain) * (row >= 0)
        if size.max(initial=0.0) > most:
            most, k = size.max(), size.argmax()
            found = names.table, int(row[k]), state[k], names.upper if gain[k] > 0 else names.lower
    if found is None:
        return Binding("no one limit: the network can carry no more")
    table, position, own, limit = found
    text = f"{limit} of {element_name(study.case, table, position)}"
    outage = -1 if own < 0 or network.is_period[own] else int(network.label[own])
    return Binding(text, table, getattr(study.case, table).index[position], outage)


def _gains(
    network: Network, mu: Multipliers
) -> Iterator[tuple[LimitNames, np.ndarray, np.ndarray, np.ndarray]]:
    """Names, the case's rows, states, and signed multipliers over their penalty weights."""
    bus, branch, unit, power = network.bus, network.branch, network.unit, network.typical_power
    by_voltage = mu.vm / (tuning.VOLTAGE_PENALTY * power)
    by_voltage[unit.bus] /= 2  # a unit's bus is at its limit only to help some other bus
    yield LimitNames("bus", "vmin", "vmax", ""), bus.row, bus.state, by_voltage
    place, by_angle = (branch.row, bus.state[branch.from_bus]), mu.angle / tuning.ANGLE_PENALTY
    yield LimitNames("branch", "rating", "rating", ""), *place, mu.flow.sum(axis=0)
    yield LimitNames("branch", "angmin", "angmax", ""), *place, by_angle / power
    p, q = mu.output.reshape(2, -1) / tuning.OUTPUT_PENALTY
    for names, at, gain in (
        (LimitNames("gen", "pmin", "pmax", ""), np.arange(unit.n_gen), p),
        (LimitNames("gen", "qmin", "qmax", ""), np.arange(unit.n_gen), q),
        (LimitNames("dcline", "pmin", "pmax", ""), unit.dc_from, -p),
    ):
        yield names, unit.row[at], bus.state[unit.bus[at]], gain[at]
    if (own := network.link("constraint")) and own.names and own.name in mu.links:
        yield own.names, own.element, own.state, mu.links[own.name] / own.penalty
