"""Tables as text: those of a result in full for `--tables`, or only their first rows."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any
from unicodedata import combining, east_asian_width

import numpy as np
import pandas as pd

from cycleopf.result.data import ResultData
from cycleopf.schema import RESULTS
from cycleopf.views.headline import printable
from cycleopf.views.records import main_tables
from cycleopf.views.text.layout import ALL_ROWS

_TITLES = {"gen": "Generators", "bus": "Buses", "branch": "Branches", "dcline": "DC lines"}
_TITLES |= {"violations": "Violations", "outage": "Outages"}
_POWERS = ("MW", "MVA", "MVAr", "MWh")
_TWO_DECIMALS = (*_POWERS, "kW", "kVAr", "degrees")
_TRACE = 1e-4  # a column of less is the solver's noise, which kW would only magnify
_SHOWN = 10  # of the worst rows


def format_tables(result: ResultData) -> str:
    found = main_tables(result)
    found.pop("periods", None)  # the report has them
    order = [name for name in dict.fromkeys([*_TITLES, *found]) if name in found]
    return "\n\n".join(format_table(name, found[name]) for name in order)


def first_rows(
    name: str, table: pd.DataFrame, own_units: Mapping[str, str] = {}, rest: str = ALL_ROWS
) -> str:
    """`rest` says where the other rows are. Empty for an empty table."""
    if not len(table):
        return ""
    more = f"\nand {len(table) - _SHOWN:,} more; {rest}" * (len(table) > _SHOWN)
    return format_table(name, table[:_SHOWN], own_units) + more


def format_table(
    name: str, table: pd.DataFrame, own_units: Mapping[str, str] = {}, title: str = ""
) -> str:
    """A title, the headings, their units and every row. `own_units` go before the schema's."""
    flat, columns = table.reset_index(), []
    for heading, values in flat.items():
        output = RESULTS.get(name, {}).get(str(heading))
        unit, style = own_units.get(str(heading), output.unit if output else ""), _style(values)
        if str(heading).removesuffix("_after").endswith("loading"):
            unit, style, values = "%", "z.1f", values * 100
        elif unit in _POWERS and values.dtype.kind == "f" and _TRACE < values.abs().max() < 1:
            unit, style, values = f"k{unit[1:]}", "z.2f", values * 1e3
        elif unit in _TWO_DECIMALS:
            style = "z.2f"
        elif unit == "h":
            style = "g"
        styles = [style] * len(values)
        if "unit" in flat and values.dtype.kind == "f":  # each row has its own
            styles = ["z.2f" if own in _TWO_DECIMALS else "z.4f" for own in flat["unit"]]
        cells = [str(heading), unit, *map(_cell, values, styles)]
        columns.append(_aligned(cells, left=values.dtype.kind not in "iuf"))
    lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    return "\n".join([title or _TITLES.get(name, name.capitalize()), *filter(None, lines)])


def _style(values: pd.Series) -> str:
    """Small numbers, such as voltages and taps, get more decimals."""
    return "z.2f" if values.dtype.kind == "f" and (values.abs() >= 10).any() else "z.4f"


def _cell(value: Any, style: str) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return printable(" ".join(map(str, value)))
    if pd.isna(value):
        return "-"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    is_float = isinstance(value, Real) and not isinstance(value, Integral)
    return format(value, style) if is_float else printable(str(value))


def _aligned(cells: list[str], left: bool) -> list[str]:
    widths = [len(cell) if cell.isascii() else _width(cell) for cell in cells]
    widest = max(widths)
    pads = (" " * (widest - width) for width in widths)
    return [cell + pad if left else pad + cell for cell, pad in zip(cells, pads, strict=True)]


def _width(text: str) -> int:
    return sum(1 + (east_asian_width(letter) in "WF") for letter in text if not combining(letter))
