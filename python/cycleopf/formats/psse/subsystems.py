"""The sets of buses that a `.sub` file names."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from cycleopf.errors import CaseError
from cycleopf.formats.psse.equipment import Equipment
from cycleopf.formats.psse.records import LineError, to_number, unquoted
from cycleopf.formats.psse.statements import Statement, read_statements

Selector = tuple[str, float, float]  # a column of `bus`, and the least and the most that it holds

_ONE = {"BUS": "bus", "AREA": "area", "ZONE": "zone", "OWNER": "owner", "KV": "base_kv"}
_RANGE = {"BUSES": "bus", "AREAS": "area", "ZONES": "zone", "OWNERS": "owner", "KVRANGE": "base_kv"}
_TOLERANCE = 1e-3  # of a base voltage


@dataclass
class _Subsystem:
    """Its buses meet any of its groups. In a group, they meet one selector of each column."""

    groups: list[list[Selector]] = field(default_factory=list)
    joins: list[list[Selector]] = field(default_factory=list)
    skipped: list[Selector] = field(default_factory=list)
    errors: list[LineError] = field(default_factory=list)  # they count only if it is used


class Subsystems:
    """Those of the `.sub` file that has the name of the `.con` file, or else that of the case."""

    def __init__(self, con_path: Path, equipment: Equipment, notes: list[str]) -> None:
        self._equipment, self._notes = equipment, notes
        stems = [con_path, *map(Path, filter(None, [equipment.tables.path]))]
        self._paths = [
            con_path.with_name(own.stem + suffix)
            for own in stems
            for suffix in (".sub", ".SUB", ".Sub")
        ]
        self._found: dict[str, _Subsystem] | None = None

    def buses(self, statement: Statement, scope: str) -> set[int]:
        """Of a scope such as "SUBSYSTEM NORTH" or "AREA 2"."""
        keyword, _, name = scope.partition(" ")
        if keyword in ("SUBSYSTEM", "SYSTEM"):
            subsystem = self._named(statement, name)
        else:
            words = iter(name.split())
            subsystem = _Subsystem([[_selector(statement, keyword, words)]])
            if next(words, None):
                raise statement.error(f'"{scope:.60}" is more than one {keyword}')
        is_in = np.zeros(len(self._equipment.number), dtype=bool)
        for group in subsystem.groups + subsystem.joins:
            by_column = [[own for own in group if own[0] == column] for column, *_ in group]
            is_in |= bool(group) and np.all([self._meet(own) for own in by_column], axis=0)
        return set(self._equipment.tables.bus.index[is_in & ~self._meet(subsystem.skipped)])

    def _meet(self, selectors: list[Selector]) -> np.ndarray:
        """Mask of the buses that meet any of them."""
        bus = self._equipment.tables.bus
        mask = np.zeros(len(bus), dtype=bool)
        for column, least, most in selectors:
            given = bus.index if column == "bus" else bus.get(column, np.ones(len(bus)))
            values = np.nan_to_num(pd.to_numeric(np.asarray(given), errors="coerce"), nan=1.0)
            mask |= (least - _TOLERANCE <= values) & (values <= most + _TOLERANCE)
        return mask

    def _named(self, statement: Statement, name: str) -> _Subsystem:
        path = next((path for path in self._paths if path.exists()), None)
        if path is None:
            raise statement.error(
                f"subsystem {name:.40} needs the file {self._paths[0].name} beside this one; "
                'for every branch or generator of the case, give "branches" or "generators" instead'
            )
        if self._found is None:
            self._found = _read(path)
        if name not in self._found:
            raise statement.error(f"{path.name} has no subsystem {name:.40}")
        subsystem = self._found[name]
        for error in subsystem.errors:
            raise statement.error(f"subsystem {name:.40} cannot be read: {path.name}, {error}")
        columns = {column for ((column, *_),) in subsystem.groups}
        if "base_kv" in columns and len(columns) > 1:
            self._notes.append(
                f"Subsystem {name} has every bus of its voltages, as well as the others that it "
                "lists. For only the buses that meet both, put them in a JOIN group."
            )
        return subsystem


def _read(path: Path) -> dict[str, _Subsystem]:
    found: dict[str, _Subsystem] = {}
    current: _Subsystem | None = None
    group: list[Selector] | None = None
    block = ""
    for statement in read_statements(path):
        words = iter([" ".join(unquoted(word).upper().split()) for word in statement.words])
        try:
            for word in words:
                if word in ("SUBSYSTEM", "SYSTEM") and current is None:
                    current = _Subsystem()
                    if (first := found.setdefault(name := next(words, ""), current)) is not current:
                        first.errors.append(statement.error(f"{name:.40} is defined twice"))
                elif word == "END":
                    current, group, block = current if block else None, None, ""
                elif block == "PARTICIPATE" or current is None:  # shares in a transfer
                    break
                elif word in ("JOIN", "PARTICIPATE"):
                    current.joins.append(group := [])
                    block = word
                elif word == "SKIP":
                    current.skipped.append(_selector(statement, next(words, ""), words))
                elif group is None:
                    current.groups.append([_selector(statement, word, words)])
                elif group or word in _ONE | _RANGE or statement.words[0].upper() != "JOIN":
                    group.append(_selector(statement, word, words))  # or else it is its label
        except LineError as error:
            assert current is not None
            current.errors.append(error)
    if current is not None:
        raise CaseError(f"{path} stops inside a subsystem. Is it cut short?")
    return found


def _selector(statement: Statement, keyword: str, words: Iterator[str]) -> Selector:
    if keyword not in _ONE | _RANGE:
        raise statement.error(f'"{keyword:.40}" is none of {", ".join(_ONE | _RANGE)}')
    values = [to_number(next(words, "")) for _ in range(1 if keyword in _ONE else 2)]
    if not values[0] <= values[-1]:
        needed = "a number" if keyword in _ONE else "two numbers, the lower one first"
        raise statement.error(f"{keyword} needs {needed}")
    return (_ONE | _RANGE)[keyword], values[0], values[-1]
