"""A network with other loads, which shares all else with the first."""

from dataclasses import fields, replace

import numpy as np

from cycleopf.network.network import Network


def with_loads(network: Network, load: np.ndarray) -> Network:
    """`load` is pd + j qd of each row of the case's table, and may not depend on the voltage."""
    own = np.append(load / network.base_mva, 0.0)[network.bus.row]
    return replace(network, bus=replace(network.bus, load=own))


def differ_in_loads_alone(one: Network, other: Network) -> bool:
    """Whether they share every other array, as after `with_loads`."""
    return all(
        getattr(first, field.name) is getattr(second, field.name)
        for first, second, skipped in ((one, other, "bus"), (one.bus, other.bus, "load"))
        for field in fields(first)
        if field.name != skipped
    )
