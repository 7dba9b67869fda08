"""Lines and switching devices, and the transformers that were branches up to revision 27."""

from collections import defaultdict
from functools import partial
from itertools import pairwise, takewhile

from cycleopf.formats.psse.raw_file import RawFile, Row
from cycleopf.formats.psse.records import LineError, Record, is_number

RATINGS = {"rate_a": "RATE1", "rate_b": "RATE2", "rate_c": "RATE3"}
_ZERO_IMPEDANCE_THRESHOLD = 1e-4


def read_lines(raw: RawFile) -> list[Row]:
    rows = raw.each("BRANCH", partial(_line, raw))
    for row in rows:
        is_short = row["r"] == 0 and 0 < abs(row["x"]) <= _ZERO_IMPEDANCE_THRESHOLD
        if is_short and row["status"] and not row["is_transformer"]:
            raw.note(
                "Lines that PSS/E by default takes to have no impedance (THRSHZ) keep their x",
                branch_name(row),
            )
    return rows


def read_switching_devices(raw: RawFile) -> list[Row]:
    rating_sets = dict(raw.each("RATING SET", lambda rates: (rates.text("NAME"), ratings(rates))))
    return raw.each("SWITCHING DEVICE", partial(_switching_device, raw, rating_sets))


def mark_multi_section_lines(raw: RawFile, branches: list[Row]) -> None:
    """Their sections get a `multi_section` such as "101-205 &1". Only contingencies need it."""
    between = defaultdict(list)
    for row in branches:
        between[frozenset(row["named_ends"])].append(row)
    for line in raw.lines("MULTI-SECTION LINE"):
        for revision in (raw.revision, 30, 33):  # programs differ on the field MET
            group = raw.record(line, "MULTI-SECTION LINE", revision)
            try:
                dummies = takewhile(bool, (group.whole(f"DUM{k}") for k in range(1, 10)))
                buses = list(map(abs, [group.whole("I"), *dummies, group.whole("J")]))
            except LineError:
                continue
            sections = [between[frozenset(pair)] for pair in pairwise(buses)]
            if len(sections) > 1 and all(len(rows) == 1 for rows in sections):
                identifier = group.text("CKT").upper() or "&1"
                for (row,) in sections:
                    row["multi_section"] = f"{buses[0]}-{buses[-1]} {identifier}"
                break
        else:
            raw.note(
                "Multi-section lines whose sections are not found cannot be named in a contingency",
                f"line {line.number}",
            )


def branch_name(row: Row) -> str:
    return f"{'-'.join(map(str, sorted(row['named_ends'])))} circuit {row['circuit']}"


def identity(raw: RawFile, record: Record, ends: str = "IJ") -> Row:
    """What names a branch. A three-winding transformer has three `ends`."""
    named, circuit = [raw.bus_of(record, end)["bus"] for end in ends], record.identifier("CKT")
    buses = [raw.section(bus, "branch", circuit, set(named) - {bus}) for bus in named]
    return {
        "from_bus": buses[0],
        "to_bus": buses[1],
        "ends": buses,
        "named_ends": named,
        "circuit": circuit,
    }


def ratings(record: Record) -> Row:
    return {column: record[field] for column, field in RATINGS.items()}


def end_shunts(at_from: complex, at_to: complex) -> Row:
    """Equal susceptances are line charging."""
    shunts = {"g_from": at_from.real, "g_to": at_to.real}
    if at_from.imag == at_to.imag:
        return shunts | {"b": 2 * at_from.imag}
    return shunts | {"b_from": at_from.imag, "b_to": at_to.imag}


def _line(raw: RawFile, line: Record) -> Row:
    if raw.revision >= 34 and is_number(line.line.field(6)) and len(line.line.fields) < 24:
        line = raw.record(line.line, "BRANCH", 33)  # some programs leave the name out
    tap = line["RATIO"] or 1.0
    # The shunt GI + jBI is at the bus, and ours is behind the tap.
    at_from = complex(line["GI"] * tap * tap, line["B"] / 2 + line["BI"] * tap * tap)
    z = complex(line["R"], line["X"]) * 1.0  # a batch's stamp depends on the signs this gives zeros
    return {
        **identity(raw, line),
        "r": z.real,
        "x": z.imag,
        **end_shunts(at_from, complex(line["GJ"], line["B"] / 2 + line["BJ"])),
        **ratings(line),
        "tap": tap,
        "shift": line["ANGLE"],
        "status": line["STAT"] != 0,
        "name": line.text("NAME"),
        "is_transformer": line["RATIO"] != 0,
    }


def _switching_device(raw: RawFile, rating_sets: dict[str, Row], device: Record) -> Row:
    """A breaker or switch is a small reactance; a stuck one (status 2) is closed."""
    rating_set = device.text("RSETNAM")
    if rating_set and rating_set not in rating_sets:
        raise device.error(f"there is no rating set {rating_set:.40}")
    return {
        **identity(raw, device),
        "r": 0.0,
        "x": device.number("X", 1e-4),
        **(rating_sets[rating_set] if rating_set else ratings(device)),
        "status": device["STAT"] != 0,
        "is_transformer": False,
    }
