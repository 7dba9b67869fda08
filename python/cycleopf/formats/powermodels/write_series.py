"""The periods of a case as PowerModels' `time_series`."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import CaseError
from cycleopf.files.timestamps import TimeError, are_stamps, period_lengths
from cycleopf.formats.powermodels.keys import LIMITS, STATUS
from cycleopf.formats.tables import DURATION, Tables

_SETTING = re.compile(rf"(pd|qd|{'|'.join(LIMITS)})_(.+)")


def varying_buses(tables: Tables) -> list[int]:
    """The buses whose load the periods set, and which therefore need a load in the data."""
    headings = set() if tables.periods is None else set(tables.periods.columns)
    return [bus for bus in tables.bus.index if {f"pd_{bus}", f"qd_{bus}"} & headings]


def written_series(
    periods: pd.DataFrame, data: Mapping[str, Any], indices: Mapping[str, pd.Series]
) -> dict[str, Any]:
    """The keys to add to `data`. `indices` gives PowerModels' index for each row label."""
    keys = {kind: {str(k): str(index) for k, index in indices[kind].items()} for kind in STATUS}
    keys["load"] = {str(load["load_bus"]): key for key, load in data["load"].items()}
    series: dict[str, Any] = {"num_steps": len(periods)}
    times = periods.index if are_stamps(list(periods.index)) else periods.get("name", ())
    if not {"hours", DURATION} & set(periods.columns) and are_stamps(list(times)):
        try:
            series["time_elapsed"] = period_lengths(list(times))[0]
        except TimeError as error:
            raise CaseError(f"case.periods, period {error.row}: {error}.") from None
    # The scale comes first, since a bus's own column replaces its scaled load.
    for heading in sorted(periods.columns, key=lambda heading: heading != "load_scale"):
        cells = periods[heading]
        try:
            if heading in ("hours", DURATION):
                series["time_elapsed"] = cells.astype(float).fillna(1.0).tolist()
            elif heading == "name":
                series["name"] = cells.astype(str).tolist()
            else:
                for kind, key, field, values in _changes(str(heading), cells, data, keys):
                    fields = series.setdefault(kind, {}).setdefault(key, {})
                    fields[field] = _filled(values, fields.get(field, data[kind][key][field]))
        except (KeyError, TypeError, ValueError):
            raise CaseError(
                f"The column {heading!r} of case.periods cannot be written as a PowerModels "
                "time_series. Use plain numbers and row labels, or set case.periods to None."
            ) from None
    if series.keys() == {"num_steps", "time_elapsed"} and len(periods) == 1:
        return {"time_elapsed": series["time_elapsed"][0]}
    return {"time_series": series}


def _filled(values: pd.Series, otherwise: Any) -> list[Any]:
    return np.where(values.isna(), otherwise, values).tolist()


def _changes(
    heading: str, cells: pd.Series, data: Mapping[str, Any], keys: Mapping[str, Mapping[str, str]]
) -> Iterator[tuple[str, str, str, pd.Series]]:
    """The kind, key and field of each value that a column sets, and its series."""
    if heading == "load_scale":
        for key, load in data["load"].items():
            yield from (("load", key, p, cells.astype(float) * load[p]) for p in ("pd", "qd"))
    elif setting := _SETTING.fullmatch(heading):
        field, label = setting.groups()
        kind = "gen" if field in LIMITS else "load"
        values = cells.astype(float) / data["baseMVA"]
        far = data["unlimited"]
        yield kind, keys[kind][label], field, values.replace({math.inf: far, -math.inf: -far})
    else:
        kind = {"gen_out": "gen", "branch_out": "branch"}[heading]
        out = [re.findall(r"[^\s,\[\]()]+", str(cell)) for cell in cells.fillna("")]
        for label in dict.fromkeys(label for labels in out for label in labels):
            key, status = keys[kind][label.removesuffix(".0")], STATUS[kind]
            on = [int(label not in labels) * data[kind][key][status] for labels in out]
            yield kind, key, status, pd.Series(on)
