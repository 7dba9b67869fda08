"""The worst broken limits and the worst outages, to follow a report."""

import pandas as pd

from cycleopf.result.data import ResultData
from cycleopf.views.text.tables import format_table

_SHOWN = 10


def format_findings(result: ResultData) -> str:
    """Empty if the result has neither."""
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
