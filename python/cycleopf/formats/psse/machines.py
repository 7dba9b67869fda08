"""Generators, and the reactive limits of wind machines."""

from functools import partial
from math import acos, copysign, tan

from cycleopf.formats.psse.raw_file import RawFile, Row
from cycleopf.formats.psse.records import Record
from cycleopf.schema import PQ_BUS

# A capability curve needs some width, so a fixed power factor holds to within this.
_CURVE_MARGIN_MVAR = 1e-3


def read_machines(raw: RawFile) -> list[Row]:
    rows = raw.each("GENERATOR", partial(_machine, raw))
    raw.note_repeats(machine_name(row) for row in rows if row["status"])
    return rows


def machine_name(row: Row) -> str:
    return f"machine {row['machine']} at bus {row['bus']}"


def _machine(raw: RawFile, machine: Record) -> Row:
    bus = raw.bus_of(machine, "I")
    row = {
        "bus": bus["bus"],
        "pg": machine["PG"],
        "qg": machine["QG"],
        "qmax": machine["QT"],
        "qmin": machine["QB"],
        "vg": machine["VS"],
        "mbase": machine.number("MBASE", raw.base_mva),
        "status": machine["STAT"] != 0,
        "pmax": machine["PT"],
        "pmin": machine["PB"],
        "name": machine.text("ID"),
        "machine": machine.identifier("ID"),
    }
    if row["status"] and bus["type"] == PQ_BUS:
        row["status"] = False
        raw.note("Machines at load buses (type 1) are switched off, as in PSS/E", machine_name(row))
    if row["status"] and machine["IREG"] not in (0, bus["bus"]):
        raw.note(
            "In a power flow, machines that regulate another bus hold their own at its set point",
            machine_name(row),
        )
    if machine["WMOD"] not in (0, 1):
        limits, assumption = _wind_limits(machine, row)
        row |= limits
        if assumption and row["status"]:
            raw.note(assumption, machine_name(row))
    return row


def _wind_limits(machine: Record, row: Row) -> tuple[Row, str | None]:
    """Mode 2 keeps |Q| within the power factor WPF, and mode 3 keeps Q on it."""
    mode, factor = machine["WMOD"], machine["WPF"]
    if mode not in (2, 3) or not 0 < abs(factor) <= 1:
        return {}, "Machines whose WMOD or WPF gives no reactive limits keep QT and QB"
    slope = copysign(tan(acos(abs(factor))), factor)
    low, high = row["pmin"], row["pmax"]
    if slope == 0:
        return {"qmin": 0.0, "qmax": 0.0}, None
    if mode == 3:
        least, most = sorted([slope * low, slope * high])
        curve = _curve(slope, slope, _CURVE_MARGIN_MVAR) if low < high else {}
        return {"qmin": least, "qmax": most, **curve}, None
    slope = abs(slope)
    if low < 0 and low < high:  # the two wedges that meet at P = 0 are not convex
        most = slope * abs(row["pg"])
        return {"qmin": -most, "qmax": most}, (
            "Wind machines whose PB is negative get the reactive limits that WPF gives at PG"
        )
    most = slope * abs(high)
    return {"qmin": -most, "qmax": most, **(_curve(-slope, slope, 0) if low < high else {})}, None


def _curve(lower: float, upper: float, margin: float) -> Row:
    """A capability curve of two lines from the origin, with these slopes."""
    return {
        "pc1": 0.0, "qc1min": 0.0 - margin, "qc1max": margin,
        "pc2": 100.0, "qc2min": 100 * lower - margin, "qc2max": 100 * upper + margin,
    }  # fmt: skip
