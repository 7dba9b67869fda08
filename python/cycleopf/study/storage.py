"""Storage units, as extra variables with links.

A converter's losses r I² and x I² are those of a branch, and its thermal rating is that of a
jumper ahead of it. So a unit that has them sits on a short spur of buses of its own.
"""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.case import Case
from cycleopf.errors import CaseError
from cycleopf.network.build import number_columns
from cycleopf.network.conventions import NEGLIGIBLE_IMPEDANCE
from cycleopf.network.links import LimitNames, Link, term
from cycleopf.network.network import Branches, Network, Storage
from cycleopf.schema import STORAGE
from cycleopf.study.states import positions

_PER_UNIT_ALREADY = ("bus", "status", "r", "x", "charge_efficiency", "discharge_efficiency")
HULL = ("hull of the ratings", "hull of charging", "hull of discharging")  # names of links


def with_storage(network: Network, case: Case) -> Network:
    """The periods follow each other in time. A state after an outage has no energy of its own."""
    if not len(case.storage):
        return network
    given, n_states = number_columns(case.storage, list(STORAGE)), len(network.hours)
    buses = positions(network.bus.row, network.bus.state, n_states, len(case.bus))
    bus = buses[:, case.bus.index.get_indexer(case.storage["bus"])]
    state, row = np.nonzero((bus >= 0) & (given["status"] > 0))
    if not len(row):
        return network
    unit = {
        name: column[row] / (1.0 if name in _PER_UNIT_ALREADY else case.base_mva)
        for name, column in given.items()
    }
    # Without reactance qs is qsc + q_loss, so its limits are qsc's too.
    offset = np.where(unit["x"] == 0, unit["q_loss"], 0.0)
    qmin, qmax = unit["qmin"] - offset.clip(max=0), unit["qmax"] - offset.clip(min=0)
    _refuse(case, row, qmin > qmax, "has a q_loss that leaves no room between qmin and qmax")
    network, inner, first_branch = _with_spurs(network, case, row, bus[state, row], unit)

    standing = unit["p_loss"] + 1j * unit["q_loss"]
    load = network.bus.load + network.sum_at_buses(inner, standing)
    own, extra = np.arange(len(row)), network.extra
    extra = extra.extended("charge", own, inner, 0.0, unit["charge_rating"], -1.0)
    extra = extra.extended("discharge", own, inner, 0.0, unit["discharge_rating"], 1.0)
    extra = extra.extended("converter", own, inner, qmin, qmax, -1j)
    sc, sd, qsc = (term("extra", extra[name]) for name in ("charge", "discharge", "converter"))
    spur = np.flatnonzero(first_branch >= 0)
    ps = (sc - sd + standing.real).with_entries(spur, term("pf", first_branch[spur]))
    qs = (qsc + standing.imag).with_entries(spur, term("qf", first_branch[spur]))
    network = replace(
        network,
        bus=replace(network.bus, load=load),
        extra=extra,
        storage=Storage(row, state, first_branch, ps, qs),
        exclusive=True,
    )
    names = LimitNames("storage", "qmin", "qmax", "MVAr")
    reactive = Link("storage reactive limit", unit["qmin"], qs, unit["qmax"], own, state, 0, names)
    network = network.with_link(reactive[np.flatnonzero(unit["x"] != 0)])
    return _with_energy(network, unit, positions(row, state, n_states, len(case.storage)))


def _with_energy(network: Network, unit: Mapping[str, np.ndarray], place: np.ndarray) -> Network:
    """`place` is states × the case's storage units."""
    assert network.storage is not None
    row, state, extra = network.storage.row, network.storage.state, network.extra
    sc, sd = term("extra", extra["charge"]), term("extra", extra["discharge"])
    at = np.flatnonzero(network.is_period[state])  # a leading run, as those states come first
    if not len(at):
        return network
    bus = extra.bus[extra["charge"][at]]
    extra = extra.extended("energy", at, bus, 0.0, unit["energy_rating"][at])
    energy, later = term("extra", extra["energy"]), np.flatnonzero(state[at] > 0)
    before = Affine.fixed(unit["energy"][at])
    before = before.with_entries(later, energy[place[state[later] - 1, row[later]]])
    gain = unit["charge_efficiency"] * sc - sd / unit["discharge_efficiency"]
    change, zero = energy - before - network.hours[state[at]] * gain[at], np.zeros(len(at))
    network = replace(network, extra=extra)
    balance = Link("stored energy", zero, change, zero, at, state[at], tuning.ENERGY_PENALTY)
    network = network.with_link(balance)

    least = unit["final_energy"][at]
    names = LimitNames("storage", "final_energy", "final_energy", "MWh")
    rows = least, energy, zero + np.inf, at, state[at]
    final = Link("final energy", *rows, tuning.TIME_PENALTY, names)
    return network.with_link(final[np.flatnonzero((state[at] == state[at].max()) & (least > 0))])


def energy_rates(network: Network) -> np.ndarray:
    """For each unit in each period, the energy that a unit of charge adds, and that a unit of
    discharge takes.
    """
    if not (balance := network.link("stored energy")):
        return np.zeros((2, 0))
    rows = balance.rows
    flows = (term("extra", network.extra[name]).column for name in ("charge", "discharge"))
    weights = (rows.weight * np.isin(rows.column, own) for own in flows)
    return np.abs([np.bincount(rows.row, own, len(rows)) for own in weights])


def with_hull(network: Network) -> Network:
    """With the convex hull of one period's two modes, for each unit that may still take either.

    A unit shares the period between its two ratings, charges no more than there was room for, and
    discharges no more than it had. These rows cut off only points at which it does both.
    """
    if not (balance := network.link("stored energy")):
        return network
    extra, (added, taken) = network.extra, energy_rates(network)
    ratings = extra.upper[[extra["charge"], extra["discharge"]]][:, : len(balance)]
    at = np.flatnonzero((ratings > 0).all(axis=0))
    sc, sd, energy = (term("extra", extra[name][at]) for name in ("charge", "discharge", "energy"))
    initial, none = -balance.rows.constant[at], np.full(len(at), np.inf)
    full = np.maximum(extra.upper[extra["energy"][at]], initial)
    limited = (
        (-none, sc / ratings[0, at] + sd / ratings[1, at], np.ones(len(at))),
        (initial.clip(max=0.0), energy - added[at] * sc, none),
        (-none, energy + taken[at] * sd, full),
    )
    for name, rows in zip(HULL, limited, strict=True):
        network = network.with_link(Link(name, *rows, at, balance.state[at]))
    return network


def _with_spurs(
    network: Network, case: Case, row: np.ndarray, bus: np.ndarray, unit: Mapping[str, np.ndarray]
) -> tuple[Network, np.ndarray, np.ndarray]:
    """The network, the bus at which each unit injects, and its first branch or -1."""
    z, rating = unit["r"] + 1j * unit["x"], unit["thermal_rating"]
    z[np.abs(z) <= NEGLIGIBLE_IMPEDANCE] = 0
    most = np.hypot(
        np.maximum(unit["charge_rating"], unit["discharge_rating"]) + np.abs(unit["p_loss"]),
        np.maximum(np.abs(unit["qmin"]), np.abs(unit["qmax"])) + np.abs(unit["q_loss"]),
    )
    is_rated = np.isfinite(rating) & ((z != 0) | (rating < most))
    # Beyond this current the voltage behind z is below vmax, and short of it within |z| I of it.
    vmin, vmax = network.bus.vmin[bus], network.bus.vmax[bus]
    current = np.minimum(most / vmax, rating / np.maximum(vmin, 1e-9))
    lossy = np.flatnonzero(z != 0)
    _refuse(case, row, (z != 0) & np.isinf(current), "has r or x, so it needs finite qmin and qmax")

    bus, first_branch, at = bus.copy(), np.full(len(bus), -1), np.flatnonzero(is_rated)
    for own, impedance, limit, top in (
        (at, np.zeros(len(at)), rating[at], vmax[at]),
        (lossy, z[lossy], np.inf, vmax[lossy] + np.abs(z[lossy]) * current[lossy]),
    ):
        new = np.arange(len(own))
        first_branch[own] = np.where(
            first_branch[own] < 0, len(network.branch) + new, first_branch[own]
        )
        outer, bus[own] = bus[own], len(network.bus) + new
        network = _extended(network, outer, impedance, limit, 2 * top)
    return network, bus, first_branch


def _extended(
    network: Network, outer: np.ndarray, z: np.ndarray, rating: Any, vmax: np.ndarray
) -> Network:
    """With a new bus behind each of `outer`, whose voltage limits never bind."""
    bus, branch, new = network.bus, network.branch, np.arange(len(outer))

    def longer(old: np.ndarray, values: Any) -> np.ndarray:
        return np.concatenate([old, np.broadcast_to(values, (*old.shape[:-1], len(new)))], -1)

    buses = {"row": -1, "load": 0, "shunt": 0, "vmin": 0, "vmax": vmax}
    buses |= {"current_load": 0, "impedance_load": 0}
    buses |= {"state": bus.state[outer], "island": bus.island[outer]}
    buses["number"] = bus.number.max() + 1 + new
    branches = {"row": -1, "from_bus": outer, "to_bus": len(bus) + new, "z": z, "rating": rating}
    branches |= {"tap": 1, "tap_range": 1, "angmin": -np.inf, "angmax": np.inf}
    names = [field.name for field in fields(Branches)]
    return replace(
        network,
        bus=replace(bus, **{name: longer(getattr(bus, name), buses[name]) for name in buses}),
        branch=Branches(*(longer(getattr(branch, name), branches.get(name, 0)) for name in names)),
    )


def _refuse(case: Case, row: np.ndarray, mask: np.ndarray, problem: str) -> None:
    if mask.any():
        raise CaseError(f"{case.name}: storage row {case.storage.index[row[mask][0]]} {problem}.")
