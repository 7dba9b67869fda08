"""Loads, whose power may depend on the voltage."""

from collections import defaultdict
from functools import partial

import numpy as np

from cycleopf.formats.psse.devices import Device
from cycleopf.formats.psse.raw_file import RawFile, Row
from cycleopf.formats.psse.records import Record

_CANCELLED = 1e-6  # of the parts' size; a smaller sum cannot carry them as shares
_STAND_IN_MW = -1e-9  # for a sum of 0. Being negative, it is not a load that could be shed.


def add_loads(raw: RawFile) -> None:
    powers: defaultdict[int, list[tuple[float, ...]]] = defaultdict(list)
    raw.note_repeats(raw.each("LOAD", partial(_add_load, raw, powers)))
    for number, own in powers.items():
        if any(any(load[2:]) for load in own):
            _, _, p_current, q_current, p_impedance, q_impedance = np.sum(own, axis=0).tolist()
            _add_shares(raw.buses[number], "p", p_current, p_impedance)
            _add_shares(raw.buses[number], "q", q_current, q_impedance)


def _add_load(raw: RawFile, powers: dict[int, list[tuple[float, ...]]], load: Record) -> str | None:
    identifier = load.identifier("ID")
    bus = raw.bus_at(load, "I", "load", identifier)
    if not load["STAT"]:
        raw.devices[bus["bus"]].append(Device("load", identifier, (0.0, 0.0)))
        return None
    parts = load["IP"], load["IQ"], load["YP"], 0.0 - load["YQ"]  # YQ is negative if inductive
    p, q = load["PL"] + parts[0], load["QL"] + parts[1]
    if load["DGENF"]:  # distributed generation is on
        p, q = p - load["DGENP"], q - load["DGENQ"]
    _add_as_formerly(bus, {"pd": p, "qd": q, "gs": load["YP"], "bs": load["YQ"]})
    p, q = p + parts[2], q + parts[3]
    bus["pd"] += p
    bus["qd"] += q
    powers[bus["bus"]].append((p, q, *parts))
    raw.devices[bus["bus"]].append(Device("load", identifier, (p, q, *parts * any(parts))))
    return f"load {identifier} at bus {bus['bus']}"


def _add_as_formerly(bus: Row, powers: Row) -> None:
    """Earlier releases took an admittance for a shunt, and their batches must go on with that."""
    former = bus.setdefault("formerly", {column: bus[column] for column in powers})
    for column, power in powers.items():
        former[column] += power


def _add_shares(bus: Row, power: str, current: float, impedance: float) -> None:
    """`power` is "p" or "q". Where the parts cancel at 1 p.u., they are kept in another way."""
    total = f"{power}d"
    if abs(bus[total]) < _CANCELLED * abs(impedance):
        bus["gs" if power == "p" else "bs"] += impedance if power == "p" else -impedance
        bus[total], impedance = bus[total] - impedance, 0.0
    if current and abs(bus[total]) < abs(_STAND_IN_MW):
        bus[total] = _STAND_IN_MW
    for name, part in (("current", current), ("impedance", impedance)):
        if part:
            bus[f"{power}_{name}"] = part / bus[total]
