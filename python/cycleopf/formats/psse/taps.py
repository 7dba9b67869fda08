"""What goes with a tap changer: its range, and the correction of the impedance."""

from functools import partial
from itertools import takewhile

import numpy as np

from cycleopf.formats.psse.branches import branch_name, identity
from cycleopf.formats.psse.raw_file import RawFile, Row
from cycleopf.formats.psse.records import Layout, Line, LineError, Record, convert_each

Corrections = dict[int, list[tuple[float, complex]]]  # table -> (ratio or angle, factor), rising

_CONTROLLED = {1: "tap", 2: "tap", 3: "shift", 5: "shift"}  # by COD
_INVALID_RANGE = "Transformers with invalid RMA, RMI or steps get no range"


def read_corrections(raw: RawFile) -> Corrections:
    """From revision 34 on, factors are complex, and a table runs on until a point of zeros."""
    width = 3 if raw.revision >= 34 else 2
    tables: Corrections = {}
    unfinished: list[tuple[float, complex]] | None = None

    def add(line: Line) -> None:
        nonlocal unfinished
        values = _numbers(line)
        # A table's first line has its number too, and so one value more than its points fill.
        if unfinished is None or (len(values) % width == 1 and values[0].is_integer()):
            unfinished = tables[Record(line, Layout.of("I", {})).whole("I")] = []
            del values[0]
        values += [0.0] * (-len(values) % width)
        points = [
            (values[k], complex(*values[k + 1 : k + width])) for k in range(0, len(values), width)
        ]
        given = list(takewhile(lambda point: point[1] != 0, points))
        unfinished += given
        if width == 2 or len(given) < len(points):
            unfinished = None

    convert_each(raw.lines("IMPEDANCE CORRECTION"), add, raw.errors)
    return {number: sorted(points, key=lambda p: p[0]) for number, points in tables.items()}


def _numbers(line: Line) -> list[float]:
    last = max(position for position, field in enumerate(line.fields) if field)
    names = [f"field {position + 1}" for position in range(last + 1)]
    record = Record(line, Layout({name: k for k, name in enumerate(names)}, {}))
    return [record.number(name, 0.0) for name in names]


def correction(
    raw: RawFile, tables: Corrections, winding: Record, row: Row, other_ratio: float = 1.0
) -> complex:
    """The factor on a winding's impedance at its present ratio or angle."""
    number = winding.whole("TAB")
    if not tables.get(number):
        if number and row["status"]:
            raw.note(
                "Transformers whose impedance correction table is missing are not corrected",
                f"{branch_name(row)} with table {number}",
            )
        return 1.0
    settings, factors = zip(*tables[number], strict=True)
    if settings[0] < 0.5 or settings[-1] > 1.5:  # PSS/E's test for angles
        return complex(np.interp(row["shift"], settings, factors))
    return complex(np.interp(row["tap"], np.divide(settings, other_ratio), factors))


def winding_range(raw: RawFile, winding: Record, row: Row, tap_per_unit: float) -> Row:
    """`tap_per_unit` is the row's tap for each unit of WINDV, in which RMA and RMI are too."""
    try:
        column = _CONTROLLED.get(winding.whole("COD"))  # a negative code locks the winding
        if column is None:
            return {}
        scale = tap_per_unit if column == "tap" else 1.0
        low = scale * winding.number("RMI", 0.9 if column == "tap" else None)
        high = scale * winding.number("RMA", 1.1 if column == "tap" else None)
        steps = winding.whole("NTP") - 1 if column == "tap" else 0  # PSS/E's angles have none
        return _range(winding, row, column, low, high, (high - low) / steps if steps > 0 else 0)
    except LineError:
        raw.note(_INVALID_RANGE, branch_name(row))
        return {}


def apply_adjustments(raw: RawFile, tables: Corrections, branches: list[Row]) -> None:
    """Up to revision 27, a section of its own adds ranges and tables to branches."""
    by_name = {branch_name(row): row for row in branches}
    raw.each("TRANSFORMER ADJUSTMENT", partial(_adjust, raw, tables, by_name))


def _adjust(raw: RawFile, tables: Corrections, by_name: dict[str, Row], record: Record) -> None:
    row = None
    try:
        row = by_name.get(branch_name(identity(raw, record)))
        if row is None:
            raise record.error("no such branch")
        low, high = record.number("RMI", 0.51), record.number("RMA", 1.5)
        is_angle = low <= 0 or high > 2
        if record["CNTRL"] and is_angle:
            row |= _range(record, row, "shift", low, high, 0)
        elif record["CNTRL"] and record["ICONT"]:
            row |= _range(record, row, "tap", low, high, record["STEP"])
    except LineError:
        raw.note(_INVALID_RANGE, branch_name(row) if row else f"line {record.line.number}")
    if row:
        z = complex(row["r"], row["x"]) * correction(raw, tables, record, row)
        row |= {"r": z.real, "x": z.imag}


def _range(record: Record, row: Row, column: str, low: float, high: float, step: float) -> Row:
    # Ratios far from the present one are in the wrong unit, as when defaults meet CW = 2.
    least, most = (row["tap"] / 3, row["tap"] * 3) if column == "tap" else (-360, 360)
    if not (least <= low <= high <= most and step >= 0):
        raise record.error("the range is invalid")
    if low == high:
        return {}
    steps = {f"{column}_step": step} if step else {}
    return {f"{column}_min": low, f"{column}_max": high, **steps}
