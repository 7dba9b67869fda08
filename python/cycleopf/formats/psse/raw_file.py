"""A raw file while it is read: its records, and the errors and notes found so far."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from cycleopf.errors import CaseError
from cycleopf.formats.converting import note
from cycleopf.formats.psse import sections
from cycleopf.formats.psse.devices import Device
from cycleopf.formats.psse.layouts import layout
from cycleopf.formats.psse.records import (
    Converted,
    Line,
    LineError,
    Record,
    convert_each,
    is_number,
)
from cycleopf.schema import PQ_BUS, PV_BUS, REFERENCE_BUS

Row = dict[str, Any]  # of one of our tables, under its column names


class Terminal(NamedTuple):
    """Where equipment meets a bus, as the substation data names it."""

    bus: int
    kind: str
    identifier: str
    others: frozenset[int]  # the buses at a branch's other ends


class RawFile:
    def __init__(self, text: str, place: str) -> None:
        self.place = place
        self.errors: list[str] = []
        self.buses: dict[int, Row] = {}
        self.devices: defaultdict[int, list[Device]] = defaultdict(list)  # by bus
        self.compensators: list[Row] = []  # rows of `gen` that are no machines
        self.unsupported: list[str] = []  # what stops an optimal power flow, but no power flow
        # What open switches have parted from its bus -> the number of its section.
        self.terminals: dict[Terminal, int] = {}
        self.nodes: dict[tuple[int, int], int] = {}
        self._notes: defaultdict[str, list[str]] = defaultdict(list)
        try:
            self._split(text)
        except LineError as error:
            raise CaseError(f"{place}, {error}.") from None

    def _split(self, text: str) -> None:
        lines = list(sections.numbered_lines(text))
        first, content = lines[0] if lines else (Line(1, ["none"]), "")
        if first.field(0) not in ("", "0", "1"):
            raise LineError(first.number, "this is not the first line of a PSS/E raw file")
        blocks, closed = sections.split_blocks(lines[3:])
        stated = sections.stated_revision(first, content)
        self.revision = stated or sections.revision_by_shape(blocks)
        if not stated:
            self.note(f"The file states no revision, and is read as revision {self.revision}")
        self.header = self.record(first, "HEADER")
        self.base_mva = self.header.positive("SBASE")
        self._sections = sections.sort_sections(blocks, self.revision, closed, self.place)
        for line in self.lines(""):
            if is_number(line.field(0)):
                self.note("Records after the last section are not read", f"line {line.number}")

    def lines(self, section: str) -> list[Line]:
        return [line for line in self._sections[section] if any(line.fields)]

    def record(self, line: Line, kind: str, revision: int | None = None) -> Record:
        return Record(line, layout(kind, revision or self.revision))

    def each(self, section: str, convert: Callable[[Record], Converted]) -> list[Converted]:
        """Convert a section that has one line to a record."""
        records = (self.record(line, section) for line in self.lines(section))
        return convert_each(records, convert, self.errors)

    def each_group(
        self,
        section: str,
        size: Callable[[Record], int],
        convert: Callable[[Record, list[Line]], Converted],
    ) -> list[Converted]:
        """Convert a section in which `size` more lines belong to the first of each record."""
        # A blank line inside a record means all defaults, if the records do not fit without it.
        filled = [line for line in self._sections[section] if line.fields]
        for lines in (filled, self._sections[section]):
            try:
                groups = list(self._groups(section, lines, size))
            except LineError as error:
                problem = str(error)
            else:
                return convert_each(groups, lambda group: convert(*group), self.errors)
        self.errors.append(problem)
        return []

    def _groups(
        self, section: str, lines: list[Line], size: Callable[[Record], int]
    ) -> Iterator[tuple[Record, list[Line]]]:
        at = 0
        while at < len(lines):
            head, at = self.record(lines[at], section), at + 1
            if any(head.line.fields):
                count = size(head)
                if not 0 <= count <= len(lines) - at:
                    raise head.error(f"the {section.lower()} data ends inside this record")
                yield head, lines[at : at + count]
                at += count

    def bus_of(self, record: Record, name: str) -> Row:
        """The bus that a field names. A minus sign only marks a metered end."""
        number = abs(record.whole(name))
        if number not in self.buses:
            raise record.error(f"there is no bus {number}")
        return self.buses[number]

    def bus_at(
        self, record: Record, name: str, kind: str, identifier: str, others: Iterable[int] = ()
    ) -> Row:
        """As `bus_of`, but the section of that bus to which this equipment is switched."""
        number = self.bus_of(record, name)["bus"]
        return self.buses[self.section(number, kind, identifier, others)]

    def section(self, bus: int, kind: str, identifier: str, others: Iterable[int] = ()) -> int:
        if not self.terminals:
            return bus
        return self.terminals.get(Terminal(bus, kind, identifier, frozenset(others)), bus)

    def regulation(self, record: Record, name: str, own: Row) -> Row:
        """`regulated_bus`, if the field names another bus whose voltage PSS/E would hold."""
        number, node = abs(record.whole(name)), record.whole("NREG") if self.nodes else 0
        if not number or (str(number) == own.get("section_of") and not node):
            return {}
        other = self.buses.get(self.nodes.get((number, node), number))
        if other is None:
            self.note(
                "Units whose regulated bus is not in the file hold the voltage of their own",
                f"line {record.line.number}",
            )
        elif (
            other is not own and other["type"] in (PQ_BUS, PV_BUS) and own["type"] != REFERENCE_BUS
        ):
            return {"regulated_bus": other["bus"]}
        return {}

    def note(self, sentence: str, *names: str) -> None:
        """Say once what was assumed, and add to the list of what it concerns."""
        self._notes[sentence] += names

    def note_repeats(self, names: Iterable[str | None]) -> None:
        """Take the name of each record that is in service, and None for any other."""
        if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
            self.note(
                "Records with the same identifier all count, though PSS/E keeps one", *repeated
            )

    @property
    def notes(self) -> tuple[str, ...]:
        listed = (note(text, names) or [f"{text}."] for text, names in self._notes.items())
        return tuple(sentence for (sentence,) in listed)
