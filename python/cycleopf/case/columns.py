"""The header of a scenario table: what each column changes in a case, and in which unit."""

import re
from collections.abc import Callable

from cycleopf.case.changes import Target
from cycleopf.case.headings import FACTORS, LENGTHS, SETTINGS, Meaning, meanings, why_unknown
from cycleopf.case.lookup import Lookup
from cycleopf.errors import raise_faults
from cycleopf.files.units import conversion, is_percent
from cycleopf.formats.headings import REMARKS
from cycleopf.formats.tables import Tables
from cycleopf.schema import input_columns


class ScenarioColumns:
    """Columns go by position. Raises one `CaseError` for all the headings that are wrong."""

    def __init__(
        self,
        case: Tables,
        header: list[str],
        place: str,
        periods: bool,
        cell_name: Callable[[int], str] = lambda _: "",
    ) -> None:
        self.lookup, self.header = Lookup(case), header
        self.targets: list[Target] = []
        self.roles: dict[int, str | int] = {}  # the field that it fills, or its place in `targets`
        self.conversions: dict[int, float] = {}  # into our unit
        self.in_percent: set[int] = set()
        self.is_utc = False
        errors, seen = [], set()
        for k, heading in enumerate(header):
            column = f"column {heading!r:.60}" + (f" in cell {at}" if (at := cell_name(k)) else "")
            if not (possible := list(meanings(heading))):
                errors += [f"{column} {why_unknown(heading, periods)}"] * bool(heading)
                continue
            try:
                (key, label, unit), row = self._found(possible)
                self._take_unit(k, key, unit)
            except ValueError as error:
                errors.append(f"{column}: {error}")
                continue
            what = "hours" if key in LENGTHS else key, row
            if what in seen and key not in REMARKS:
                errors.append(f"{column} is given twice")
            elif key in LENGTHS and not periods:
                errors.append(f"{column} is only for the periods of a schedule")
            elif label:
                self.roles[k] = len(self.targets)
                self.targets.append((SETTINGS[key], key, row))
            else:
                self.roles[k] = key
            seen.add(what)
        raise_faults(place, errors)
        self.has_times = not {"date", "time"}.isdisjoint(self.roles.values())

    @property
    def of_numbers(self) -> list[int]:
        numbers = ("load_scale", *LENGTHS)
        return [k for k, role in self.roles.items() if isinstance(role, int) or role in numbers]

    def _found(self, possible: list[Meaning]) -> tuple[Meaning, int]:
        """With its row. A label of the case comes before a unit that looks the same."""
        for meant in reversed(possible):
            if not meant.label:
                return meant, -1
            try:
                return meant, self.lookup.one(SETTINGS[meant.key], meant.label)
            except ValueError as error:
                problem = error
        raise problem

    def _take_unit(self, column: int, key: str, unit: str) -> None:
        if key in LENGTHS:
            if unit or key != "duration":
                self.conversions[column] = conversion(unit or key, "h")
        elif key in ("name", "date", "time"):
            self.is_utc |= bool(re.search("utc|gmt", unit, re.IGNORECASE))
        elif not unit or key in REMARKS:
            return
        elif key in FACTORS and is_percent(unit):
            self.in_percent.add(column)
        elif key in FACTORS or key not in SETTINGS:
            conversion(unit, "")
        else:
            ours = "MW" if key == "requirement" else input_columns(SETTINGS[key])[key].unit
            self.conversions[column] = conversion(unit, ours)
