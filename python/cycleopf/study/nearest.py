"""The objective of `nearest`: the squared distance from given outputs and voltages, per unit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cycleopf.network.network import Network
from cycleopf.network.objective import Objective, Target, charges_only

_TYPICAL_SLOPE = 0.1  # of the squared distance, which takes the place of a typical price


def distance_objective(network: Network, given: Mapping[str, np.ndarray]) -> Objective:
    """`given` has "pg" in MW, "vm" or both, over the case's rows."""
    bus, unit = network.bus, network.unit
    value, first_bus = np.full(2 * len(unit) + len(bus), np.nan), 2 * len(unit)
    if "pg" in given:
        value[: unit.n_gen] = given["pg"][unit.row[: unit.n_gen]] / network.base_mva
    if "vm" in given:
        value[first_bus:] = np.append(given["vm"], np.nan)[bus.row]
    state = bus.state[np.concatenate([unit.bus, unit.bus, np.arange(len(bus))])]
    target = Target(np.nan_to_num(value), 1.0 * (network.is_period[state] & ~np.isnan(value)))
    return replace(charges_only(network), target=target).rescaled(_TYPICAL_SLOPE)
