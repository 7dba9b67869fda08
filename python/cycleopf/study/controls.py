"""What a solve may move besides the units: taps, shifts, shunts, shed load and overloads."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.case import Case
from cycleopf.formats.tables import optional_column
from cycleopf.network.check import AcPoint
from cycleopf.network.links import Link, term
from cycleopf.network.network import Network, Steps
from cycleopf.schema import CONTROLS, LOAD_SHARES
from cycleopf.study.states import part

# Control -> the least, the greatest and the step, for elements that have no range of their own.
Controls = Mapping[str, tuple[float, ...] | None]


def control_ranges(case: Case, kind: str, fallback: tuple[float, ...] | None = None) -> np.ndarray:
    """Least, greatest and step of each row of the control's table; NaN where there is none."""
    name, column = CONTROLS[kind]
    table = getattr(case, name)
    parts = [f"{column}_{part}" for part in ("min", "max", "step")]
    found = np.array(
        [table[c] if c in table else np.full(len(table), np.nan) for c in parts], float
    )
    if fallback:
        at = np.isnan(found[0]) & (table["bs"] != 0 if kind == "shunt" else _is_transformer(case))
        found[0, at], found[1, at] = fallback[:2]
        found[2, at & np.isnan(found[2])] = (*fallback, np.nan)[2]
    return found


def _is_transformer(case: Case) -> np.ndarray:
    branch, kv = case.branch, case.bus["base_kv"]
    from_kv, to_kv = (kv[branch[end]].to_numpy() for end in ("from_bus", "to_bus"))
    changes_level = (from_kv != to_kv) & (from_kv > 0) & (to_kv > 0)
    return ((branch["tap"] != 1) | (branch["shift"] != 0)).to_numpy() | changes_level


def with_controls(network: Network, case: Case, controls: Controls) -> Network:
    for kind, fallback in controls.items():
        rows = network.bus.row if kind == "shunt" else network.branch.row
        ranges = control_ranges(case, kind, fallback)[:, rows]
        at = np.flatnonzero(~np.isnan(ranges[0]))
        if kind == "shunt":
            at = np.setdiff1d(at, network.dead)
            network = _with_switched_shunts(network, at)
        unit = {"tap": 1.0, "shift": np.radians(1.0), "shunt": 1 / network.base_mva}[kind]
        low, high, size = ranges[:, at] * unit
        if kind == "shift":
            low, high = low + network.branch.turns[at], high + network.branch.turns[at]
        bus = at if kind == "shunt" else network.branch.from_bus[at]
        at = np.arange(len(at)) if kind == "shunt" else at
        # After an outage a control stays where it is. Limits that bind twice would stall a solver.
        is_period = network.is_period[network.bus.state[bus]]
        margin = 0.01 * (high - low) * ~is_period
        network = with_range(network, kind, at, low - margin, high + margin)
        if len(k := np.flatnonzero((size > 0) & (low < high) & is_period)):
            last = np.floor((high - low)[k] / size[k] + 1e-6)
            steps = Steps(kind, at[k], low[k], size[k], last)
            network = replace(network, steps=(*network.steps, steps))
    return network


def _with_switched_shunts(network: Network, buses: np.ndarray) -> Network:
    """Each becomes a reactive injection, which `with_range` ties to the voltage."""
    shunt = network.bus.shunt.copy()
    shunt[buses] = shunt[buses].real
    extra = network.extra.extended("shunt", buses, buses, 0.0, 0.0, power=1j)
    ranges = np.zeros((2, len(buses)))
    return replace(network, bus=replace(network.bus, shunt=shunt), extra=extra, bs_range=ranges)


def with_range(
    network: Network, kind: str, at: np.ndarray, low: np.ndarray, high: np.ndarray
) -> Network:
    """The network with new ranges for these controls; `at` is as in `Steps`."""
    ranges = network.control_range(kind).copy()
    ranges[:, at] = low, high
    if kind == "shunt":
        return _with_shunt_ranges(network, ranges)
    nominal = getattr(network.branch, kind).clip(*ranges)
    return replace(
        network, branch=replace(network.branch, **{kind: nominal, f"{kind}_range": ranges})
    )


def _with_shunt_ranges(network: Network, ranges: np.ndarray) -> Network:
    """bs_min · u ≤ q ≤ bs_max · u, as one equation where the two are equal."""
    extra, at = network.extra, network.extra["shunt"]
    bus, (low, high) = extra.bus[at], ranges
    q, u, wide = term("extra", at), term("u", bus), np.flatnonzero(low < high)
    rows = Affine.stack([q - low * u, (high * u - q)[wide]])
    most = np.concatenate([np.where(low < high, np.inf, 0.0), np.full(len(wide), np.inf)])
    element = np.concatenate([bus, bus[wide]])
    link = Link("shunt limit", np.zeros(len(rows)), rows, most, element, network.bus.state[element])
    # Limits that cannot bind, so that a diagnosis may still ease the voltage.
    reach = 2 * np.abs(ranges).max(axis=0) * network.bus.vmax[bus] ** 2 + 0.01
    lower, upper = extra.lower.copy(), extra.upper.copy()
    lower[at], upper[at] = -reach, reach
    extra = replace(extra, lower=lower, upper=upper)
    return replace(network, extra=extra, bs_range=ranges).with_link(link)


def with_dead_islands(network: Network, case: Case) -> Network:
    """A bare network whose islands without any source are switched off, for their load to be shed.

    Their buses stay, each on its own, with nothing but its load.
    """
    bus, stored = network.bus, case.storage["bus"][case.storage["status"] > 0]
    is_source = (bus.load.real < 0) | np.isin(bus.number, stored)
    is_source[network.unit.bus] = True
    dead = np.bincount(bus.island, is_source)[bus.island] == 0
    if not dead.any():
        return network
    bus = replace(
        bus,
        load=np.where(dead & (bus.load.real == 0), 0, bus.load),
        shunt=np.where(dead, 0, bus.shunt),
        vmin=np.where(dead, 1.0, bus.vmin),
        vmax=np.where(dead, 1.0, bus.vmax),
    )
    masks = (
        np.ones(len(bus), bool),
        ~dead[network.branch.from_bus],
        np.ones(len(network.unit), bool),
    )
    return replace(part(replace(network, bus=bus), *masks), dead=np.flatnonzero(dead))


def with_shedding(network: Network, price: float) -> Network:
    """The extra variable is the share of a bus's load that is dropped."""
    at = np.flatnonzero(network.bus.load.real > 0)
    load = network.bus.load[at]
    charge = price * network.base_mva * load.real
    return replace(network, extra=network.extra.extended("shed", at, at, 0.0, 1.0, load, charge))


def drawn_per_load(network: Network, case: Case, vm: np.ndarray) -> np.ndarray:
    """What a unit of `pd`, and a unit of `qd`, draws at each bus's voltage."""
    row = network.bus.row
    if set(LOAD_SHARES).isdisjoint(case.bus.columns.tolist()):
        return np.ones((2, len(row)))
    shares = np.array([optional_column(case.bus, name, 0.0)[row] for name in LOAD_SHARES])
    return 1 + (shares[:2] * (vm - 1) + shares[2:] * (vm**2 - 1)) * (row >= 0)


def load_prices(
    network: Network, case: Case, point: AcPoint, price: np.ndarray, shed: float | None
) -> np.ndarray:
    """What more load at each bus costs, from the prices of the balances.

    The added load is like the rest: it changes with the voltage, and the same share of it is shed.
    At a bus without load, all or none is.
    """
    p, q = drawn_per_load(network, case, point.vm)
    price = p * price.real + 1j * q * price.imag
    if shed is None:
        return price
    bus, share = network.bus, 1 - network.served(point.extra)
    charge = shed * network.base_mva * network.hours[bus.state]
    active = np.where(bus.load.real == 0, np.minimum(price.real, charge), price.real)
    return (1 - share) * (active + 1j * price.imag) + share * charge


def with_overloads(network: Network, price: float) -> Network:
    at, charge = network.branch.rated, price * network.base_mva
    bus = network.branch.from_bus[at]
    extra = network.extra.extended("overload", at, bus, 0.0, np.inf, price=charge)
    return replace(network, extra=extra)
