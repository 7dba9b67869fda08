"""Buses, with their voltage limits and shunts."""

from collections import defaultdict
from functools import partial
from math import isclose
from typing import NamedTuple

from cycleopf.formats.psse.devices import Device
from cycleopf.formats.psse.raw_file import RawFile, Row
from cycleopf.formats.psse.records import LineError, Record, is_quoted
from cycleopf.schema import ISOLATED_BUS

_USUAL_LIMITS = 0.9, 1.1
_ROUNDING = 1e-3  # of a stored voltage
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


def add_shunts(raw: RawFile) -> None:
    raw.note_repeats(raw.each("FIXED SHUNT", partial(_add_fixed_shunt, raw)))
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
        **_voltage_limits(raw, bus, number),
        "name": bus.text("NAME"),
        "owner": "" if bus.text("OWNER") == "1" else bus.text("OWNER"),
        "has_limits": bool(bus.text("NVHI")),
    }
    if bus["GL"] or bus["BL"]:
        raw.devices[number].append(Device("shunt", "1", (bus["GL"], bus["BL"])))


def _voltage_limits(raw: RawFile, bus: Record, number: int) -> Row:
    """Those after an outage have a column only where they are not the normal ones."""
    low, high = bus["NVLO"], bus["NVHI"]
    if low == high == 0:
        low, high = _USUAL_LIMITS
        raw.note("Buses whose voltage limits are both 0 get 0.9 and 1.1 p.u.", f"bus {number}")
    elif not (0 <= low <= high and high > 0):
        if abs(bus["IDE"]) != ISOLATED_BUS:
            problem = f"NVLO {low:g} and NVHI {high:g} leave bus {number} no voltage"
            raw.unsupported.append(str(bus.error(f"{problem}, so it got 0.9 and 1.1")))
            raw.note(
                "Buses whose voltage limits leave no room get 0.9 and 1.1 p.u.", f"bus {number}"
            )
        low, high = _USUAL_LIMITS
    least, most = bus.number("EVLO", min(low, 0.9)), bus.number("EVHI", max(high, 1.1))
    if not (0 <= least <= most and most > 0):
        raw.note(
            "Buses whose EVLO and EVHI leave no room keep their normal limits after an outage",
            f"bus {number}",
        )
        least, most = low, high
    after = {"vmin_outage": (least, low), "vmax_outage": (most, high)}
    return {"vmax": high, "vmin": low} | {
        k: own for k, (own, usual) in after.items() if own != usual
    }


def _add_admittance(bus: Row, gs: float, bs: float) -> None:
    for totals in (bus, *filter(None, [bus.get("formerly")])):
        totals["gs"] += gs
        totals["bs"] += bs


def _add_fixed_shunt(raw: RawFile, shunt: Record) -> str | None:
    bus = raw.bus_at(shunt, "I", "shunt", identifier := shunt.identifier("ID"))
    powers = (shunt["GL"], shunt["BL"]) if shunt["STAT"] else (0.0, 0.0)
    raw.devices[bus["bus"]].append(Device("shunt", identifier, powers))
    if not shunt["STAT"]:
        return None
    _add_admittance(bus, *powers)
    return f"shunt {identifier} at bus {bus['bus']}"


def _add_switched_shunt(raw: RawFile, banks: dict[int, list[_Bank]], shunt: Record) -> None:
    if raw.revision < 35:  # this record changed often, and not always with the revision
        for position, revision in _SHUNT_REVISIONS.items():
            if is_quoted(shunt.line.field(position)):
                shunt = raw.record(shunt.line, "SWITCHED SHUNT", revision)
    bus = raw.bus_at(shunt, "I", "switched shunt", identifier := shunt.identifier("ID"))
    present = shunt["BINIT"] if shunt["STAT"] else 0.0
    raw.devices[bus["bus"]].append(Device("switched shunt", identifier, (0.0, present)))
    if not shunt["STAT"]:
        return
    _add_admittance(bus, 0.0, present)
    try:
        if shunt["MODSW"] and (blocks := _blocks(shunt)):
            bank = _Bank(shunt["BINIT"], blocks, shunt["MODSW"] == 2, shunt["ADJM"] == 1)
            banks[bus["bus"]].append(bank)
            if _would_move(raw, shunt, bus):
                raw.note(
                    "A power flow keeps switched shunts at BINIT, though the voltage is outside "
                    "their band",
                    f"bus {bus['bus']}",
                )
    except LineError:
        raw.note("Switched shunts with invalid blocks get no range", f"bus {bus['bus']}")


def _would_move(raw: RawFile, shunt: Record, bus: Row) -> bool:
    """Whether the file has the voltage that it regulates outside its band."""
    voltage = raw.buses.get(shunt.whole("SWREM"), bus)["vm"]
    is_outside = not shunt["VSWLO"] - _ROUNDING <= voltage <= shunt["VSWHI"] + _ROUNDING
    return shunt["MODSW"] in (1, 2) and is_outside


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
