"""A net from the workbook that `pandapower.to_excel` writes.

pandapower's own reader imports the classes that cells name, so the sheets are given the form of its
JSON file, which is decoded as plain data.
"""

import json
import re
from collections.abc import Mapping
from typing import Any

from cycleopf.errors import CaseError
from cycleopf.files.workbook import Worksheet
from cycleopf.formats.pandapower.converter import pandapower_errors
from cycleopf.formats.pandapower.json_file import decode_net

_NOT_NEEDED = ("_std_types", "_profiles", "_geodata")
_OF_JSON = ("object", "q_max_characteristic", "q_min_characteristic")
_BRACKETS = str.maketrans("()", "[]")
_INFINITIES = {"inf": float("inf"), "-inf": float("-inf")}


def net_of_sheets(sheets: Mapping[str, Worksheet], place: str) -> Any:
    with pandapower_errors(place):
        records = {
            title: _records(sheet)
            for title, sheet in sheets.items()
            if sheet.rows and not (title.endswith(_NOT_NEEDED) or title.startswith("res_"))
        }
        types: dict[str, dict[str, str]] = {}
        for row in records.pop("dtypes", {}).values():
            types.setdefault(row["element"], {})[row["column"]] = row["dtype"]
        content, options = (
            next(iter(records.pop(title, {}).values()), {})
            for title in ("parameters", "user_pf_options")
        )
        for title, rows in records.items():
            if rows:
                content[title] = _saved_table(rows, types.get(title, {}))
    return decode_net({"_object": content | {"user_pf_options": options}}, place)


def _records(sheet: Worksheet) -> dict[Any, dict[str, Any]]:
    """By the index, which is the first column."""
    sheet.check_calculated()
    (_, header), *rows = sheet.rows
    headings = {k: str(heading) for k, heading in enumerate(header) if k and heading != ""}
    records = {}
    for number, cells in rows:
        if cells[0] == "" or cells[0] in records:
            raise CaseError(f"{sheet.place}, row {number}: it needs an index of its own.")
        records[cells[0]] = {
            heading: _cell(heading, cells[k] if k < len(cells) else "")
            for k, heading in headings.items()
        }
    return records


def _cell(heading: str, cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    if cell and heading == "points":  # as Python prints them
        return json.loads(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", cell).translate(_BRACKETS))
    if cell and heading in _OF_JSON:
        return json.loads(cell)
    return _INFINITIES.get(cell, cell or None)


def _saved_table(rows: Mapping[Any, Mapping[str, Any]], types: Mapping[str, str]) -> dict[str, Any]:
    data = [list(row.values()) for row in rows.values()]
    parts = {"columns": list(next(iter(rows.values()))), "index": list(rows), "data": data}
    return {"_class": "DataFrame", "_object": json.dumps(parts, default=str), "dtype": types}
