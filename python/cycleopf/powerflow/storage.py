"""Storage in a power flow: loads while it is solved, and storage again when it is checked."""

from dataclasses import replace

import numpy as np

from cycleopf.case import Case
from cycleopf.case.service import bus_positions
from cycleopf.network.build import number_columns
from cycleopf.network.check import AcPoint
from cycleopf.network.network import Network
from cycleopf.schema import STORAGE
from cycleopf.study.storage import with_storage


def with_storage_as_loads(network: Network, case: Case, sign: float = 1.0) -> Network:
    """A bare network in which each storage unit draws its `ps` and `qs`. Sign -1 undoes that."""
    if not len(unit := case.storage):
        return network
    drawn, bus = np.zeros(len(case.bus), dtype=complex), network.bus
    power = (unit["ps"] + 1j * unit["qs"]) * (unit["status"] > 0) / case.base_mva
    np.add.at(drawn, bus_positions(case, unit, "bus"), power.to_numpy())
    return replace(network, bus=replace(bus, load=bus.load + sign * drawn[bus.row]))


def with_storage_again(network: Network, point: AcPoint, case: Case) -> tuple[Network, AcPoint]:
    """From the loads to the storage units, with the inner state that their set points imply."""
    full = with_storage(with_storage_as_loads(network, case, sign=-1.0), case)
    if (storage := full.storage) is None:
        return network, point
    unit = {k: v[storage.row] for k, v in number_columns(case.storage, list(STORAGE)).items()}
    bus, branch, extra, base = full.bus, full.branch, full.extra, case.base_mva
    added, spurs = len(bus) - len(network.bus), np.arange(len(network.branch), len(branch))
    vm, va = np.pad(point.vm, (0, added)), np.pad(point.va, (0, added))
    power, series = (unit["ps"] + 1j * unit["qs"]) / base, np.zeros(len(branch), dtype=complex)

    following = np.full(len(bus), -1)  # the next branch of a spur
    following[branch.from_bus[spurs]] = spurs
    at = storage.branch.copy()
    while len(own := np.flatnonzero(at >= 0)):
        k, f, t = at[own], branch.from_bus[at[own]], branch.to_bus[at[own]]
        series[k], ratio = power[own], 1 - branch.z[k] * power[own].conj() / vm[f] ** 2
        vm[t], va[t] = vm[f] * np.abs(ratio), va[f] + np.angle(ratio)
        if point.dc_flow is not None:
            vm[t], va[t], ratio = 1.0, va[f] - branch.z[k].imag * power[own].real, 1.0
        power[own], at[own] = power[own] * ratio, following[t]

    power -= (unit["p_loss"] + 1j * unit["q_loss"]) / base
    charge, discharge = power.real.clip(min=0), (-power.real).clip(min=0)
    gain = unit["charge_efficiency"] * charge - discharge / unit["discharge_efficiency"]
    values = np.zeros(len(extra))
    values[extra["charge"]], values[extra["discharge"]] = charge, discharge
    values[extra["converter"]] = power.imag
    values[extra["energy"]] = (unit["energy"] / base + gain)[extra.element[extra["energy"]]]
    flows = np.append(point.jumper_flow, series[branch.jumpers[len(point.jumper_flow) :]])
    dc_flow = None if point.dc_flow is None else np.append(point.dc_flow, series[spurs].real)
    return full, AcPoint(vm, va, point.output, flows, values, branch.tap, branch.shift, dc_flow)
