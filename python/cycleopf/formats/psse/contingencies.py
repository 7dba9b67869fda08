"""The outages of a PSS/E contingency file (`.con`), as row labels of a case."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import count
from os import PathLike
from typing import Any

import pandas as pd

from cycleopf.errors import raise_faults
from cycleopf.files.text import read_text
from cycleopf.formats.psse.records import LineError, is_quoted, split_fields, unquoted
from cycleopf.formats.tables import Tables
from cycleopf.schema import IDENTIFIERS

Outage = tuple[list[Any], list[Any]]  # labels of branches, and of generators

_COMMENT = re.compile(r"\s*(COM\b|[#!@])", re.IGNORECASE)
_OPEN, _BUS = "(?:OPEN|TRIP|DISCONNECT)", "(?:BUS )?([0-9]{1,18})"
_CIRCUIT = "(?: (?:CIRCUIT|CKT) (.+))?"
_BRANCH = re.compile(f"{_OPEN} (?:BRANCH|LINE) FROM {_BUS} TO {_BUS}(?: TO {_BUS})?{_CIRCUIT}")
_WINDING = re.compile(f"{_OPEN} THREEWINDING AT {_BUS} TO {_BUS} TO {_BUS}{_CIRCUIT}")
_MACHINE = re.compile(f"(?:REMOVE|{_OPEN}) (?:UNIT|MACHINE) (.+) (?:FROM|AT) {_BUS}")
_WHOLE_BUS = re.compile(f"{_OPEN} BUS ([0-9]{{1,18}})")


def read_con(path: str | PathLike[str], tables: Tables) -> list[dict[str, Any]]:
    """A dict of `name`, `branch_out` and `gen_out` for each contingency, in the file's order."""
    equipment = _Equipment(tables)
    found: dict[str, dict[str, Any]] = {}
    errors: list[str] = []
    current, begun = None, 0
    for number, words in _statements(read_text(path)):
        keyword = words[0].upper()
        try:
            if keyword == "CONTINGENCY":
                if current is not None:
                    errors.append(f"line {begun}: this contingency has no END")
                current, begun = {"name": "", "branch_out": [], "gen_out": []}, number
                current["name"] = name = _name(number, words[1:])
                if found.setdefault(name, current) is not current:
                    raise LineError(number, f"there is already a contingency {name:.60}")
            elif keyword == "END" and len(words) == 1:
                current = None
            elif current is None:
                raise LineError(number, f'expected CONTINGENCY, not "{" ".join(words):.80}"')
            else:
                outage = equipment.outage(number, " ".join(map(unquoted, words)).upper())
                for key, labels in zip(("branch_out", "gen_out"), outage, strict=True):
                    current[key] = list(dict.fromkeys([*current[key], *labels]))
        except LineError as error:
            errors.append(str(error))
    if current is not None:
        errors.append(f"line {begun}: this contingency has no END; is the file cut short?")
    raise_faults(str(path), errors or ["it lists no contingency"] * (not found))
    return list(found.values())


def _statements(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, content in enumerate(text.split("\n"), 1):
        # Only a slash that starts a word begins a comment, since names such as 230/115 are common.
        words = split_fields(re.sub(r"(?<=[^\s'\"])/(?=[^\s*/])", "\0", content))
        if any(words) and not _COMMENT.match(content):
            yield number, [word.replace("\0", "/") for word in words if word]


def _name(number: int, words: list[str]) -> str:
    name = " ".join(map(unquoted, words))
    if not name or (len(words) > 1 and any(map(is_quoted, words))):
        raise LineError(number, "CONTINGENCY must be followed by a name and nothing else")
    return name


class _Equipment:
    """A case's rows, as PSS/E names them."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        branch, gen = tables.branch, tables.gen
        ends = list(zip(branch["from_bus"].tolist(), branch["to_bus"].tolist(), strict=True))
        self._ends = dict(zip(branch.index.tolist(), ends, strict=True))
        circuits = _given(branch, "branch")
        self._branches = _index(map(frozenset, ends), circuits, branch.index.tolist())
        self._machines = _index(gen["bus"].tolist(), _given(gen, "gen"), gen.index.tolist())
        self._at_bus: defaultdict[int, list[Any]] = defaultdict(list)
        for label, pair in self._ends.items():
            for bus in pair:
                self._at_bus[bus].append(label)
        # A three-winding transformer is three branches of one circuit that end at a star point.
        circuit_of = dict(zip(self._ends, circuits, strict=True))
        stars = [
            labels
            for bus, labels in self._at_bus.items()
            if len(labels) == 3
            and {(self._ends[k][1], circuit_of[k]) for k in labels}
            == {(bus, circuit_of[labels[0]])}
        ]
        places = (frozenset(self._ends[k][0] for k in labels) for labels in stars)
        self._stars = _index(places, [circuit_of[labels[0]] for labels in stars], stars)

    def outage(self, number: int, statement: str) -> Outage:
        if match := _MACHINE.fullmatch(statement):
            what = f"machine {match[1]:.20} at bus {match[2]}"
            return [], [_only(self._machines[int(match[2]), match[1]], what, number)]
        if match := _WHOLE_BUS.fullmatch(statement):
            return self._around(number, int(match[1]))
        if not (match := _BRANCH.fullmatch(statement) or _WINDING.fullmatch(statement)):
            raise LineError(
                number,
                f'"{statement:.80}" is not supported; a contingency can open branches, '
                "remove machines and disconnect buses",
            )
        buses, circuit = [int(bus) for bus in match.groups()[:3] if bus], match[4] or "1"
        what = f"{'-'.join(map(str, buses))} circuit {circuit:.20}"
        if len(buses) == 2:
            return [_only(self._branches[frozenset(buses), circuit], f"branch {what}", number)], []
        stars = self._stars[frozenset(buses), circuit]
        windings = _only(stars, f"three-winding transformer {what}", number)
        if match.re is _WINDING:
            windings = [label for label in windings if self._ends[label][0] == buses[0]]
        return windings, []

    def _around(self, number: int, bus: int) -> Outage:
        """All that is in service at a bus, if that is only branches and generators."""
        tables = self._tables
        if bus not in tables.bus.index:
            raise LineError(number, f"the case has no bus {bus}")
        others = {
            "load": tables.bus.loc[[bus], ["pd", "qd"]].to_numpy().any(),
            "a DC line": _working(tables.dcline, bus, "from_bus", "to_bus"),
            "storage": _working(tables.storage, bus, "bus"),
        }
        if lost := [name for name, is_there in others.items() if is_there]:
            raise LineError(
                number,
                f"bus {bus} has {lost[0]}, and an outage removes only branches and generators",
            )
        return _working(tables.branch, bus, "from_bus", "to_bus"), _working(tables.gen, bus, "bus")


def _working(table: pd.DataFrame, bus: int, *ends: str) -> list[Any]:
    at_bus = (table[list(ends)].to_numpy() == bus).any(axis=1)
    return table.index[at_bus & (table["status"].to_numpy() > 0)].tolist()


def _given(table: pd.DataFrame, name: str) -> list[str]:
    """The identifiers in a table, with "" for none. An edit may have left numbers there."""
    cells = table.get(IDENTIFIERS[name], [None] * len(table))
    return [
        ""
        if pd.isna(cell)
        else f"{cell:g}"
        if isinstance(cell, float)
        else str(cell).strip().upper()
        for cell in cells
    ]


def _index(
    places: Iterable[Hashable], given: list[str], items: list[Any]
) -> defaultdict[tuple[Hashable, str], list[Any]]:
    """Items by place and identifier. Those without one take the free numbers from 1, in order."""
    index: defaultdict[tuple[Hashable, str], list[Any]] = defaultdict(list)
    rows = zip(places, given, items, strict=True)
    for place, identifier, item in sorted(rows, key=lambda row: not row[1]):
        free = (str(k) for k in count(1) if (place, str(k)) not in index)
        index[place, identifier or next(free)].append(item)
    return index


def _only(matches: list[Any], what: str, number: int) -> Any:
    if len(matches) != 1:
        raise LineError(number, f"the case has {'more than one' if matches else 'no'} {what}")
    return matches[0]
