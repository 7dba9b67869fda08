"""A case's rows as PSS/E names them: by bus numbers and identifiers."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import pandas as pd

from cycleopf.formats.psse.devices import Device, parse_devices
from cycleopf.formats.psse.records import to_number
from cycleopf.formats.psse.statements import Statement
from cycleopf.formats.psse.transformers import STAR_POINT
from cycleopf.formats.tables import Tables
from cycleopf.schema import IDENTIFIERS, ISOLATED_BUS


class Circuit(NamedTuple):
    """A branch, the windings of a transformer, or the sections of a line."""

    buses: tuple[int, ...]
    identifier: str
    labels: tuple[Any, ...]

    @property
    def name(self) -> str:
        return f"{'-'.join(map(str, self.buses))} circuit {self.identifier:.20}"


class Equipment:
    """What a statement names and the case lacks raises that statement's error."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        bus, branch, gen = tables.bus, tables.branch, tables.gen
        # A section that open breakers part from its bus still goes by the number of that bus.
        wholes = zip(bus.index.tolist(), texts(bus, "section_of"), strict=True)
        self.number = {own: int(whole) if whole.isdecimal() else own for own, whole in wholes}
        self._live = set(bus.index[bus["type"] != ISOLATED_BUS])
        pairs = zip(branch["from_bus"].tolist(), branch["to_bus"].tolist(), strict=True)
        self._ends = {
            label: (self.number[one], self.number[other])
            for label, (one, other) in zip(branch.index.tolist(), pairs, strict=True)
        }
        places = map(frozenset, self._ends.values())
        self._branches = _index(places, texts(branch, IDENTIFIERS["branch"]), list(self._ends))
        places_of_machines = (self.number[own] for own in gen["bus"].tolist())
        identifiers = texts(gen, IDENTIFIERS["gen"])
        self._machines = _index(places_of_machines, identifiers, gen.index.tolist())

    def working(self, name: str) -> set[Any]:
        table = getattr(self.tables, name)
        is_live = table.filter(["bus", "from_bus", "to_bus"]).isin(self._live).all(axis=1)
        return set(table.index[is_live & (table["status"] > 0)])

    def bus(self, statement: Statement, number: int) -> int:
        if number not in self.number:
            raise statement.error(f"the case has no bus {number}")
        return number

    def sections(self, number: int) -> list[int]:
        return self._sections.get(number, [number])

    @cached_property
    def _sections(self) -> dict[int, list[int]]:
        sections = defaultdict(list)
        for own, whole in self.number.items():
            sections[whole].append(own)
        return sections

    def bus_named(self, statement: Statement, text: str) -> int:
        """By its name, which its base voltage may follow."""
        name, _, voltage = " ".join(text.upper().split()).rpartition(" ")
        found = self._by_name.get(f"{name} {voltage}".strip()) or [
            number
            for number in self._by_name.get(name, ())
            if abs(self.tables.bus["base_kv"][number] - to_number(voltage)) < 0.05
        ]
        return _only(found, f"bus {text:.40}", statement)

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        by_name = defaultdict(list)
        for number, name in zip(self.number, texts(self.tables.bus, "name"), strict=True):
            by_name[" ".join(name.split())].append(number)
        return by_name

    def machine(self, statement: Statement, bus: int, identifier: str) -> Any:
        found = self._machines.get((bus, identifier), [])
        return _only(found, f"machine {identifier:.20} at bus {bus}", statement)

    def machines(self) -> list[tuple[Any, str, Any]]:
        """The bus, the identifier and the label of each."""
        return [(*key, label) for key, labels in self._machines.items() for label in labels]

    def circuit(self, statement: Statement, buses: list[int], identifier: str) -> Circuit:
        wanted = Circuit(tuple(buses), identifier, ())
        key = frozenset(buses), identifier
        if len(buses) == 3:
            return _only(
                self._stars.get(key, []), f"three-winding transformer {wanted.name}", statement
            )
        if key in self._multi_section:
            return self._multi_section[key]
        label = _only(self._branches.get(key, []), f"branch {wanted.name}", statement)
        return wanted._replace(labels=(label,))

    def circuits(self) -> list[Circuit]:
        """Each branch is in one of them, and they are in the order of the table."""
        # Three lines may meet at a bus just as windings do, so here only its name tells.
        names = dict(zip(self.number, texts(self.tables.bus, "name"), strict=True))
        stars = [
            star
            for same in self._stars.values()
            for star in same
            if names[self._ends[star.labels[0]][1]].endswith(STAR_POINT.upper())
        ]
        found = {k: own for own in (*stars, *self._multi_section.values()) for k in own.labels}
        return list(
            dict.fromkeys(
                found.get(label) or Circuit(ends, self._identifier[label], (label,))
                for label, ends in self._ends.items()
            )
        )

    @cached_property
    def _identifier(self) -> dict[Any, str]:
        return {label: own for (_, own), labels in self._branches.items() for label in labels}

    @cached_property
    def _stars(self) -> dict[tuple[Hashable, str], list[Circuit]]:
        """A three-winding transformer is three branches of one circuit that end at a star point."""
        at_bus, ends = defaultdict(list), self._ends
        given = dict(zip(ends, texts(self.tables.branch, IDENTIFIERS["branch"]), strict=True))
        for label, pair in ends.items():
            for bus in pair:
                at_bus[bus].append(label)
        stars = [
            Circuit(tuple(ends[k][0] for k in labels), given[labels[0]], tuple(labels))
            for bus, labels in at_bus.items()
            if len(labels) == 3
            and {(ends[k][1], given[k]) for k in labels} == {(bus, given[labels[0]])}
        ]
        places = (frozenset(star.buses) for star in stars)
        return {
            key: [star._replace(identifier=key[1]) for star in same]
            for key, same in _index(places, [star.identifier for star in stars], stars).items()
        }

    @cached_property
    def _multi_section(self) -> dict[tuple[Hashable, str], Circuit]:
        sections = defaultdict(list)
        for label, line in zip(self._ends, texts(self.tables.branch, "multi_section"), strict=True):
            sections[line].append(label)
        found: dict[tuple[Hashable, str], Circuit] = {}
        for line, labels in sections.items():
            ends, _, identifier = line.partition(" ")
            if all(map(str.isdecimal, numbers := ends.split("-"))):
                buses = tuple(map(int, numbers))
                found[frozenset(buses), identifier] = Circuit(buses, identifier, tuple(labels))
        return found

    def devices(self, statement: Statement, bus: int) -> list[Device] | None:
        """None if the bus has one load and one shunt at most, both with the identifier 1."""
        try:
            return parse_devices(self._devices[bus]) if self._devices[bus] else None
        except ValueError:
            raise statement.error(f"the column devices of bus {bus} cannot be read") from None

    @cached_property
    def _devices(self) -> dict[int, str]:
        cells = self.tables.bus.get("devices", [""] * len(self.number))
        return {k: c if isinstance(c, str) else "" for k, c in zip(self.number, cells, strict=True)}


def texts(table: pd.DataFrame, column: str) -> list[str]:
    """In capitals, with "" for a blank. An edit may have left numbers there."""
    return [
        ""
        if pd.isna(cell)
        else f"{cell:.15g}"
        if isinstance(cell, float)
        else str(cell).strip().upper()
        for cell in table.get(column, [None] * len(table))
    ]


def _index(
    places: Iterable[Hashable], given: list[str], items: list[Any]
) -> dict[tuple[Hashable, str], list[Any]]:
    """Items by place and identifier. Those without one take the free numbers from 1, in order."""
    index: defaultdict[tuple[Hashable, str], list[Any]] = defaultdict(list)
    rows = zip(places, given, items, strict=True)
    for place, identifier, item in sorted(rows, key=lambda row: not row[1]):
        free = (str(k) for k in count(1) if (place, str(k)) not in index)
        index[place, identifier or next(free)].append(item)
    return dict(index)


def _only(matches: list[Any], what: str, statement: Statement) -> Any:
    if len(matches) != 1:
        raise statement.error(f"the case has {'more than one' if matches else 'no'} {what}")
    return matches[0]
