"""PSS/E raw files, parsed by powerio.

Its `to_ppc` leaves out three-winding transformers, DC lines, line-end shunts and impedance
correction, and counts idle loads, so the tables are built from its full network instead.
"""

import json
import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import CaseError, raise_faults
from cycleopf.files.text import read_text
from cycleopf.formats.converting import JUST_ABOVE_ZERO_MW, is_dispatchable_load
from cycleopf.formats.psse.sections import Line, RawFile, split_raw
from cycleopf.formats.tables import Tables
from cycleopf.schema import BRANCH, BUS, GEN, Defaults

Record = dict[str, Any]

_MODELLED = (
    "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "IMPEDANCE CORRECTION",
    "SWITCHED SHUNT",
)  # fmt: skip
_BUS_TYPES = {"PQ": 1, "PV": 2, "REF": 3, "ISOLATED": 4}
_RATINGS = ("rate_a", "rate_b", "rate_c")
# powerio's notes that cannot affect our tables: controls, and a zero for a code's default of 1.
_HARMLESS_CODES = ("RETAINED_SOURCE_ONLY", "REFERENCE_DROPPED", "VALUE_DEFAULTED")
_HARMLESS_NOTE = re.compile(r"unsupported C[WZM]=0;|\b(COD\d?|MODSW|ADJM)\b")


def read_raw(path: str | PathLike[str]) -> Tables:
    """Read revisions 32 to 35, with taps and switched shunts held where the file has them."""
    place = str(path)
    raw = split_raw(read_text(path), place)
    faults = list(_unsupported(raw))
    network, notes = _parse(raw, place)
    raise_faults(place, faults + notes)

    base = float(network["base_mva"])
    buses = [item | {"type": _BUS_TYPES[item["kind"]]} for item in network["buses"]]
    branches = [_branch(item) for item in network["branches"]]
    branches += map(_switching_device, raw.sections["SYSTEM SWITCHING DEVICE"])
    first_star = max(bus["id"] for bus in buses) + 1
    by_number = {bus["id"]: bus for bus in buses}
    for number, item in enumerate(network["transformers_3w"], first_star):
        star, windings = _three_winding(item.get("value", item), number, by_number)
        buses.append(star)
        branches += windings

    bus = _table(buses, BUS, "bus").set_axis(pd.Index([item["id"] for item in buses], name="bus"))
    _add_loads_and_shunts(bus, network, raw)
    branch = _table(branches, BRANCH, "branch")
    branch[list(_RATINGS)] = branch[list(_RATINGS)].replace(0.0, np.inf)
    source = str(Path(path).absolute())
    return Tables(Path(path).stem, base, bus, _generators(network, raw), branch, path=source)


def _unsupported(raw: RawFile) -> Iterator[str]:
    def refuse(line: Line, what: str, remedy: str) -> str:
        return f"line {line.number}: {what} is not supported; {remedy}"

    sections = raw.sections
    as_loads = "and put loads at its terminals"
    for name in ("TWO-TERMINAL DC", "VSC DC LINE"):
        for line in sections[name][::3]:
            if line.value(1, 0 if name.startswith("TWO") else 1) != 0:
                yield refuse(line, f"DC line {line.field(0)}", f"block it (MDC = 0) {as_loads}")
    lines = iter(sections["MULTI-TERMINAL DC"])
    for line in lines:
        parts = sum(line.value(position, 0) for position in (1, 2, 3))
        if line.value(4, 0) != 0 or not 0 <= parts <= len(sections["MULTI-TERMINAL DC"]):
            what = f"multi-terminal DC line {line.field(0)}"
            yield refuse(line, what, f"block it (MDC = 0) {as_loads}")
        for _ in zip(range(int(parts) if np.isfinite(parts) else 0), lines, strict=False):
            pass  # its converters, DC buses and DC links
    for line in sections["FACTS DEVICE"]:
        if line.value(3, 1) != 0:
            yield refuse(line, f"FACTS device {line.field(0)}", "set its MODE to 0")
    for line in sections["SYSTEM SWITCHING DEVICE"]:
        if not all(re.fullmatch(r"-?[0-9]{1,9}", line.field(end)) for end in (0, 1)):
            yield f"line {line.number}: a switching device must start with two bus numbers"
    for line in sections["GNE"][:1]:
        yield refuse(line, "a GNE device", "remove it")
    for line in sections["INDUCTION MACHINE"]:
        if line.value(2, 1) != 0:
            yield refuse(line, "an induction machine", "replace it by a load")
    for line in sections["LOAD"]:
        if line.value(2, 1) != 0 and (line.value(7, 0) != 0 or line.value(8, 0) != 0):
            what = f"the constant-current load at bus {line.field(0)}"
            yield refuse(line, what, "move IP and IQ into PL and QL")


def _parse(raw: RawFile, place: str) -> tuple[Record, list[str]]:
    """powerio's network, and its notes of anything that it could not read as written."""
    try:
        import powerio
    except ImportError:
        raise CaseError(
            f'{place} is a PSS/E file, which needs: pip install "cycleopf[psse]"'
        ) from None
    for line in raw.sections["BRANCH"]:  # a minus sign only marks the metered end
        line.fields[:2] = [end.removeprefix("-") for end in line.fields[:2]]
    try:
        module = powerio.parse(raw.text(_MODELLED).encode(), format="psse", name="case.raw")
        network = json.loads(str(powerio.serialize(module).text))["value"]["data"]
    except (powerio.PowerIOError, ValueError) as error:
        reason = str(error).split("read error: ")[-1]
        raise CaseError(f"{place}{_line_quoted_in(reason, raw)}: {reason}") from error
    notes = [
        note.message
        for note in module.diagnostics
        if not (note.code.endswith(_HARMLESS_CODES) or _HARMLESS_NOTE.search(note.message))
    ]
    for kind, section in (("buses", "BUS"), ("loads", "LOAD"), ("generators", "GENERATOR")):
        if len(network[kind]) != len(raw.sections[section]):
            notes.append(f"not every record of the {section.lower()} data could be read")
    for item in network["transformers_3w"]:
        item = item.get("value", item)
        if item["extras"].get("psse_zcod") and "impedance_correction" in item["extras"]:
            notes.append(f"transformer {item['uid']}: ZCOD = 1 is not supported")
    return network, notes


def _line_quoted_in(reason: str, raw: RawFile) -> str:
    """powerio quotes a bad field but gives no line."""
    quoted = re.search(r'field (\d+) "(.+)"', reason)
    for line in (line for name in _MODELLED for line in raw.sections[name]):
        if quoted and line.field(int(quoted[1])).strip("'\"") == quoted[2]:
            return f", line {line.number}"
    return ""


def _table(records: list[Record], schema: Defaults, kind: str) -> pd.DataFrame:
    whole = ("type", "area", "zone", "bus", "from_bus", "to_bus", "status")
    table = pd.DataFrame(
        {
            column: np.array(
                [record.get(column, default) for record in records],
                dtype=np.int64 if column in whole else float,
            )
            for column, default in schema.items()
        },
        index=pd.RangeIndex(1, len(records) + 1, name=kind),
    )
    names = [record.get("name") or "" for record in records]
    return table.assign(name=names) if any(names) else table


def _add_loads_and_shunts(bus: pd.DataFrame, network: Record, raw: RawFile) -> None:
    parts = []
    for load, line in zip(network["loads"], raw.sections["LOAD"], strict=True):
        if load["in_service"]:
            pl, ql, yp, yq = (line.value(position, 0) for position in (5, 6, 9, 10))
            if raw.revision >= 34 and line.value(16, 0) != 0:  # distributed generation is on
                pl, ql = pl - line.value(14, 0), ql - line.value(15, 0)
            parts.append((load["bus"], pl, ql, yp, yq))  # a constant admittance is a shunt
    shunts = (shunt for shunt in network["shunts"] if shunt["in_service"])
    parts += [(shunt["bus"], 0.0, 0.0, shunt["g"], shunt["b"]) for shunt in shunts]
    values = np.array(parts, dtype=float).reshape(-1, 5)
    position = pd.Series(range(len(bus)), index=bus.index).groupby(level=0).first()
    rows = position.loc[values[:, 0].astype(np.int64)].to_numpy()
    for column, amounts in zip(("pd", "qd", "gs", "bs"), values[:, 1:].T, strict=True):
        bus[column] = np.bincount(rows, amounts, len(bus)).astype(float)


def _generators(network: Record, raw: RawFile) -> pd.DataFrame:
    # powerio reads a limit that is left out as zero; in PSS/E it is no limit.
    extra = int(raw.revision >= 35)
    limits = {"qmax": (4, np.inf), "qmin": (5, -np.inf)}
    limits |= {"pmax": (16 + extra, np.inf), "pmin": (17 + extra, -np.inf)}
    records = [
        item
        | {"status": item["in_service"], "name": line.field(1).strip("'\" ")}
        | {limit: line.value(*place) for limit, place in limits.items()}
        for item, line in zip(network["generators"], raw.sections["GENERATOR"], strict=True)
    ]
    gen = _table(records, GEN, "gen")
    gen.loc[is_dispatchable_load(gen), "pmax"] = JUST_ABOVE_ZERO_MW
    return gen


def _branch(item: Record) -> Record:
    ends = item["charging"] or {"g_fr": 0, "g_to": 0, "b_fr": item["b"] / 2, "b_to": item["b"] / 2}
    even = ends["b_fr"] == ends["b_to"]
    tap = item["tap"] or 1.0
    z = complex(item["r"], item["x"])
    z *= _correction(item["extras"].get("impedance_correction"), tap, item["shift"])
    return item | {
        "from_bus": item["from"],
        "to_bus": item["to"],
        "r": z.real,
        "x": z.imag,
        "b": 2 * ends["b_fr"] if even else 0.0,
        "tap": tap,
        "status": item["in_service"],
        "angmin": -np.inf,
        "angmax": np.inf,
        "g_from": ends["g_fr"],
        "b_from": 0.0 if even else ends["b_fr"],
        "g_to": ends["g_to"],
        "b_to": 0.0 if even else ends["b_to"],
    }


def _switching_device(line: Line) -> Record:
    """A breaker or switch is a small reactance; a stuck one (status 2) is closed."""
    return {
        "from_bus": int(line.fields[0].removeprefix("-")),
        "to_bus": int(line.fields[1].removeprefix("-")),
        "r": 0.0,
        "x": line.value(3, 1e-4),
        "status": line.value(16, 1) != 0,
        **{rating: line.value(position, 0) for position, rating in enumerate(_RATINGS, 4)},
    }


def _three_winding(
    item: Record, number: int, buses: dict[int, Record]
) -> tuple[Record, list[Record]]:
    """A star point, which has no voltage limits of its own, and a branch to it per winding."""
    # powerio writes a number that is not finite as text.
    z12, z23, z31 = (complex(float(pair["r"]), float(pair["x"])) for pair in item["z"])
    impedances = [(z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2]
    closed = item["extras"].get("winding_in_service", [True] * 3)
    tables = item["extras"].get("impedance_correction", [None] * 3)
    name = item.get("name") or ""
    branches = []
    for k, (winding, z) in enumerate(zip(item["windings"], impedances, strict=True)):
        z *= _correction(tables[k], winding["tap"], winding["shift"])
        branches.append(
            winding
            | {"from_bus": winding["bus"], "to_bus": number, "r": z.real, "x": z.imag}
            | {
                "status": item["in_service"] and closed[k],
                "name": f"{name} winding {k + 1}".strip(),
            }
        )
    # The magnetising admittance is at the first bus, and ours is behind the tap.
    ratio = branches[0]["tap"] ** 2
    branches[0] |= {"g_from": item["mag_g"] * ratio, "b_from": item["mag_b"] * ratio}
    live = any(branch["status"] and buses[branch["bus"]]["type"] != 4 for branch in branches)
    star = buses[branches[0]["bus"]] | {
        "id": number, "type": 1 if live else 4, "vm": item["star_vm"], "va": item["star_va"],
        "vmin": 0.0, "vmax": 2.0, "name": f"{name} star point".strip(),
    }  # fmt: skip
    return star, branches


def _correction(table: Record | None, tap: float, shift: float) -> complex:
    """The factor on a winding's impedance at its present ratio or angle."""
    if not table:
        return 1.0
    points = sorted(table["points"], key=lambda point: point["value"])
    factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
    setting = tap if table["variable"] == "ratio" else shift
    return complex(np.interp(setting, [point["value"] for point in points], factors))
