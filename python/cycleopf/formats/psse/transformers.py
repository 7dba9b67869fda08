"""Transformers of two and three windings, brought to the system's base."""

from fractions import Fraction
from functools import partial
from math import copysign, isfinite, sqrt
from operator import mul

from cycleopf.formats.psse.branches import branch_name, end_shunts, identity, ratings
from cycleopf.formats.psse.raw_file import RawFile, Row
from cycleopf.formats.psse.records import Line, Record, to_number
from cycleopf.formats.psse.taps import Corrections, correction, winding_range
from cycleopf.schema import ISOLATED_BUS, PQ_BUS

STAR_POINT = "star point"  # how the name of one ends
_PAIRS = ("1-2", "2-3", "3-1")
_OPENED_BY = (4, 2, 3)  # the STAT that opens only that winding
_STAR_VMAX = 2.0


def read_transformers(raw: RawFile, tables: Corrections) -> tuple[list[Row], list[Row], list[Row]]:
    """The two-winding transformers, the windings of the others, and their star points."""
    units = raw.each_group("TRANSFORMER", _more_lines, partial(_transformer, raw, tables))
    starred = [(rows, star) for rows, star in units if star]
    for number, (rows, star) in enumerate(starred, max(raw.buses) + 1):
        star["bus"] = number
        for row in rows:
            row["to_bus"] = number
    return (
        [rows[0] for rows, star in units if not star],
        [row for rows, _ in starred for row in rows],
        [star for _, star in starred],
    )


def _more_lines(head: Record) -> int:
    if not (head.whole("I") and head.whole("J")):
        raise head.error("a transformer must start with two bus numbers")
    return 4 if head.whole("K") else 3


def _transformer(
    raw: RawFile, tables: Corrections, head: Record, lines: list[Line]
) -> tuple[list[Row], Row]:
    pairs = raw.record(lines[0], "IMPEDANCES")
    windings = [_winding_record(raw, line) for line in lines[1:]]
    unit = identity(raw, head, "IJK"[: len(windings)])
    unit |= {"name": head.text("NAME"), "is_transformer": True}
    if len(windings) == 2:
        return [_two_windings(raw, tables, head, pairs, windings, unit)], {}
    return _three_windings(raw, tables, head, pairs, windings, unit)


def _winding_record(raw: RawFile, line: Line) -> Record:
    # Some programs write revision 34 with the node field of 35, which puts VMI where NTP is.
    is_shifted = raw.revision == 34 and to_number(line.field(21)) % 1 > 0
    return raw.record(line, "WINDING", 35 if is_shifted else None)


def _two_windings(
    raw: RawFile, tables: Corrections, head: Record, pairs: Record, windings: list[Record], row: Row
) -> Row:
    """PSS/E has a ratio at either end. The second is moved through the impedance."""
    (ratio, per_unit), (other, _) = (
        _ratio(head, winding, raw.buses[bus])
        for winding, bus in zip(windings, row["ends"], strict=True)
    )
    first = windings[0]
    row |= {"tap": ratio / other, "shift": first["ANG"], "status": head["STAT"] != 0}
    z = _impedance(raw, head, pairs, "1-2", row)
    z = complex(z.real * other * other, z.imag * other * other)
    z *= correction(raw, tables, first, row, other)
    return row | {
        "r": z.real,
        "x": z.imag,
        **end_shunts(_magnetising(raw, head, pairs, first, row), 0j),
        **ratings(first),
        **winding_range(raw, first, row, per_unit / other),
    }


def _three_windings(
    raw: RawFile,
    tables: Corrections,
    head: Record,
    pairs: Record,
    windings: list[Record],
    unit: Row,
) -> tuple[list[Row], Row]:
    """A branch from each bus to a star point, which has no voltage limits of its own."""
    status = head.code("STAT", range(5))
    rows: list[Row] = []
    for k, (winding, bus) in enumerate(zip(windings, unit["ends"], strict=True)):
        ratio, per_unit = _ratio(head, winding, raw.buses[bus])
        row = unit | {
            "from_bus": bus,
            "tap": ratio,
            "shift": winding["ANG"],
            "status": status not in (0, _OPENED_BY[k]),
            "name": f"{unit['name']} winding {k + 1}".strip(),
        }
        rows.append(row | ratings(winding) | winding_range(raw, winding, row, per_unit))
    factors = list(map(partial(correction, raw, tables), windings, rows))
    between = [_impedance(raw, head, pairs, pair, unit) for pair in _PAIRS]
    if head["ZCOD"] and any(factor != 1 for factor in factors):
        impedances = _star(*map(mul, between, factors))
        raw.note(
            "With ZCOD=1, the tables of windings 1, 2 and 3 correct Z1-2, Z2-3 and Z3-1",
            branch_name(unit),
        )
    else:
        impedances = list(map(mul, _star(*between), factors))
    for row, z in zip(rows, impedances, strict=True):
        row |= {"r": z.real, "x": z.imag}
    shunt = _magnetising(raw, head, pairs, windings[0], rows[0])
    rows[0] |= {"g_from": shunt.real, "b_from": shunt.imag}
    fed = [raw.buses[row["from_bus"]]["type"] != ISOLATED_BUS for row in rows if row["status"]]
    first_bus = raw.buses[unit["from_bus"]]
    star = {column: first_bus[column] for column in ("area", "zone", "base_kv")} | {
        "type": PQ_BUS if any(fed) else ISOLATED_BUS,
        "vm": pairs["VMSTAR"],
        "va": pairs["ANSTAR"],
        "vmin": 0.0,
        "vmax": _STAR_VMAX,
        "name": f"{unit['name']} {STAR_POINT}".strip(),
    }
    return rows, star


def _star(z12: complex, z23: complex, z31: complex) -> list[complex]:
    return [(z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2]


def _ratio(head: Record, winding: Record, bus: Row) -> tuple[float, float]:
    """A winding's ratio on its bus's base, and what one unit of WINDV adds to that."""
    code, base_kv = head.code("CW", range(4)), bus["base_kv"]
    if code == 2:
        unit_kv = 1.0
    elif code == 3 and (winding["NOMV"] > 0 or base_kv > 0):
        unit_kv = winding["NOMV"] if winding["NOMV"] > 0 else base_kv
    else:
        unit_kv = base_kv = 1.0
    if base_kv <= 0:
        raise head.error(f"CW={code} needs the base voltage of bus {bus['bus']}")
    nominal = base_kv if code == 2 else 1.0
    ratio = (winding.number("WINDV", nominal) or nominal) * unit_kv / base_kv
    if not 1e-9 < ratio < 1e9:
        raise winding.error(f"WINDV gives the impossible ratio {ratio:g}")
    return ratio, unit_kv / base_kv


def _impedance(raw: RawFile, head: Record, pairs: Record, pair: str, row: Row) -> complex:
    code, r, x = head.code("CZ", range(4)), pairs[f"R{pair}"], pairs[f"X{pair}"]
    if code < 2:
        return complex(r, x)
    own_base = pairs.positive(f"SBASE{pair}", raw.base_mva)
    if code == 3:  # the load loss in watts, and the size of the impedance
        r = r / 1e6 / own_base
        x = copysign(_reactive_part(raw, x, r, row), x)
    scale = raw.base_mva / own_base
    return complex(r * scale, x * scale)


def _magnetising(raw: RawFile, head: Record, pairs: Record, first: Record, row: Row) -> complex:
    """PSS/E has this admittance at the first bus, and ours is behind the tap."""
    g, b = head["MAG1"], head["MAG2"]
    if head.code("CM", range(3)) == 2:  # the no-load loss in watts, and the exciting current
        base_kv = raw.buses[row["from_bus"]]["base_kv"]
        voltage = base_kv / first["NOMV"] if base_kv > 0 and first["NOMV"] > 0 else 1.0
        own_base = pairs.positive("SBASE1-2", raw.base_mva)
        g = g / (1e6 * raw.base_mva) * (voltage * voltage)
        b = -_reactive_part(raw, b * (own_base / raw.base_mva) * (voltage * voltage), g, row)
    square = row["tap"] * row["tap"]
    return complex(g * square, b * square)


def _reactive_part(raw: RawFile, size: float, real: float, row: Row) -> float:
    if not (isfinite(size) and isfinite(real * real)):
        raise OverflowError
    square = Fraction(size) ** 2 - Fraction(real * real)  # exact, since the two may be close
    if abs(real) > abs(size):
        raw.note(
            "Where a transformer's loss is more than its impedance or exciting current allows, "
            "the reactive part is taken as 0",
            branch_name(row),
        )
    return sqrt(max(float(square), 0.0))
