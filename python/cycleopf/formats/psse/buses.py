"""Buses, with their loads and shunts."""

from collections import defaultdict
from functools import partial
from math import isclose
from typing import NamedTuple

from cycleopf.formats.psse.raw_file import RawFile, Row
from cycleopf.formats.psse.records import LineError, Record, is_quoted

_BUS_POWERS = {"pd": "PL", "qd": "QL", "gs": "GL", "bs": "BL"}
# The place of a switched shunt's one text field -> the revision that has it there.
_SHUNT_REVISIONS = {5: 28, 6: 30, 8: 32}


class _Bank(NamedTuple):
    """A switched shunt that may move."""

    present: float  # MVAr
    blocks: list[tuple[int, float]]  # the number of steps, and the MVAr of one
    continuous: bool
    any_order: bool


def read_buses(raw: RawFile) -> None:
    """Fill `raw.buses`, on which all other sections depend."""
    raw.each("BUS", partial(_add_bus, raw))
    if not (raw.buses or raw.errors):
        raw.errors.append("there are no buses")
    if raw.revision < 33 and not any(bus["has_limits"] for bus in raw.buses.values()):
        raw.note("The file has no voltage limits, so 0.9 and 1.1 p.u. are assumed")


def add_loads_and_shunts(raw: RawFile) -> None:
    for section, add in (("LOAD", _add_load), ("FIXED SHUNT", _add_fixed_shunt)):
        raw.note_repeats(raw.each(section, partial(add, raw)))
    banks: defaultdict[int, list[_Bank]] = defaultdict(list)
    raw.each("SWITCHED SHUNT", partial(_add_switched_shunt, raw, banks))
    for number, at_bus in banks.items():
        _add_range(raw, raw.buses[number], at_bus)


def _add_bus(raw: RawFile, bus: Record) -> None:
    number = bus.whole("I")
    if number in raw.buses:
        raise bus.error(f"bus {number} is listed twice")
    # -2 marks a plant at its reactive limit, and 5 to 7 the boundary of an equivalent.
    code = abs(bus.code("IDE", range(-3, 8))) or 1
    raw.buses[number] = {
        "bus": number,
        "type": code - 4 if code > 4 else code,
        **{column: 0.0 + bus[field] for column, field in _BUS_POWERS.items()},
        "area": bus.whole("AREA"),
        "zone": bus.whole("ZONE"),
        "vm": bus["VM"],
        "va": bus["VA"],
        "base_kv": bus["BASKV"],
        "vmax": bus["NVHI"],
        "vmin": bus["NVLO"],
        "name": bus.text("NAME"),
        "has_limits": bool(bus.text("NVHI")),
    }


def _add_load(raw: RawFile, load: Record) -> str | None:
    bus = raw.bus_of(load, "I")
    if not load["STAT"]:
        return None
    p, q = load["PL"] + load["IP"], load["QL"] + load["IQ"]
    if load["IP"] or load["IQ"]:
        raw.note("Constant-current loads are taken at 1 p.u.", f"bus {bus['bus']}")
    if load["DGENF"]:  # distributed generation is on
        p, q = p - load["DGENP"], q - load["DGENQ"]
    # A constant admittance is a shunt.
    for column, amount in zip(_BUS_POWERS, (p, q, load["YP"], load["YQ"]), strict=True):
        bus[column] += amount
    return f"load {load.identifier('ID')} at bus {bus['bus']}"


def _add_fixed_shunt(raw: RawFile, shunt: Record) -> str | None:
    bus = raw.bus_of(shunt, "I")
    if not shunt["STAT"]:
        return None
    bus["gs"] += shunt["GL"]
    bus["bs"] += shunt["BL"]
    return f"shunt {shunt.identifier('ID')} at bus {bus['bus']}"


def _add_switched_shunt(raw: RawFile, banks: dict[int, list[_Bank]], shunt: Record) -> None:
    if raw.revision < 35:  # this record changed often, and not always with the revision
        for position, revision in _SHUNT_REVISIONS.items():
            if is_quoted(shunt.line.field(position)):
                shunt = raw.record(shunt.line, "SWITCHED SHUNT", revision)
    bus = raw.bus_of(shunt, "I")
    if not shunt["STAT"]:
        return
    bus["bs"] += shunt["BINIT"]
    try:
        if shunt["MODSW"] and (blocks := _blocks(shunt)):
            bank = _Bank(shunt["BINIT"], blocks, shunt["MODSW"] == 2, shunt["ADJM"] == 1)
            banks[bus["bus"]].append(bank)
    except LineError:
        raw.note("Switched shunts with invalid blocks get no range", f"bus {bus['bus']}")


def _blocks(shunt: Record) -> list[tuple[int, float]]:
    blocks = []
    for k in range(1, 9):
        steps, size = shunt.code(f"N{k}", range(10**6)), shunt[f"B{k}"]
        if not (steps and size):  # this ends the list
            break
        if abs(size) > 1e9:
            raise shunt.error(f"B{k} is too large")
        if shunt[f"S{k}"]:
            blocks.append((steps, size))
    return blocks


def _add_range(raw: RawFile, bus: Row, banks: list[_Bank]) -> None:
    fixed = bus["bs"] - sum(bank.present for bank in banks)
    totals = [steps * size for bank in banks for steps, size in bank.blocks]
    bus["bs_min"] = fixed + sum(total for total in totals if total < 0)
    bus["bs_max"] = fixed + sum(total for total in totals if total > 0)
    if all(bank.continuous for bank in banks):
        return
    if step := _even_step(banks):
        bus["bs_step"] = step
    else:
        # The whole range keeps a bound valid for the real bank; one run of equal steps would not.
        raw.note(
            "Switched shunts with unequal steps get a range without steps, "
            "so `controls` may set them between their real positions",
            f"bus {bus['bus']}",
        )


def _even_step(banks: list[_Bank]) -> float | None:
    """The step, if the positions that the banks reach together are evenly spaced."""
    for bank in banks:
        sizes = {abs(size) for _, size in bank.blocks}
        if bank.continuous or (len(sizes) > 1 and not bank.any_order):
            return None
    blocks = sorted((abs(size), steps) for bank in banks for steps, size in bank.blocks)
    step, reached = blocks[0][0], 0
    for size, steps in blocks:
        if size / step > reached + 1.5 or not isclose(size / step, round(size / step)):
            return None
        reached += steps * round(size / step)
    return step
