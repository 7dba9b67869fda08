"""Units that may be off: their limits, and all that they take part in, scale with their switch.

`switch` has for each unit the extra variable that says whether it is on, or -1.
"""

from dataclasses import replace

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.errors import CaseError
from cycleopf.network.links import KINDS, Link, term
from cycleopf.network.network import Network
from cycleopf.study.study import Study

# These hold only among units that are on. Other links take their place, or they are left out.
_OF_RUNNING_UNITS = ("ramp", "initial ramp", "reserve", "headroom", "held voltage", "held output")


def finite_limits(study: Study, network: Network, switch: np.ndarray) -> np.ndarray:
    """The least and the greatest output vector. Where a unit with a switch has no limit, it gets
    one that no dispatch reaches.
    """
    unit, has_switch = network.unit, np.tile(switch, 2) >= 0
    limits = np.array([unit.lower, unit.upper])
    if np.isfinite(limits[:, has_switch]).all():
        return limits
    limits = np.where(has_switch & np.isinf(limits), _reach(study, network), limits)
    for at in np.flatnonzero(has_switch & np.isinf(limits).any(axis=0))[:1] % len(unit):
        raise CaseError(
            f"{study.case.name}: commit needs finite limits for gen row "
            f"{study.case.gen.index[unit.row[at]]}, as nothing else limits its output."
        )
    return limits


def _reach(study: Study, network: Network) -> np.ndarray:
    """An output can only go to its bus's load, other units and branches; in DC, to its state's."""
    bus, branch, unit, extra = network.bus, network.branch, network.unit, network.extra
    injected = np.where(extra.power == 0, 0.0, np.maximum(-extra.lower, extra.upper))
    drawn = np.abs(bus.load) + np.abs(network.load_changes()).max(axis=1).sum(axis=0)
    drawn += np.abs(bus.shunt) * np.maximum(bus.vmax, 1.0) ** 2
    drawn += network.sum_at_buses(extra.bus, np.abs(extra.power) * injected)
    group, limits = unit.bus, np.array([unit.lower, unit.upper]).reshape(2, 2, -1)
    # A DC line delivers no more than it is sent, and its fixed loss.
    sent = np.abs(limits[:, 0, unit.dc_from]).max(axis=0) + np.abs(unit.dc_loss[0])
    limits[:, 0, unit.dc_to] = np.outer([-1, 1], sent * (1 + np.abs(unit.dc_loss[1])))
    if study.options.method == "dc":
        group, drawn = bus.state[unit.bus], np.bincount(bus.state, drawn)
    else:
        vm = np.maximum(network.from_range[1], bus.vmax[branch.to_bus])
        with np.errstate(divide="ignore"):
            flow = vm**2 * (2 / np.abs(branch.z) + np.abs([branch.y_from, branch.y_to]).max(axis=0))
        flow = np.minimum(flow, np.where(branch.limits("apparent"), network.firm_rating, np.inf))
        drawn += network.sum_at_buses(np.append(branch.from_bus, branch.to_bus), np.tile(flow, 2))
    if study.case.qcost is None:  # then nothing is gained by passing it from unit to unit
        limits[:, 1] = np.nan_to_num(limits[:, 1], posinf=0.0, neginf=0.0)
    given, taken = (
        np.concatenate([_of_others(group, own) + drawn[group] for own in side.clip(min=0.0)])
        for side in (limits[1], -limits[0])
    )
    return np.array([-given, taken])


def _of_others(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """At least the sum of the rest of each one's group."""
    is_endless = np.isinf(values)
    total = np.bincount(group, np.where(is_endless, 0.0, values))[group]
    return np.where(np.bincount(group, is_endless)[group] > is_endless, np.inf, total)


def with_switchable_units(
    study: Study, network: Network, switch: np.ndarray, limits: np.ndarray
) -> Network:
    unit, n, at = network.unit, len(network.unit), np.flatnonzero(switch >= 0)
    on = term("extra", switch[at]).sum_into(at, n) + 1.0 * (switch < 0)
    state, old = network.bus.state[unit.bus], network
    network = widened(network, switch)
    for kind, (low, high) in (("p", limits[:, at]), ("q", limits[:, n + at])):
        output, name = term(kind, at), f"{kind} when on"
        link = _between(name, low * on[at], output, high * on[at], at, state[at])
        network = network.with_link(replace(link, penalty=tuning.OUTPUT_PENALTY))
    if curves := old.link("capability curve"):
        slopes = curves.rows - curves.rows.constant
        network = network.with_link(
            replace(curves, rows=slopes + curves.rows.constant * on[curves.element])
        )
    if study.reserves:
        # Unless it is off, a unit without a pmax holds all the reserve that is needed.
        more = np.isinf(unit.pmax) * study.reserves.requirements.sum(axis=1).max()
        capacity = limits[1, :n] + more
        network = study.reserves.linked(network, capacity * on)
    if response := old.link("held output"):
        network = _with_response(network, response, on, switch, limits)
    return network.with_link(_supply(study, network, on, switch))


def _between(
    name: str, low: Affine, value: Affine, high: Affine, unit: np.ndarray, state: np.ndarray
) -> Link:
    """Limits that are themselves variable take a row each."""
    rows, zero = Affine.stack([value - low, high - value]), np.zeros(2 * len(unit))
    return Link(name, zero, rows, zero + np.inf, np.tile(unit, 2), np.tile(state, 2))


def widened(network: Network, switch: np.ndarray) -> Network:
    """Each unit with a switch may also put out nothing."""
    unit, has_switch = network.unit, np.tile(switch, 2) >= 0
    unit = replace(
        unit,
        lower=np.where(has_switch, unit.lower.clip(max=0.0), unit.lower),
        upper=np.where(has_switch, unit.upper.clip(min=0.0), unit.upper),
        curve=np.zeros_like(unit.curve),
    )
    links = tuple(link for link in network.added_links if link.name not in _OF_RUNNING_UNITS)
    return replace(network, unit=unit, added_links=links)


def _with_response(
    network: Network, response: Link, on: Affine, switch: np.ndarray, limits: np.ndarray
) -> Network:
    """A unit that is off is excused from its share of what an outage takes away.

    The shares of the others then no longer add up to 1, but Δ is free to make up for that.
    """
    # Each row is: output after the outage − output before − share · Δ.
    terms, extra, n = response.rows, network.extra, len(response)
    position, kind = np.divmod(terms.column, len(KINDS))
    unit, delta, share = np.zeros(n, dtype=np.int64), np.full(n, -1), np.zeros(n)
    is_after = (kind == KINDS.index("p")) & (terms.weight > 0)
    is_delta = kind == KINDS.index("extra")
    unit[terms.row[is_after]], delta[terms.row[is_delta]] = position[is_after], position[is_delta]
    share[terms.row[is_delta]] = -terms.weight[is_delta]
    if ((switch[unit] >= 0) & (share == 0)).any():
        return network  # it may have one once others are off
    # Δ must be able to take any one unit across its whole range, as the others may be off.
    at = np.flatnonzero(share > 0)
    most, move = np.zeros(len(extra)), np.ptp(limits[:, unit[at]], axis=0) + response.upper[at]
    np.maximum.at(most, delta[at], 1.1 * move / share[at] + 0.01)
    extra = replace(
        extra,
        lower=np.where(most > 0, -most, extra.lower),
        upper=np.where(most > 0, most, extra.upper),
    )
    at = np.flatnonzero(switch[unit] >= 0)
    most, own = share[at] * most[delta[at]], unit[at]
    if not np.isfinite(most).all():
        return network
    extra = extra.extended("excused", own, network.unit.bus[own], -most, most)
    excused, allowed = term("extra", extra["excused"]), most * (1.0 - on[own])
    when_off = _between("excused when off", -allowed, excused, allowed, own, response.state[at])
    response = replace(response, rows=terms + excused.sum_into(at, n))
    return replace(network, extra=extra).with_link(response).with_link(when_off)


def _supply(study: Study, network: Network, on: Affine, switch: np.ndarray) -> Link:
    """An island that has no other source keeps a unit on, unless it is one idle bus."""
    bus, unit, extra = network.bus, network.unit, network.extra

    def per_island(buses: np.ndarray) -> np.ndarray:
        return np.bincount(bus.island[buses], minlength=bus.island.max() + 1)

    has_source = per_island(unit.bus[switch < 0]) > 0
    if study.options.secure is None:  # only a unit responds to an outage
        others = np.append(extra.bus[extra["charge"]], np.flatnonzero(bus.load.real < 0))
        has_source |= per_island(others) > 0
    state = np.zeros(len(has_source), dtype=np.int64)
    state[bus.island] = bus.state
    draws = (bus.load != 0) | (bus.shunt != 0)
    is_used = per_island(draws) + per_island(network.branch.from_bus) > 0
    is_used |= np.bincount(state)[state] == 1  # a network cannot be empty
    has_units = per_island(unit.bus) > 0
    at = np.flatnonzero(is_used & has_units & ~has_source & network.is_period[state])
    rows = on.sum_into(bus.island[unit.bus], len(state))[at]
    return Link("supply", np.ones(len(at)), rows, np.full(len(at), np.inf), at, state[at])
