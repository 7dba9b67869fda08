"""Stores in a power flow: loads while it is solved, and stores again when it is checked."""

from dataclasses import replace

import numpy as np

from cycleopf.case import Case
from cycleopf.case.service import bus_positions
from cycleopf.network.build import number_columns
from cycleopf.network.check import AcPoint
from cycleopf.network.network import Network
from cycleopf.network.storage import with_storage
from cycleopf.schema import STORAGE


def with_stores_as_loads(network: Network, case: Case) -> Network:
    """A bare network in which each store draws its `ps` and `qs`."""
    return _with_draws(network, case, 1.0)


def _with_draws(network: Network, case: Case, sign: float) -> Network:
    if not len(store := case.storage):
        return network
    drawn, bus = np.zeros(len(case.bus), dtype=complex), network.bus
    power = (store["ps"] + 1j * store["qs"]) * (store["status"] > 0) / case.base_mva
    np.add.at(drawn, bus_positions(case, store, "bus"), power.to_numpy())
    return replace(network, bus=replace(bus, load=bus.load + sign * drawn[bus.row]))


def with_stores_again(network: Network, point: AcPoint, case: Case) -> tuple[Network, AcPoint]:
    """From the loads to the stores, with the state inside them that their set points imply."""
    full = with_storage(_with_draws(network, case, -1.0), case)
    if (stores := full.stores) is None:
        return network, point
    store = {k: v[stores.row] for k, v in number_columns(case.storage, list(STORAGE)).items()}
    bus, branch, extra, base = full.bus, full.branch, full.extra, case.base_mva
    added, spurs = len(bus) - len(network.bus), np.arange(len(network.branch), len(branch))
    vm, va = np.pad(point.vm, (0, added)), np.pad(point.va, (0, added))
    power, series = (store["ps"] + 1j * store["qs"]) / base, np.zeros(len(branch), dtype=complex)

    following = np.full(len(bus), -1)  # the next branch of a spur
    following[branch.from_bus[spurs]] = spurs
    at = stores.branch.copy()
    while len(own := np.flatnonzero(at >= 0)):
        k, f, t = at[own], branch.from_bus[at[own]], branch.to_bus[at[own]]
        series[k], ratio = power[own], 1 - branch.z[k] * power[own].conj() / vm[f] ** 2
        vm[t], va[t] = vm[f] * np.abs(ratio), va[f] + np.angle(ratio)
        power[own], at[own] = power[own] * ratio, following[t]

    power -= (store["p_loss"] + 1j * store["q_loss"]) / base
    charge, discharge = power.real.clip(min=0), (-power.real).clip(min=0)
    gain = store["charge_efficiency"] * charge - discharge / store["discharge_efficiency"]
    values = np.zeros(len(extra))
    values[extra["charge"]], values[extra["discharge"]] = charge, discharge
    values[extra["converter"]], values[extra["energy"]] = power.imag, store["energy"] / base + gain
    flows = np.append(point.jumper_flow, series[branch.jumpers[len(point.jumper_flow) :]])
    tap, shift = (
        np.append(point.tap, branch.tap[spurs]),
        np.append(point.shift, branch.shift[spurs]),
    )
    return full, AcPoint(vm, va, point.output, flows, values, tap, shift)
