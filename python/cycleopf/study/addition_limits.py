"""A limit that no feasible addition reaches, since the proof of a bound needs a finite range.

It comes from the active power that the buses of the intact network can exchange.
"""

from dataclasses import replace

import numpy as np

from cycleopf.errors import CaseError
from cycleopf.network.network import Network
from cycleopf.study.additions import Addition
from cycleopf.study.study import Study


def with_limit(addition: Addition, study: Study, no_limit: float = np.inf) -> Addition:
    """`study` is without the addition. `no_limit` stands in for a limit that a unit lacks."""
    network, is_dc = study.network, study.options.method == "dc"
    if addition.kind == "transfer":
        return replace(addition, most=np.inf if is_dc else 1.1 * _most_transfer(addition, network))
    # The inner buses of storage have no load of the case's, and its standing losses are not scaled.
    load = np.pad(study.bare[0].bus.load.real, (0, len(network.bus) - len(study.bare[0].bus)))
    local = _most_local_power(network, is_dc, no_limit) + np.abs(network.bus.load.real - load)
    if is_dc:  # a branch carries any power but loses none, so the buses are as one
        supply, loads, at = local.sum(keepdims=True), np.full((2, 1), load.sum()), [0]
    else:
        ends = np.append(network.branch.from_bus, network.branch.to_bus)
        supply = local + network.sum_at_buses(ends, _most_flow(network).ravel())
        loads = load + np.sort(network.bus.load_changes().real, axis=1).sum(axis=0)
        at = np.flatnonzero(network.bus.row == addition.bus).tolist()
    if addition.kind == "load_scale":
        most = _most_factor(network, supply, loads, local.sum())
    else:
        most = float(np.max((supply + np.abs(loads).max(axis=0))[at], initial=0.0))
    return replace(addition, most=1.1 * most + 1.0)


def _most_transfer(addition: Addition, network: Network) -> float:
    way, through = np.append(addition.crossing, 0)[network.branch.row], _most_flow(network)
    return float(through[0, way > 0].sum() + through[1, way < 0].sum())


def _most_local_power(network: Network, is_dc: bool, no_limit: float) -> np.ndarray:
    """What the units, the extra variables and the shunt of each bus can give or take."""
    bus, unit, extra = network.bus, network.unit, network.extra
    output = np.nan_to_num(np.abs([unit.pmin, unit.pmax]), posinf=no_limit)
    sizes = np.hstack([output, np.abs(extra.active_range())]).max(axis=0)
    shunts = np.abs(bus.shunt.real) * (1.0 if is_dc else bus.vmax**2)
    return network.sum_at_buses(np.append(unit.bus, extra.bus), sizes) + shunts


def _most_factor(network: Network, supply: np.ndarray, loads: np.ndarray, total: float) -> float:
    """Each bus can exchange its `supply`, and its load lies between the two lines of `loads`.

    If that limits no bus, the `total` supply of the network does.
    """
    branch, (low, high) = network.branch, loads
    least = np.maximum(low, -high)
    most = np.min(supply[least > 0] / least[least > 0], initial=np.inf)
    is_passive = np.real([branch.z, branch.y_from, branch.y_to]).min(initial=0.0) >= 0
    if most == np.inf and is_passive and low.sum() > 0:
        most = total / low.sum()
    if most == np.inf and len(network.bus.voltage_dependent):
        raise CaseError(
            "With voltage-dependent loads, load_scale needs a limit on the factor: a vmin "
            "above 0 at their buses, and a finite pmax for each unit."
        )
    return float(most)


def _most_flow(network: Network) -> np.ndarray:
    """The active power that each branch can carry at its from end and at its to end."""
    bus, branch = network.bus, network.branch
    inner = np.array([network.from_range[1], bus.vmax[branch.to_bus]])
    with np.errstate(divide="ignore"):
        current = (
            inner.sum(axis=0) / np.abs(branch.z) + np.abs([branch.y_from, branch.y_to]) * inner
        )
    vmax = bus.vmax[[branch.from_bus, branch.to_bus]]
    return np.minimum(inner * current, branch.rating * vmax.clip(min=1.0))
