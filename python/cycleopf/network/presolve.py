"""Fixing some extra variables, and simplifying the links in which they stand.

The **decisions** of a study are its outputs and then its extra variables: all that is left of it
without voltages and flows.
"""

from dataclasses import replace

import numpy as np

from cycleopf.algebra.affine import Affine, sum_by
from cycleopf.network.links import KINDS, Link
from cycleopf.network.network import Network

_SAME = 1e-7  # a narrower range would leave a solver no interior


def decision_columns(network: Network, terms: Affine) -> np.ndarray:
    """For each term of a link, its place among the outputs and then the extra variables; or -1."""
    position, kind = np.divmod(terms.column, len(KINDS))
    start = np.full(len(KINDS), -1)
    start[[KINDS.index(name) for name in ("p", "q", "extra")]] = np.arange(3) * len(network.unit)
    return np.where(start[kind] < 0, -1, start[kind] + position)


def decision_buses(network: Network) -> np.ndarray:
    return np.concatenate([network.unit.bus, network.unit.bus, network.extra.bus])


def decision_powers(network: Network) -> np.ndarray:
    """What a unit of each injects into its bus."""
    return np.append(np.repeat([1, 1j], len(network.unit)), network.extra.power)


def has_network_terms(network: Network, link: Link) -> np.ndarray:
    """Mask of the rows that speak of a voltage, a flow or a control."""
    return np.bincount(link.rows.row, decision_columns(network, link.rows) < 0, len(link)) > 0


def with_values(network: Network, extras: np.ndarray, values: np.ndarray) -> Network:
    """A row that is left with one decision becomes its limit, and one that cannot bind goes."""
    unit, extra, n = network.unit, network.extra, 2 * len(network.unit)
    ranges = np.hstack(
        [[unit.lower, unit.upper], [extra.lower, extra.upper], [[-np.inf], [np.inf]]]
    )
    ranges[:, n + extras] = values
    links = list(network.added_links)
    for _ in range(2):  # a unit that is off has its outputs fixed, and so then its reserve
        links = [_simplified(network, link, ranges) for link in links]
        is_narrow = ranges[1] - ranges[0] < _SAME
        ranges[1, is_narrow] = ranges[0, is_narrow]
    return replace(
        network,
        unit=replace(unit, lower=ranges[0, :n], upper=ranges[1, :n]),
        extra=replace(extra, lower=ranges[0, n:-1], upper=ranges[1, n:-1]),
        added_links=tuple(links),
    )


def _simplified(network: Network, link: Link, ranges: np.ndarray) -> Link:
    """It narrows `ranges`, whose last column stands for all that is not a decision."""
    terms, column = link.rows, decision_columns(network, link.rows)
    # A cut that is made of a row with flows must also hold for other values of its decisions.
    may_go = ~has_network_terms(network, link)[terms.row]
    is_known = (may_go & (ranges[0] == ranges[1])[column]) | (terms.weight == 0)
    value = terms.weight[is_known] * np.nan_to_num(ranges[0, column[is_known]])
    constant = terms.constant + sum_by(terms.row[is_known], value, len(link))
    row, column, weight = terms.row[~is_known], column[~is_known], terms.weight[~is_known]
    rows = Affine(row, terms.column[~is_known], weight, constant)

    at = np.flatnonzero((np.bincount(row, minlength=len(link))[row] == 1) & (column >= 0))
    limits = np.sort((np.array([link.lower, link.upper]) - constant)[:, row[at]] / weight[at], 0)
    np.maximum.at(ranges[0], column[at], limits[0])
    np.minimum.at(ranges[1], column[at], limits[1])

    least, most = (sum_by(row, own, len(link)) for own in np.sort(weight * ranges[:, column], 0))
    may_bind = (constant + least < link.lower - _SAME) | (constant + most > link.upper + _SAME)
    may_bind &= np.bincount(row, minlength=len(link)) > 0
    may_bind[row[at]] = False
    return replace(link, rows=rows)[np.flatnonzero(may_bind)]
