"""Write the column tables of docs/tables.md from the schema: python docs/make_tables.py"""

import re
from pathlib import Path

from cycleopf.schema import CHOSEN_RESULTS, INPUTS, RESULTS

PAGE = Path(__file__).with_name("tables.md")


def default_of(column):
    if column.optional:
        return "absent"
    return "required" if column.default is None else f"{column.default:g}"


def column_table(side, table):
    if side == "case":
        header = ["Column", "Unit", "Default", "Meaning"]
        rows = [[f"`{n}`", c.unit, default_of(c), c.meaning] for n, c in INPUTS[table].items()]
    else:
        header = ["Column", "Unit", "Meaning"]
        columns = RESULTS[table] | CHOSEN_RESULTS.get(table, {})
        rows = [[f"`{n}`", c.unit, c.meaning] for n, c in columns.items()]
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def filled(page):
    """The page with a fresh table under each marker such as <!-- case.bus -->."""
    marker = r"(<!-- (case|result)\.(\w+) -->\n)(\|.*\n)*"
    return re.sub(marker, lambda found: found[1] + column_table(found[2], found[3]), page)


if __name__ == "__main__":
    PAGE.write_text(filled(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
