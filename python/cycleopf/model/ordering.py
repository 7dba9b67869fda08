"""A hint that makes a solver factorise the periods of a schedule one by one.

Left alone, a minimum-degree ordering begins with the generators, whose ramps then tie whole buses
of neighbouring periods together. If the ramped outputs of a period are all joined by stored zeros,
it keeps them for last, and the factorisation takes a fraction of the work.
"""

import numpy as np

from cycleopf.network.network import Network


def ramped_pairs(network: Network) -> np.ndarray:
    """2 × pairs of units: those that share a period and have a ramp with a limit."""
    pairs = [np.zeros((2, 0), dtype=np.int64)]
    if ramps := network.link("ramp"):
        is_limited = np.isfinite(ramps.lower) | np.isfinite(ramps.upper)
        units = np.unique(ramps[is_limited.nonzero()[0]].positions("p"))
        state = network.bus.state[network.unit.bus[units]]
        for own in np.split(units, np.flatnonzero(np.diff(state)) + 1):
            # Where buses have many units each, it is cheaper to tie the buses after all.
            if len(own) < 2 * len(np.unique(network.unit.bus[own])):
                pairs.append(own[np.array(np.triu_indices(len(own), 1))])
    return np.hstack(pairs)
