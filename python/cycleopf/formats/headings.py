"""Which column of a case a heading stands for, and which columns a table cannot do without."""

import re
from collections.abc import Collection, Iterable
from typing import Any

from cycleopf.files.units import unit_splits
from cycleopf.schema import DESCRIPTIONS, IDENTIFIERS, cost_degrees, input_columns

REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
# Most networks have none of these, so one is missed only beside another of its group.
_RARE = (
    {"pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max"},
    {"g_from", "b_from", "g_to", "b_to"},
)


def column_of(heading: str, known: Iterable[str]) -> tuple[str, str] | None:
    """The known column and the stated unit of a heading such as `Pd (kW)` or `RATE A`."""
    spellings = {squeezed(name): name for name in known}
    for name, unit in ((heading, ""), *unit_splits(heading)):
        if column := spellings.get(squeezed(name)):
            return column, unit
    return None


def squeezed(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.casefold())


def table_units(table: str, headings: Iterable[Any] = ()) -> dict[str, str]:
    """Each column that a table of equipment or costs may have, with its unit."""
    units = {name: column.unit for name, column in input_columns(table).items()}
    if table.endswith("cost"):
        higher = cost_degrees(m[0] for h in headings if (m := re.match(r"c\d+", squeezed(str(h)))))
        units = dict.fromkeys([*higher, "points"], "") | units
    if table == "qcost":
        units = {name: unit.replace("MW", "MVAr") for name, unit in units.items()}
    return units


def is_text_column(heading: str) -> bool:
    """Whether it only names or describes its row, and so cannot be a column of numbers renamed."""
    described = (squeezed(column) for columns in DESCRIPTIONS.values() for column in columns)
    return squeezed(heading) in ("name", *IDENTIFIERS.values(), *described, *REMARKS)


def missing_columns(table: str, given: Collection[Any], descriptive: bool = False) -> list[str]:
    """Those whose default would change a solve; with `descriptive`, all that have a default."""
    unused = set().union(*(group for group in _RARE if group.isdisjoint(given)))
    return [
        name
        for name, column in input_columns(table).items()
        if name not in given
        and not column.optional
        and (descriptive or not (column.descriptive or name in unused))
    ]
