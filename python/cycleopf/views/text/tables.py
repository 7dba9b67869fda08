"""The tables of a result, in full for `--tables`, or else only the worst rows."""

from numbers import Integral, Real
from typing import Any
from unicodedata import combining, east_asian_width

import numpy as np
import pandas as pd

from cycleopf.result.data import ResultData
from cycleopf.schema import RESULTS
from cycleopf.views.headline import printable
from cycleopf.views.records import main_tables

_TITLES = {"gen": "Generators", "bus": "Buses", "branch": "Branches", "dcline": "DC lines"}
_TWO_DECIMALS = ("MW", "MVA", "MVAr", "MWh", "degrees")
_SHOWN = 10  # of the worst rows


def format_tables(result: ResultData) -> str:
    found = main_tables(result)
    found.pop("periods", None)  # the report has them
    order = [name for name in dict.fromkeys([*_TITLES, *found]) if name in found]
    return "\n\n".join(format_table(name, found[name]) for name in order)


def format_findings(result: ResultData) -> str:
    """The worst broken limits and the worst outages, to follow a report; empty without either."""
    return "\n\n".join(filter(None, [_violations(result.violations), _outages(result.outage)]))


def _violations(table: pd.DataFrame) -> str:
    """Each row has its own unit, and so its own decimals."""
    shown = table.set_index("element")[["limit"]]
    for column in ("value", "allowed"):
        cells = zip(table[column], table["unit"], strict=True)
        shown[column] = [f"{v:z,.{4 if unit == 'p.u.' else 2}f} {unit}" for v, unit in cells]
    return _first_rows("violations", shown)


def _outages(table: pd.DataFrame) -> str:
    table = table[table["status"] != "unchecked"]
    if table.index.nlevels > 1:  # the worst of all periods, and not all of the first
        rank = table.groupby("period").cumcount()
        table = table.iloc[np.lexsort([rank, ~table["binds"], table["status"] == "ok"])]
    is_secure = table["charges"].notna().any()  # then no limit is broken
    idle = [name for name in ("shed", "charges", "binds", "broken") if not table[name].any()]
    idle += ["overload"] * (not (is_secure and table["overload"].any()))
    idle += ["vm_max", "vm_max_bus"] * bool(table["charges"].any())
    shown = table.drop(columns=["max_violation", *idle]).dropna(axis=1, how="all")
    short = {"loading_branch": "branch", "vm_min_bus": "at", "vm_max_bus": "at "}
    return _first_rows("outage", shown.rename(columns=short))


def _first_rows(name: str, table: pd.DataFrame) -> str:
    if not len(table):
        return ""
    rest = f"\nand {len(table) - _SHOWN:,} more; --tables prints them all"
    return format_table(name, table[:_SHOWN]) + rest * (len(table) > _SHOWN)


def format_table(name: str, table: pd.DataFrame) -> str:
    """A title, the headings, their units and every row."""
    flat, columns = table.reset_index(), []
    for heading, values in flat.items():
        output = RESULTS.get(name, {}).get(str(heading))
        unit, style = (output.unit if output else ""), _style(values)
        if str(heading).endswith("loading"):
            unit, style, values = "%", "z.1f", values * 100
        elif unit in _TWO_DECIMALS:
            style = "z.2f"
        styles = [style] * len(values)
        if "unit" in flat and values.dtype.kind == "f":  # each row has its own
            styles = ["z.2f" if own in _TWO_DECIMALS else "z.4f" for own in flat["unit"]]
        cells = [str(heading), unit, *map(_cell, values, styles)]
        columns.append(_aligned(cells, left=values.dtype.kind not in "iuf"))
    lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    return "\n".join([_TITLES.get(name, name.capitalize()), *filter(None, lines)])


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
