"""FACTS devices. A shunt one (STATCOM) is a generator without active power."""

from functools import partial

from cycleopf.formats.psse.machines import compensator, reactive_share
from cycleopf.formats.psse.raw_file import RawFile, Row
from cycleopf.formats.psse.records import Record


def read_facts(raw: RawFile) -> None:
    raw.each("FACTS DEVICE", partial(_add_device, raw))


def _add_device(raw: RawFile, device: Record) -> None:
    if not device["MODE"]:
        return
    name = device.text("NAME")
    if device.number("J", 0):
        raise device.error(
            f"the series element of FACTS device '{name}' is not supported; set its MODE to 0"
        )
    raw.compensators.append(_shunt_element(raw, device, name))


def _shunt_element(raw: RawFile, device: Record, name: str) -> Row:
    bus = raw.bus_at(device, "I", "FACTS", name.upper())
    if (current := device["SHMX"]) < 0:
        raise device.error(f"SHMX is {current:g}, but cannot be negative")
    most = current * (bus["vm"] if bus["vm"] > 0 else 1.0)
    raw.note(
        "STATCOMs are generators of 0 MW, with the reactive limits that SHMX gives at the file's "
        "voltage",
        name or f"line {device.line.number}",
    )
    row = compensator(bus, f"FACTS {name}", -most, most, device.positive("VSET"))
    return row | raw.regulation(device, "REMOT", bus) | reactive_share(device)
