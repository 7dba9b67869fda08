"""What the statements inside a contingency do, as lists under the keys of an outage's record."""

import re
from math import isfinite
from typing import Any

import numpy as np

from cycleopf.formats.psse.devices import Device
from cycleopf.formats.psse.equipment import Circuit, Equipment, texts
from cycleopf.formats.psse.records import is_number, to_number, unquoted
from cycleopf.formats.psse.statements import Statement
from cycleopf.schema import LOAD_SHARES, REFERENCE_BUS

Effect = dict[str, list[Any]]

_OPEN, _REMOVE = "(?:OPEN|TRIP|DISCONNECT)", "(?:REMOVE|OPEN|TRIP|DISCONNECT)"
_BUS = "(?:BUS )?([0-9]{1,18})"
BRANCH = f"{_BUS} TO {_BUS}(?: TO {_BUS})?(?: (?:CIRCUITS?|CKT) (.+))?"
_QUANTITIES = {"LOAD": "load", "ACTIVELOAD": "pd", "REACTIVELOAD": "qd", "GENERATION": "pg"}
_WHAT = "((?:ACTIVE ?|REACTIVE ?)?LOAD|GENERATION)"
_AMOUNT = r"([-+.0-9][-+.0-9ED]*) ?(MW|MVAR|PERCENT|%)"
_KINDS = {"LOAD": "load", "SHUNT": "shunt", "SWSHUNT": "switched shunt"}
_STEPS = {
    "INCREASE": 1,
    "RAISE": 1,
    "CHANGE": 1,
    "ALTER": 1,
    "MODIFY": 1,
    "DECREASE": -1,
    "REDUCE": -1,
}


def effect_of(statement: Statement, equipment: Equipment) -> Effect:
    text = with_bus_numbers(statement, equipment).text
    for pattern, action in _ACTIONS:
        if match := pattern.fullmatch(text):
            return action(statement, equipment, *match.groups())
    if text.endswith(" DISPATCH"):
        raise statement.error(
            "DISPATCH is not supported; without it, generators make up for the change "
            "by their column participation"
        )
    raise statement.error(
        f'"{text:.80}" is not supported; a contingency can take equipment and buses out of '
        "service, and change loads and generation"
    )


def with_bus_numbers(statement: Statement, equipment: Equipment) -> Statement:
    """In place of any names."""
    words = list(statement.words)
    for k in range(1, len(words)):
        if words[k - 1].upper() == "BUS" and not is_number(name := unquoted(words[k])):
            words[k] = str(equipment.bus_named(statement, name))
    return statement._replace(words=words)


def named_circuit(statement: Statement, equipment: Equipment, *groups: str) -> Circuit:
    """From the groups of the pattern `BRANCH`."""
    buses = [int(bus) for bus in groups[:3] if bus]
    return equipment.circuit(statement, buses, groups[3] or "1")


def _open_branch(statement: Statement, equipment: Equipment, *groups: str) -> Effect:
    return {"branch_out": list(named_circuit(statement, equipment, *groups).labels)}


def _open_winding(statement: Statement, equipment: Equipment, *groups: str) -> Effect:
    if not groups[2]:
        raise statement.error("a winding is named by the three buses of its transformer")
    buses, _, labels = named_circuit(statement, equipment, *groups)
    return {"branch_out": [labels[buses.index(int(groups[0]))]]}


def _remove_machine(
    statement: Statement, equipment: Equipment, identifier: str, bus: str
) -> Effect:
    return {"gen_out": [equipment.machine(statement, int(bus), identifier)]}


def _disconnect_bus(statement: Statement, equipment: Equipment, bus: str) -> Effect:
    return {"bus_out": equipment.sections(equipment.bus(statement, int(bus)))}


def _block(statement: Statement, equipment: Equipment, kind: str, name: str) -> Effect:
    """A FACTS device, and a converter's control of a remote voltage, are rows of `gen`."""
    dcline, gen = equipment.tables.dcline, equipment.tables.gen
    machine = f"{'FACTS' if kind == 'FACTS' else 'VSC'} {name}"
    found = {
        key: [
            k
            for k, own in zip(table.index, texts(table, column), strict=True)
            if own.split() == wanted.split()
        ]
        for key, table, column, wanted in (
            ("dcline_out", dcline, "name", machine if kind == "FACTS" else name),
            ("gen_out", gen, "machine", machine),
        )
    }
    if not any(found.values()):
        what = "FACTS device" if kind == "FACTS" else "DC line"
        raise statement.error(f"the case has no {what} {name:.40} in service")
    return found


def _change(
    statement: Statement,
    equipment: Equipment,
    verb: str,
    bus: str,
    what: str,
    word: str,
    *size: str,
) -> Effect:
    quantity, factor, amount = _sized(statement, what, *size)
    if word == "BY" and verb in _STEPS:
        factor, amount = 1 + _STEPS[verb] * factor, _STEPS[verb] * amount
    elif word == "BY":
        raise statement.error(f"{verb} does not go with {word}")
    return _changed(statement, equipment, quantity, int(bus), factor, amount)


def _move(
    statement: Statement, equipment: Equipment, size: str, unit: str, what: str, bus: str, to: str
) -> Effect:
    quantity, factor, amount = _sized(statement, what, size, unit)
    return _changed(statement, equipment, quantity, int(bus), 1 - factor, -amount, int(to))


def _sized(statement: Statement, what: str, size: str, unit: str) -> tuple[str, float, float]:
    """The quantity, and the size as a share of it or else as an amount."""
    quantity, value = _QUANTITIES[what.replace(" ", "")], to_number(size)
    if not isfinite(value):
        raise statement.error(f'"{size:.40}" is not a finite number')
    if unit in ("PERCENT", "%"):
        return quantity, value / 100, 0.0
    if unit == "MVAR" and quantity in ("pd", "pg"):
        raise statement.error(f"{what} is changed in MW or PERCENT")
    return "qd" if unit == "MVAR" else quantity, 0.0, value


def _changed(
    statement: Statement,
    equipment: Equipment,
    quantity: str,
    bus: int,
    factor: float,
    amount: float,
    to: int | None = None,
) -> Effect:
    buses = equipment.sections(equipment.bus(statement, bus))
    if to is not None:
        equipment.bus(statement, to)
    if quantity == "pg":
        for number in [bus] * bool(factor or to) + ([] if to is None else [to]):
            if equipment.tables.bus["type"][number] == REFERENCE_BUS:
                raise statement.error(
                    f"bus {number} is a swing bus, whose generation only the solution gives; "
                    "set it to a number of MW"
                )
    return {"changes": [_record(quantity, buses, factor, amount) | {"to": to}]}


def _record(quantity: str, buses: list[int], factor: float, amount: float = 0.0) -> dict[str, Any]:
    return {"quantity": quantity, "buses": buses, "factor": factor, "amount": amount}


def _remove_device(
    statement: Statement, equipment: Equipment, word: str, identifier: str | None, number: str
) -> Effect:
    """Without an identifier, all of its kind at the bus. `removed` goes to `device_changes`."""
    kind, removed = _KINDS[word], list[tuple[int, str, str | None]]()
    for bus in equipment.sections(equipment.bus(statement, int(number))):
        devices = equipment.devices(statement, bus)
        if devices is None:
            is_there = kind != "switched shunt" and identifier in (None, "1")
        else:
            is_there = any(_is_named(own, kind, identifier) for own in devices)
        removed += [(bus, kind, identifier)] * is_there
    if not removed:
        name = f"{kind} {identifier or '':.20}".strip()
        raise statement.error(f"the case has no {name} at bus {number}")
    return {"removed": removed}


def _is_named(device: Device, kind: str, identifier: str | None) -> bool:
    return device.kind == kind and identifier in (None, device.identifier)


def device_changes(
    statement: Statement, equipment: Equipment, removed: list[tuple[int, str, str | None]]
) -> list[dict[str, Any]]:
    """For all the loads and shunts that one contingency removes, since they may share a bus."""
    changes = []
    for bus, is_load in dict.fromkeys((bus, kind == "load") for bus, kind, _ in removed):
        columns = ("pd", "qd") if is_load else ("gs", "bs")
        devices = equipment.devices(statement, bus) or []
        devices = [own for own in devices if (own.kind == "load") == is_load]
        powers = np.array([(*own.powers, 0, 0, 0, 0)[:6] for own in devices]).reshape(-1, 6)
        names = [(kind, identifier) for at, kind, identifier in removed if at == bus]
        stays = [not any(_is_named(own, *name) for name in names) for own in devices]
        total, left = powers.sum(axis=0).tolist(), powers[stays].sum(axis=0).tolist()
        for column, before, after in zip(columns, total, left, strict=False):
            # As a share of the bus's load, so that it follows a period's or a scenario's.
            if (is_load and before) or not any(stays):
                changes.append(_record(column, [bus], after / (before or 1.0)))
            else:
                changes.append(_record(column, [bus], 1.0, after - before))
        for k, share in enumerate(LOAD_SHARES if any(stays) and powers[:, 2:].any() else ()):
            changes.append(_record(share, [bus], 0.0, left[2 + k] / (left[k % 2] or np.inf)))
    return changes


_ACTIONS: list[tuple[re.Pattern[str], Any]] = [
    (re.compile(pattern), action)
    for pattern, action in (
        (f"{_OPEN} (?:BRANCH|LINE) FROM {BRANCH}", _open_branch),
        (f"{_OPEN} THREEWINDING AT {BRANCH}", _open_winding),
        (f"{_REMOVE} (?:UNIT|MACHINE) (.+) (?:FROM|AT) {_BUS}", _remove_machine),
        (f"{_REMOVE} (LOAD|SHUNT|SWSHUNT)(?: (.+))? (?:FROM|AT) {_BUS}", _remove_device),
        (f"{_OPEN} BUS ([0-9]{{1,18}})", _disconnect_bus),
        ("BLOCK (TWOTERMDC|VSCDC|MULTITERMDC|FACTS) (.+)", _block),
        (f"(SET|{'|'.join(_STEPS)}) {_BUS} {_WHAT} (TO|BY) {_AMOUNT}", _change),
        (f"MOVE {_AMOUNT} {_WHAT} FROM {_BUS} TO {_BUS}", _move),
    )
]
