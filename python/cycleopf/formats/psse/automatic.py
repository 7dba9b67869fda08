"""Statements such as SINGLE BRANCH IN SUBSYSTEM, which stand for many contingencies."""

import re
from collections.abc import Collection
from itertools import combinations
from math import comb
from typing import Any, NamedTuple

from cycleopf.formats.psse.equipment import Circuit, Equipment
from cycleopf.formats.psse.statements import Statement
from cycleopf.formats.psse.subsystems import Subsystems
from cycleopf.schema import ISOLATED_BUS

AUTOMATIC = re.compile(
    "(SINGLE|DOUBLE|BUSDOUBLE|PARALLEL) (BRANCH|LINE|TIE|UNIT|MACHINE|BUS) (?:IN|FROM) "
    "(.+?)( 3WLOWVOLTAGE)?"
)
_MOST_OUTAGES = 10**6  # of one statement


class _Element(NamedTuple):
    name: str
    key: str  # of an outage's record
    labels: tuple[Any, ...]
    buses: tuple[int, ...]


def expanded(
    statement: Statement, equipment: Equipment, subsystems: Subsystems, skipped: Collection[Any]
) -> list[dict[str, Any]]:
    """The records of its outages. `skipped` has the labels of branches that are not to be lost."""
    match = AUTOMATIC.fullmatch(statement.text)
    assert match
    order, kind, scope, by_low_voltage = match.groups()
    inside = subsystems.buses(statement, scope)
    if kind in ("BRANCH", "LINE", "TIE"):
        working = equipment.working("branch")
        elements = [
            _Element(f"branch {own.name}", "branch_out", own.labels, own.buses)
            for own in equipment.circuits()
            if not working.isdisjoint(own.labels)
            and not any(label in skipped for label in own.labels)
            and _is_meant(own, kind, inside, equipment if by_low_voltage else None)
        ]
    elif order in ("BUSDOUBLE", "PARALLEL"):
        raise statement.error(f"{order} goes with branches and ties")
    else:
        elements = (_buses if kind == "BUS" else _machines)(equipment, inside)
    if order == "SINGLE":
        return [_record([element]) for element in elements]
    if order == "DOUBLE" and (count := comb(len(elements), 2)) > _MOST_OUTAGES:
        raise statement.error(f"this stands for {count:,} outages; choose a smaller subsystem")
    return [_record(pair) for pair in _pairs(order, elements)]


def _is_meant(circuit: Circuit, kind: str, inside: set[int], by_voltage: Equipment | None) -> bool:
    is_inside = [bus in inside for bus in circuit.buses]
    if kind == "TIE":
        return any(is_inside) and not all(is_inside)
    if by_voltage and len(circuit.buses) == 3:  # the winding of the lowest voltage decides
        return min(circuit.buses, key=by_voltage.tables.bus["base_kv"].__getitem__) in inside
    return all(is_inside)


def _machines(equipment: Equipment, inside: set[int]) -> list[_Element]:
    working = equipment.working("gen")
    return [
        _Element(f"machine {identifier} at bus {bus}", "gen_out", (label,), (bus,))
        for bus, identifier, label in equipment.machines()
        if bus in inside and label in working and not identifier.startswith(("FACTS ", "VSC "))
    ]


def _buses(equipment: Equipment, inside: set[int]) -> list[_Element]:
    """Without star points, and without the buses between the sections of a line."""
    bus, ends = equipment.tables.bus, {end for own in equipment.circuits() for end in own.buses}
    return [
        _Element(f"bus {number}", "bus_out", tuple(equipment.sections(number)), (number,))
        for number in bus.index[bus["type"] != ISOLATED_BUS].tolist()
        if number in inside and number in ends
    ]


def _pairs(order: str, elements: list[_Element]) -> list[tuple[_Element, _Element]]:
    """Any two, two that meet at a bus, or two that join the same buses."""
    groups: dict[Any, list[_Element]] = {}
    for element in elements:
        keys = {"DOUBLE": [0], "BUSDOUBLE": element.buses, "PARALLEL": [frozenset(element.buses)]}
        for key in keys[order]:
            groups.setdefault(key, []).append(element)
    return list(dict.fromkeys(pair for own in groups.values() for pair in combinations(own, 2)))


def _record(elements: Collection[_Element]) -> dict[str, Any]:
    name = " and ".join(element.name for element in elements)
    record: dict[str, Any] = {"name": name, "branch_out": [], "gen_out": []}
    for element in elements:
        record.setdefault(element.key, []).extend(element.labels)
    return record
