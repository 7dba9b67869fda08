"""Generators' costs, from the `.rop` file of PSS/E's optimal power flow."""

import re
from math import isclose, isinf
from pathlib import Path

from cycleopf.errors import CaseError, raise_faults
from cycleopf.files.text import read_text
from cycleopf.formats.piecewise import piecewise_problem, without_repeats
from cycleopf.formats.psse.machines import machine_name
from cycleopf.formats.psse.raw_file import RawFile, Row
from cycleopf.formats.psse.records import Layout, Line, LineError, Record, convert_each, to_number
from cycleopf.formats.psse.sections import numbered_lines, split_blocks
from cycleopf.schema import ISOLATED_BUS

_SECTIONS = (
    "bus voltage", "adjustable bus shunt", "bus load", "adjustable load table",
    "generator dispatch", "dispatch table", "generator reserve", "reactive capability",
    "adjustable reactance", "linear cost", "quadratic cost", "polynomial cost", "period reserve",
    "branch flow", "interface flow", "linear constraint", "DC line constraint",
)  # fmt: skip
_READ = ("generator dispatch", "dispatch table", "linear cost", "quadratic cost", "polynomial cost")
_DEFAULTS = {"DISP": 1.0, "FUELCOST": 1.0, "CTYP": 1.0, "STATUS": 1.0} | dict.fromkeys(
    ["DSPTBL", "CTBL", "COST", "COSTLIN", "COSTQUAD", "COSTEXP"], 0.0
)
_DISPATCH = Layout.of("BUS GENID DISP DSPTBL", _DEFAULTS)
_TABLE = Layout.of("TBL PMAX PMIN FUELCOST CTYP STATUS CTBL", _DEFAULTS)
_LINEAR = Layout.of("TBL LABEL NPAIRS", _DEFAULTS)
_POINT = Layout.of("X Y", _DEFAULTS)
_POLYNOMIAL = Layout.of("TBL LABEL COST COSTLIN COSTQUAD COSTEXP", _DEFAULTS)
# GO Challenge files leave a label with blanks unquoted.
_BARE_LABEL = re.compile(r"^([ \t]*[0-9]+[ \t]*,)[ \t]*([A-Za-z][^,'\"\n]*),", re.MULTILINE)
_SAME_LIMIT_MW = 0.01


def read_costs(raw: RawFile, raw_path: Path, machines: list[Row]) -> list[Row] | None:
    """A cost for each machine, if a `.rop` file of the same name is beside the raw file."""
    beside = (raw_path.with_suffix(suffix) for suffix in (".rop", ".ROP", ".Rop"))
    path = next((path for path in beside if path.exists()), None)
    if path is None:
        return None
    try:
        return _CostFile(raw, path).costs(machines)
    except CaseError as error:
        place = f"{path.name}, " * (str(path) not in error.faults[0])
        raw.unsupported += [f"{place}{own}".rstrip(".") for own in error.faults]
        raw.note(f"{path.name} cannot be read, so the case has no costs; see its `unsupported`")
        return None


class _CostFile:
    def __init__(self, raw: RawFile, path: Path) -> None:
        self._raw, self._path = raw, path
        self._errors: list[str] = []
        lines = list(numbered_lines(_BARE_LABEL.sub(r"\1'\2',", read_text(path))))
        blocks, closed = split_blocks(lines[1:])  # the first line is a modification code
        if _has_system_wide_data(lines, blocks[0][2]):
            del blocks[: len(blocks) > 1]
        runs = [[line for line in run if any(line.fields)] for run, _, _ in blocks]
        if not closed and runs[-1]:
            raise CaseError(f"{path} stops inside a section. Is it cut short?")
        self._sections = dict(zip(_SECTIONS, runs + [[]] * len(_SECTIONS), strict=False))
        if unread := [name for name in _SECTIONS if name not in _READ and self._sections[name]]:
            raw.note(f"{path.name} gives only costs; its other data is not used", *unread)
        self._tables = dict(self._numbered("dispatch table", _TABLE))
        self._polynomials = dict(self._numbered("polynomial cost", _POLYNOMIAL))
        self._points = dict(convert_each(self._curves(), _points, self._errors))
        raise_faults(str(path), self._errors)

    def _numbered(self, section: str, layout: Layout) -> list[tuple[int, Record]]:
        records = (Record(line, layout) for line in self._sections[section])
        return convert_each(records, lambda record: (record.whole("TBL"), record), self._errors)

    def _curves(self) -> list[tuple[Record, list[Line]]]:
        lines, at, curves = self._sections["linear cost"], 0, []
        try:
            while at < len(lines):
                head = Record(lines[at], _LINEAR)
                count = head.whole("NPAIRS")
                if not 0 <= count < len(lines) - at:
                    raise head.error(f"fewer than {count} points follow")
                curves.append((head, lines[at + 1 : at + 1 + count]))
                at += 1 + count
        except LineError as error:
            self._errors.append(str(error))
        return curves

    def costs(self, machines: list[Row]) -> list[Row] | None:
        """As in PSS/E, a machine without a dispatch table is held at its output."""
        rows = {(row["bus"], row["machine"]): k for k, row in enumerate(machines)}
        costs: dict[int, Row] = {}
        users: dict[int, str] = {}

        def add(line: Line) -> None:
            unit = Record(line, _DISPATCH)
            bus, identifier, number = unit.whole("BUS"), unit.identifier("GENID"), unit["DSPTBL"]
            if (k := rows.get((bus, identifier))) is None:
                raise unit.error(f"the raw file has no machine {identifier} at bus {bus}")
            if not number:
                return
            name = machine_name(machines[k])
            if k in costs:
                raise unit.error(f"{name} is listed twice")
            if (table := self._tables.get(unit.whole("DSPTBL"))) is None:
                raise unit.error(f"there is no dispatch table {number:g}")
            if machines[k]["status"]:
                if (user := users.setdefault(int(number), name)) != name:
                    raise unit.error(f"sharing a dispatch table with {user} is not supported")
                self._note_differences(unit, table, machines[k])
            costs[k] = self._cost(table)
            is_live = self._raw.buses[machines[k]["bus"]]["type"] != ISOLATED_BUS
            if machines[k]["status"] and is_live and (problem := _problem(costs[k], machines[k])):
                raise table.error(f"the cost of {name}: {problem}")

        convert_each(self._sections["generator dispatch"], add, self._errors)
        raise_faults(str(self._path), self._errors)
        if not costs:
            self._raw.note(f"{self._path.name} gives no machine a cost")
            return None
        for k, row in enumerate(machines):
            if k not in costs:
                row["pmin"] = row["pmax"] = row["pg"]
                if row["status"]:
                    sentence = f"Machines that have no cost in {self._path.name} are held at PG"
                    self._raw.note(sentence, machine_name(row))
        return [costs.get(k, {}) for k in range(len(machines))]

    def _cost(self, table: Record) -> Row:
        kind, number, price = (
            table.code("CTYP", range(1, 4)),
            table.whole("CTBL"),
            table["FUELCOST"],
        )
        if kind == 3:
            raise table.error("a piecewise quadratic cost (CTYP=3) is not supported")
        if number not in (self._polynomials if kind == 1 else self._points):
            raise table.error(f"there is no cost table {number} of CTYP={kind}")
        if kind == 2:
            points = tuple((power, price * fuel) for power, fuel in self._points[number])
            return {"points": points}
        curve = self._polynomials[number]
        if curve["COSTEXP"]:
            raise curve.error("an exponential cost (COSTEXP) is not supported")
        terms = {"c0": "COST", "c1": "COSTLIN", "c2": "COSTQUAD"}
        return {column: price * curve[field] for column, field in terms.items()}

    def _note_differences(self, unit: Record, table: Record, row: Row) -> None:
        """The GO Challenge, whose files these mostly are, takes all but costs from the raw file."""
        if not (unit["DISP"] and table["STATUS"]):
            self._raw.note(
                f"Machines are dispatched even where DISP or STATUS is 0 in {self._path.name}",
                machine_name(row),
            )
        for limit in ("pmin", "pmax"):
            given = table.number(limit.upper(), row[limit])
            if not isclose(given, row[limit], abs_tol=_SAME_LIMIT_MW):
                self._raw.note(
                    f"Machines keep the raw file's limits where those in {self._path.name} differ",
                    machine_name(row),
                )


def _has_system_wide_data(lines: list[tuple[Line, str]], first_end: str) -> bool:
    """From revision 34 on it comes first, unless the comment that ends that section denies it."""
    if re.search("END OF +(SYSTEM|BUS VOLT)", first_end):
        return bool(re.search("END OF +SYSTEM", first_end))
    return any(
        to_number(field) in range(34, 100) for line, _ in lines[:1] for field in line.fields[1:3]
    )


def _problem(cost: Row, machine: Row) -> str | None:
    """Why a case would refuse this cost, and with it the power flow."""
    low, high = machine["pmin"], machine["pmax"]
    if "points" not in cost:
        is_unbounded = cost["c2"] < 0 and isinf(high - low)
        return "it is not convex, so it needs PB and PT" if is_unbounded else None
    points = without_repeats(cost["points"])
    return None if len(points) == 1 and low == high == points[0][0] else piecewise_problem(points)


def _points(curve: tuple[Record, list[Line]]) -> tuple[int, list[tuple[float, float]]]:
    head, lines = curve
    points = (Record(line, _POINT) for line in lines)
    return head.whole("TBL"), [(point["X"], point["Y"]) for point in points]
