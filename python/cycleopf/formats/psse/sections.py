"""The sections of a PSS/E raw file.

powerio finds a section by the comment that ends the one before, and silently skips it if that
optional comment is missing. So the file is split here, and handed over with standard comments.
"""

import re
from dataclasses import dataclass

from cycleopf.errors import CaseError

REVISIONS = (32, 33, 34, 35)

# Section -> how comments name it, in the order of the file.
_SECTIONS = {
    "SYSTEM-WIDE": "SYSTEM.WIDE",
    "BUS": "BUS",
    "LOAD": "LOAD",
    "FIXED SHUNT": "FIXED",
    "GENERATOR": "GEN",
    "BRANCH": "(NON.TRANSFORMER )?BRANCH",
    "SYSTEM SWITCHING DEVICE": "(SYSTEM )?SWITCHING",
    "TRANSFORMER": "TRANSFORMER(?! IMP)",
    "AREA": "AREA",
    "TWO-TERMINAL DC": "(TWO|2).TERM",
    "VSC DC LINE": "VSC|VOLTAGE SOURCE",
    "IMPEDANCE CORRECTION": "(TRANSFORMER )?IMPEDANCE",
    "MULTI-TERMINAL DC": "MULTI.TERM",
    "MULTI-SECTION LINE": "MULTI.SECTION",
    "ZONE": "ZONE",
    "INTER-AREA TRANSFER": "INTER.?AREA",
    "OWNER": "OWNER",
    "FACTS DEVICE": "FACTS",
    "SWITCHED SHUNT": "SWITCHED",
    "GNE": "GNE",
    "INDUCTION MACHINE": "INDUCTION",
    "SUBSTATION": "SUBSTATION",
}
_SINCE_34 = ("SYSTEM-WIDE", "SYSTEM SWITCHING DEVICE")
# A quote inside a quoted name is doubled, or has more of the name right after it.
_FIELD = re.compile(r"""\s*('(?:[^']|''|'(?=[^\s,/]))*+'|"[^"]*"|[^\s,/]*)\s*(,?)""")
_TERMINATOR = re.compile(r"\s*0\s*(/.*)?")


@dataclass(frozen=True)
class Line:
    number: int
    fields: list[str]

    def field(self, position: int) -> str:
        """A field counted from zero, or "" where it is left to its default."""
        return self.fields[position] if position < len(self.fields) else ""

    def value(self, position: int, default: float) -> float:
        """A numeric field; text that is no number gives NaN."""
        try:
            return float(self.field(position) or default)
        except ValueError:
            return float("nan")


@dataclass(frozen=True)
class RawFile:
    header: Line
    revision: int
    sections: dict[str, list[Line]]

    def text(self, wanted: tuple[str, ...]) -> str:
        """The file again, with standard section comments and only the wanted records."""
        names = _section_names(self.revision)
        lines = [",".join(self.header.fields), "title", "title"]
        for name, following in zip(names, [*names[1:], None], strict=True):
            if name in wanted:
                lines += [",".join(line.fields) for line in self.sections[name]]
            lines.append(f"0 / END OF {name} DATA" + f", BEGIN {following} DATA" * bool(following))
        return "\n".join([*lines, "Q", ""])


def split_raw(text: str, place: str) -> RawFile:
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if not line.startswith("@!")]
    while lines and not lines[0][1].strip():
        del lines[0]
    header = Line(lines[0][0], _fields(lines[0][1])) if lines else Line(1, [])
    revision = _revision(header, place)
    names = _section_names(revision)
    sections: dict[str, list[Line]] = {name: [] for name in _SECTIONS}
    at, ended = 0, False
    for number, content in lines[3:]:
        fields = _fields(content)
        if ended := fields in (["Q"], ["q"]):
            break
        if _TERMINATOR.fullmatch(content):
            at = _next_section(content.upper(), names, at)
        elif fields and at < len(names):
            if names[at] == "SYSTEM-WIDE" and fields[0].isdigit():
                at += 1  # that section is optional
            sections[names[at]].append(Line(number, fields))
    if not ended and at <= names.index("SWITCHED SHUNT"):
        raise CaseError(
            f"{place} stops in its {names[at].lower()} data. Is it cut short? "
            "If not, end it with a line that holds only Q."
        )
    return RawFile(header, revision, sections)


def _revision(header: Line, place: str) -> int:
    where = f"{place}, line {header.number}"
    if header.value(0, 0) == 1:
        raise CaseError(f"{where}: IC = 1 marks changes to another case; save the whole case")
    if header.value(0, 0) != 0:
        raise CaseError(f"{where}: this is not the first line of a PSS/E raw file")
    if header.value(2, 0) not in REVISIONS:
        found = f"revision {header.field(2):.20}" if header.field(2) else "no revision"
        raise CaseError(
            f"{where}: the file states {found}; save it as PSS/E revision "
            f"{REVISIONS[0]} to {REVISIONS[-1]}"
        )
    header.fields[1] = header.field(1) or "100"
    return int(header.value(2, 0))


def _section_names(revision: int) -> list[str]:
    return [name for name in _SECTIONS if revision >= 34 or name not in _SINCE_34]


def _next_section(terminator: str, names: list[str], at: int) -> int:
    """The section that a terminator's comment announces, or else the next in order."""
    if names[min(at, len(names) - 1)] == "SUBSTATION":  # its records have terminators of their own
        return at
    for position, name in enumerate(names):
        if re.search(f"(BEGIN|START OF) +({_SECTIONS[name]})", terminator):
            return position
    return at + 1


def _fields(line: str) -> list[str]:
    """Fields are parted by a comma or by blanks, and a slash starts a comment."""
    fields = []
    for match in _FIELD.finditer(line):
        if not (match[1] or match[2]):
            break
        field = match[1]
        if field.startswith("'") and len(field) > 2:
            field = "'" + re.sub("''?", "’", field[1:-1]) + field[-1]
        fields.append(field)
    return fields
