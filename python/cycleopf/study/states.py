"""Making one network of several states, and a state that has lost some of its equipment."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from cycleopf.case import Case
from cycleopf.case.service import label_islands
from cycleopf.network.build import with_references
from cycleopf.network.injections import Injections
from cycleopf.network.network import Branches, Buses, Network


def stack(states: Sequence[Network]) -> Network:
    """The networks side by side. They have no extra variables and no added links yet."""
    if len(states) == 1:
        return states[0]

    def firsts(sizes: list[int]) -> list[int]:
        return np.cumsum([0, *sizes[:-1]]).tolist()

    bus_starts = firsts([len(state.bus) for state in states])
    island_starts = firsts([state.bus.island.max() + 1 for state in states])
    state_starts = firsts([len(state.hours) for state in states])
    shifts = dict.fromkeys(["from_bus", "to_bus", "reference"], bus_starts)
    shifts |= {"island": island_starts, "state": state_starts}

    def joined(kind: type, parts: list[Any]) -> Any:
        columns = {}
        for name in (field.name for field in fields(kind)):
            moved = zip(parts, shifts.get(name, [0] * len(parts)), strict=True)
            columns[name] = np.concatenate([getattr(part, name) + by for part, by in moved], -1)
        return kind(**columns)

    per_state: dict[str, Any] = {
        name: np.concatenate([getattr(own, name) for own in states])
        for name in ("hours", "parent", "label")
    }
    return replace(
        states[0],
        bus=joined(Buses, [state.bus for state in states]),
        branch=joined(Branches, [state.branch for state in states]),
        unit=_joined_units([state.unit for state in states], bus_starts),
        **per_state,
    )


def _joined_units(units: list[Injections], bus_starts: list[int]) -> Injections:
    kind = [np.repeat([0, 1, 2], [own.n_gen, *[len(own.dc_from)] * 2]) for own in units]
    order = np.concatenate(kind).argsort(kind="stable")
    return Injections(
        row=np.concatenate([own.row for own in units])[order],
        bus=np.concatenate([own.bus + by for own, by in zip(units, bus_starts, strict=True)])[
            order
        ],
        lower=np.hstack([own.lower.reshape(2, -1) for own in units])[:, order].ravel(),
        upper=np.hstack([own.upper.reshape(2, -1) for own in units])[:, order].ravel(),
        curve=np.hstack([own.curve for own in units]),
        dc_loss=np.hstack([own.dc_loss for own in units]),
    )


def part(network: Network, buses: np.ndarray, branches: np.ndarray, units: np.ndarray) -> Network:
    """What three masks keep of a network without extra variables or added links.

    What is attached to a bus goes with it. `angle` of a new reference bus is 0.
    """
    bus, branch, unit = network.bus, network.branch, network.unit
    position = buses.cumsum(dtype=np.int64) - 1
    at = np.flatnonzero(branches & buses[branch.from_bus] & buses[branch.to_bus])
    kept = {field.name: getattr(branch, field.name)[..., at] for field in fields(Branches)}
    branch = Branches(**kept | {end: position[kept[end]] for end in ("from_bus", "to_bus")})

    units = units & buses[unit.bus]
    units[unit.dc_from] = units[unit.dc_to] = units[unit.dc_from] & units[unit.dc_to]
    unit = Injections(
        row=unit.row[units],
        bus=position[unit.bus[units]],
        lower=unit.lower[np.tile(units, 2)],
        upper=unit.upper[np.tile(units, 2)],
        curve=unit.curve[:, units[: unit.n_gen]],
        dc_loss=unit.dc_loss[:, units[unit.dc_from]],
    )

    angle = np.full(len(bus), np.nan)
    angle[bus.reference] = bus.reference_angle
    island = label_islands(int(buses.sum()), branch.from_bus, branch.to_bus)
    fixed = with_references(~np.isnan(angle[buses]), island, unit)
    names = {field.name for field in fields(Buses)} - {"island", "reference", "reference_angle"}
    bus = Buses(
        **{name: getattr(bus, name)[buses] for name in names},
        island=island,
        reference=np.flatnonzero(fixed),
        reference_angle=np.nan_to_num(angle[buses][fixed]),
    )
    return replace(network, bus=bus, branch=branch, unit=unit)


def positions(row: np.ndarray, state: np.ndarray, n_states: int, n_rows: int) -> np.ndarray:
    """States × the case's rows: where each element is, or -1 if that state lacks it."""
    found, at = np.full((n_states, n_rows), -1), np.flatnonzero(row >= 0)
    found[state[at], row[at]] = at
    return found


def generators(network: Network, case: Case) -> np.ndarray:
    """Periods × the case's generators: each one's position among the units, or -1."""
    unit, gens = network.unit, slice(network.unit.n_gen)
    state = network.bus.state[unit.bus[gens]]
    return positions(unit.row[gens], state, len(network.hours), len(case.gen))[network.is_period]
