"""PSS/E's free format: a line of fields, and a record that knows their names."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeVar

Item = TypeVar("Item")
Converted = TypeVar("Converted")

# A quote inside a quoted name is doubled, or has more of the name right after it.
_FIELD = re.compile(r"""\s*+('(?:[^']|''|'(?=[^\s,/]))*+'|"[^"]*"|[^\s,/]*)\s*+(,?)""")
_NUMBER = re.compile(r"[-+]?(([0-9]++\.?[0-9]*+|\.[0-9]+)([ED][-+]?[0-9]+)?|INF)", re.IGNORECASE)


class LineError(Exception):
    """What is wrong with one line. The reader gathers these into a `CaseError`."""

    def __init__(self, number: int, problem: str) -> None:
        super().__init__(f"line {number}: {problem}")


class Line(NamedTuple):
    number: int
    fields: list[str]  # text keeps its quotes

    def field(self, position: int) -> str:
        """A field counted from zero, or "" where it is left to its default."""
        return self.fields[position] if position < len(self.fields) else ""

    @property
    def ends_section(self) -> bool:
        """A record's later lines may start with 0 too, but more numbers follow there."""
        return unquoted(self.field(0)) == "0" and not any(map(is_number, self.fields[1:]))

    @property
    def ends_file(self) -> bool:
        return self.field(0) in ("Q", "q") and not any(self.fields[1:])


class Layout(NamedTuple):
    positions: Mapping[str, int]
    defaults: Mapping[str, float]

    @staticmethod
    def of(names: str, defaults: Mapping[str, float]) -> "Layout":
        return Layout({name: position for position, name in enumerate(names.split())}, defaults)


class Record:
    """A line's fields by name. One that is blank, or that the layout lacks, has its default."""

    def __init__(self, line: Line, layout: Layout) -> None:
        self.line, self._layout = line, layout

    def __getitem__(self, name: str) -> float:
        return self.number(name, self._layout.defaults.get(name))

    def number(self, name: str, default: float | None) -> float:
        text = self._field(name)
        if not text:
            if default is None:
                raise self.error(f"{name} is missing, and has no default")
            return float(default)
        value = to_number(text)
        if not (math.isfinite(value) or value == default):
            raise self.error(f'{name} is "{text:.40}", not a finite number')
        return value

    def whole(self, name: str) -> int:
        value = self[name]
        if not (value.is_integer() and abs(value) < 2**53):
            raise self.error(f"{name} is {value:.15g}, not a whole number")
        return int(value)

    def code(self, name: str, allowed: range) -> int:
        if (value := self.whole(name)) not in allowed:
            raise self.error(f"{name}={value} is not one of {allowed[0]} to {allowed[-1]}")
        return value

    def positive(self, name: str, default: float | None = None) -> float:
        if (value := self.number(name, self._layout.defaults.get(name, default))) <= 0:
            raise self.error(f"{name} is {value:g}, but must be positive")
        return value

    def text(self, name: str) -> str:
        return unquoted(self._field(name))

    def identifier(self, name: str) -> str:
        """What tells the machines of a bus, or parallel circuits, apart."""
        return self.text(name).upper() or "1"

    def error(self, problem: str) -> LineError:
        return LineError(self.line.number, problem)

    def _field(self, name: str) -> str:
        position = self._layout.positions.get(name)
        return "" if position is None else self.line.field(position)


def split_fields(text: str) -> list[str]:
    """Fields are parted by a comma or by blanks, and a slash starts a comment."""
    fields = []
    for field, comma in _FIELD.findall(text):
        if not (field or comma):
            break
        fields.append(field)
    return fields


def is_quoted(field: str) -> bool:
    return field.startswith(("'", '"'))


def unquoted(field: str) -> str:
    if not is_quoted(field):
        return field
    return re.sub("''?", "’", field[1:].removesuffix(field[0])).strip()


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field))


def to_number(field: str) -> float:
    """NaN for what is no number. Fortran may write an exponent with D."""
    text = unquoted(field)
    return float(text.upper().replace("D", "E")) if is_number(text) else math.nan


def convert_each(
    items: Iterable[Item], convert: Callable[[Item], Converted], errors: list[str]
) -> list[Converted]:
    """Convert what can be, and add an error for each of the rest."""
    converted = []
    for item in items:
        try:
            converted.append(convert(item))
        except LineError as error:
            errors.append(str(error))
    return converted
