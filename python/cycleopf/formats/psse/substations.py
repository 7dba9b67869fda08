"""The sections into which the open breakers and switches of substations part their buses."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cycleopf.formats.psse.raw_file import RawFile, Row, Terminal
from cycleopf.formats.psse.records import Line, LineError, Record, unquoted
from cycleopf.schema import ISOLATED_BUS, PQ_BUS, PV_BUS, REFERENCE_BUS

# The type code of a terminal -> our kind of equipment, and how many other buses name it.
_KINDS = {
    "L": ("load", 0), "F": ("shunt", 0), "S": ("switched shunt", 0), "M": ("machine", 0),
    "B": ("branch", 1), "2": ("branch", 1), "3": ("branch", 2), "A": ("FACTS", 0),
    "D": ("DC line", 0), "V": ("DC line", 0), "N": ("DC line", 0), "I": ("induction", 0),
}  # fmt: skip
_OPEN_END_VMAX = 2.0


class _Section(NamedTuple):
    nodes: list[Record]
    terminals: list[Terminal]

    def has(self, kind: str) -> bool:
        return any(terminal.kind == kind for terminal in self.terminals)


def split_buses(raw: RawFile) -> None:
    """Each further section that has equipment becomes a bus, numbered after the highest."""
    number = max(raw.buses) + 1
    for lines in _substations(raw.lines("SUBSTATION")):
        try:
            by_bus = _sections(raw, *lines)
        except LineError as error:
            raw.errors.append(str(error))
            continue
        for whole, sections in by_bus.items():
            bus = raw.buses[whole]
            sections.sort(key=lambda own: _rank(own, bus), reverse=True)
            for section in sections[1:]:
                raw.buses[number] = _section_bus(bus, number, section)
                raw.terminals |= dict.fromkeys(section.terminals, number)
                raw.nodes |= {(whole, node.whole("NI")): number for node in section.nodes}
                raw.note(
                    "Open switches in the substation data part these sections from their buses",
                    f"bus {number} from {whole}",
                )
                number += 1


def isolate_sections(raw: RawFile, links: Iterable[Row]) -> None:
    """A section that no branch or DC line reaches is out of service, with all that is on it."""
    reached = {row[end] for row in links if row.get("status", 1) for end in ("from_bus", "to_bus")}
    parted = [bus for bus in raw.buses.values() if "section_of" in bus]
    for bus in [*parted, *(raw.buses[int(own["section_of"])] for own in parted)]:
        if bus["bus"] not in reached and bus["type"] != ISOLATED_BUS:
            bus["type"] = ISOLATED_BUS
            load = f" with {bus['pd']:,.6g} MW of load" * bool(bus["pd"])
            raw.note(
                "Sections that no branch reaches are out of service", f"bus {bus['bus']}{load}"
            )


def _substations(lines: list[Line]) -> Iterator[list[list[Line]]]:
    """The lines of each one's nodes, switching devices and terminals."""
    runs: list[list[Line]] = [[]]
    for line in lines:
        if line.ends_section:
            runs.append([])
        else:
            runs[-1].append(line)
    for k in range(0, len(runs) - 2, 3):
        if not runs[k]:
            break
        yield [runs[k][1:], runs[k + 1], runs[k + 2]]


def _sections(
    raw: RawFile, node_lines: list[Line], switch_lines: list[Line], terminal_lines: list[Line]
) -> dict[int, list[_Section]]:
    """Those that have equipment, by their bus."""
    records = [raw.record(line, "NODE") for line in node_lines]
    switches = [raw.record(line, "SWITCH") for line in switch_lines]
    if all(record["STAT"] for record in (*records, *switches)):
        return {}
    nodes = {node.whole("NI"): node for node in records}

    def node_of(record: Record, field: str) -> int:
        if (number := record.whole(field)) not in nodes:
            raise record.error(f"the substation has no node {number}")
        return number

    import networkx as nx  # only here, as it is slow to import

    graph = nx.empty_graph(nodes)
    for switch in switches:
        ends = node_of(switch, "NI"), node_of(switch, "NJ")
        if switch["STAT"] and all(nodes[end]["STAT"] for end in ends):  # 2 is stuck closed
            graph.add_edge(*ends)
    terminals = defaultdict(list)
    for line in terminal_lines:
        record = raw.record(line, "TERMINAL")
        terminals[node_of(record, "NI")].append(_terminal(raw, record))
    by_bus = defaultdict(list)
    for joined in map(sorted, nx.connected_components(graph)):
        for bus in dict.fromkeys(raw.bus_of(nodes[k], "I")["bus"] for k in joined):
            own = [k for k in joined if nodes[k]["I"] == bus]
            if equipment := [terminal for k in own for terminal in terminals[k]]:
                by_bus[bus].append(_Section([nodes[k] for k in own], equipment))
    return by_bus


def _terminal(raw: RawFile, record: Record) -> Terminal:
    if (code := record.text("TYPE").upper()) not in _KINDS:
        raise record.error(f'a substation has no terminals of the type "{code:.20}"')
    kind, count = _KINDS[code]
    others = frozenset(raw.bus_of(record, field)["bus"] for field in "JK"[:count])
    given = [field for field in record.line.fields[3 + count :] if field]
    identifier = unquoted(given[-1]).upper() if given else ""
    return Terminal(raw.bus_of(record, "I")["bus"], kind, identifier or "1", others)


def _rank(section: _Section, bus: Row) -> tuple[bool, int, int]:
    """The greatest keeps the bus's number."""
    is_swing = bus["type"] == REFERENCE_BUS and section.has("machine") and section.has("branch")
    return is_swing, len(section.terminals), len(section.nodes)


def _section_bus(bus: Row, number: int, section: _Section) -> Row:
    kind, node = bus["type"], section.nodes[0]
    if kind in (PV_BUS, REFERENCE_BUS):
        kind = PV_BUS if section.has("machine") else PQ_BUS
    new = bus | dict.fromkeys(["pd", "qd", "gs", "bs"], 0.0)
    new |= {"bus": number, "type": kind, "section_of": str(bus["bus"])}
    new |= {"vm": node.number("VM", bus["vm"]), "va": node.number("VA", bus["va"])}
    new["name"] = f"{bus['name']} node {node.whole('NI')}".strip()
    if [terminal.kind for terminal in section.terminals] == ["branch"]:  # it is only an open end
        new |= {"vmin": 0.0, "vmax": _OPEN_END_VMAX}
        new = {key: value for key, value in new.items() if not key.endswith("_outage")}
    return new
