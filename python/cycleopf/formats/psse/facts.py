"""FACTS devices: a shunt element is a generator of 0 MW, and a series one a DC line."""

from cmath import rect
from functools import partial
from math import radians, sqrt

from cycleopf.formats.psse.machines import compensator, reactive_share
from cycleopf.formats.psse.raw_file import RawFile, Row
from cycleopf.formats.psse.records import Record


def read_facts(raw: RawFile) -> list[Row]:
    """The rows of `dcline`. Those of `gen` join `raw.compensators`."""
    return [row for rows in raw.each("FACTS DEVICE", partial(_device, raw)) for row in rows]


def _device(raw: RawFile, device: Record) -> list[Row]:
    if not device["MODE"]:
        return []
    name = device.text("NAME")
    bus, title = raw.bus_at(device, "I", "FACTS", name.upper()), f"FACTS device '{name}'"
    if (current := device["SHMX"]) < 0:
        raise device.error(f"SHMX is {current:g}, but cannot be negative")
    most, rows = current * abs(_voltage(bus)), []
    if device.number("J", 0):
        if device["MODE"] != 1 or not current:
            raise device.error(
                f"{title} is not supported, as only a STATCOM and a UPFC in mode 1 are; "
                "set its MODE to 0"
            )
        row, bridge = _series_element(raw, device, bus)
        most, rows = sqrt(max(most * most - bridge * bridge, 0.0)), [row]
        problem = f"{title} has a series element, which is known only at the file's voltages"
        raw.unsupported.append(str(device.error(problem)))
        raw.note(
            "The series elements of FACTS devices are DC lines that deliver PDES and QDES, "
            "whatever their limits, and draw the reactive power that the file's voltages give",
            name or f"line {device.line.number}",
        )
    raw.note(
        "The shunt elements of FACTS devices are generators of 0 MW, with the reactive limits "
        "that SHMX gives at the file's voltage",
        name or f"line {device.line.number}",
    )
    shunt = compensator(bus, f"FACTS {name}", -most, most, device.positive("VSET"))
    raw.compensators.append(shunt | raw.regulation(device, "REMOT", bus) | reactive_share(device))
    return rows


def _series_element(raw: RawFile, device: Record, bus: Row) -> tuple[Row, float]:
    """Its row, and the MW that the shunt element passes to it."""
    name = device.text("NAME")
    other = raw.bus_at(device, "J", "FACTS", name.upper())
    if other is bus:
        raise device.error(f"both ends of FACTS device '{name}' are at one bus")
    p, q = device["PDES"], device["QDES"]
    drawn = complex(p, q) * _voltage(bus) / _voltage(other)  # one current flows at both ends
    row = {"from_bus": bus["bus"], "to_bus": other["bus"], "name": f"FACTS {name}"}
    row |= dict.fromkeys(["pf", "pt", "pmin", "pmax"], p)
    row |= dict.fromkeys(["qf", "qminf", "qmaxf"], -drawn.imag)
    row |= dict.fromkeys(["qt", "qmint", "qmaxt"], q)
    return row | {"regulates_from": False, "regulates_to": False}, p - drawn.real


def _voltage(bus: Row) -> complex:
    return rect(bus["vm"] if bus["vm"] > 0 else 1.0, radians(bus["va"]))
