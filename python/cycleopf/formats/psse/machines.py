"""Generators, and the reactive limits of wind machines."""

from functools import partial
from math import acos, copysign, inf, tan

from cycleopf.formats.psse.raw_file import RawFile, Row
from cycleopf.formats.psse.records import Record, to_number
from cycleopf.schema import ISOLATED_BUS, PQ_BUS, PV_BUS, REFERENCE_BUS

# A capability curve needs some width, so a fixed power factor holds to within this.
_CURVE_MARGIN_MVAR = 1e-3
_ROUNDING_MVAR = 1.0  # what a solution that keeps the limits may leave
_INFEED = 4  # the WMOD of a machine that keeps its reactive output


def read_machines(raw: RawFile) -> list[Row]:
    rows = raw.each("GENERATOR", partial(_machine, raw))
    raw.note_repeats(machine_name(row) for row in rows if row["status"])
    _note_ignored_limits(raw, rows)
    return rows


def _note_ignored_limits(raw: RawFile, machines: list[Row]) -> None:
    """A file does not say whether reactive limits were applied when it was solved."""
    if len({bus["va"] for bus in raw.buses.values()}) == 1:  # it has not been solved
        return
    for row in machines:
        is_outside = max(row["qmin"] - row["qg"], row["qg"] - row["qmax"]) > _ROUNDING_MVAR
        if is_outside and row["status"] and raw.buses[row["bus"]]["type"] == PV_BUS:
            raw.note(
                "The file's voltages were not found with reactive limits, since QG is outside them",
                machine_name(row),
            )


def machine_name(row: Row) -> str:
    return f"machine {row['machine']} at bus {row['bus']}"


def compensator(bus: Row, name: str, qmin: float, qmax: float, voltage: float) -> Row:
    """A generator for a converter that holds a voltage. Machines must have been read by now."""
    if bus["type"] == PQ_BUS:
        bus["type"] = PV_BUS
    limits = {"qmin": qmin, "qmax": qmax, "pmin": 0.0, "pmax": 0.0}
    return {"bus": bus["bus"], "vg": voltage, **limits, "name": name, "machine": name.upper()}


def reactive_share(record: Record) -> Row:
    """Its part in holding a voltage that other plants hold too."""
    percent = to_number(record.text("RMPCT"))
    return {"q_percent": percent} if 0 < percent < inf and percent != 100 else {}


def _machine(raw: RawFile, machine: Record) -> Row:
    bus = raw.bus_at(machine, "I", "machine", machine.identifier("ID"))
    row = {
        "bus": bus["bus"],
        "pg": machine["PG"],
        "qg": machine["QG"],
        "formerly": {"qg": machine["QG"]},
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
    row |= raw.regulation(machine, "IREG", bus) | reactive_share(machine)
    _hold_if_contradictory(raw, machine, row, "P")
    if machine["WMOD"] == _INFEED:
        row["regulates"] = 0
    elif machine["WMOD"] not in (0, 1):
        limits, assumption = _wind_limits(machine, row)
        row |= limits
        if assumption and row["status"]:
            raw.note(assumption, machine_name(row))
    if row["qmin"] == row["qmax"]:  # as in PSS/E, even where reactive limits are not applied
        row |= {"qg": row["qmax"], "regulates": 0}
    if bus["type"] == REFERENCE_BUS:  # which holds its voltage whatever its limits
        row["qg"] = machine["QG"]
        row.pop("regulates", None)
    _hold_if_contradictory(raw, machine, row, "Q")
    return row


def _hold_if_contradictory(raw: RawFile, machine: Record, row: Row, power: str) -> None:
    """A power flow can do without the limits, but an optimum cannot."""
    low, high, present = (f"{power.lower()}{end}" for end in ("min", "max", "g"))
    if row[low] <= row[high] or not row["status"] or raw.buses[row["bus"]]["type"] == ISOLATED_BUS:
        return
    problem = f"{power}B {row[low]:g} is above {power}T {row[high]:g}"
    name = machine_name(row)
    raw.unsupported.append(str(machine.error(f"{problem}, so {name} was held at {power}G")))
    raw.note(f"Machines whose {power}B is above {power}T have {power}G for both limits", name)
    row[low] = row[high] = row[present]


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
        fixed = {"qg": slope * row["pg"], "regulates": 0}
        return {"qmin": least, "qmax": most, **curve, **fixed}, None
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
