"""The cost fields of generators and DC lines, both ways."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats.converting import cost_table
from cycleopf.formats.powermodels.source import Components, Source, is_list, number
from cycleopf.formats.uses import error_about
from cycleopf.schema import MAX_COST_DEGREE, cost_degrees


def read_costs(
    source: Source, kind: str, items: Components, unit: float, optional: bool = False
) -> pd.DataFrame | None:
    """A cost table, where one unit of the data's power is `unit` MW or MVAr."""
    given = [item["cost"] for item in items.values() if "cost" in item]
    if not given or (optional and all(isinstance(cost, list) and not cost for cost in given)):
        return None
    rows = []
    for index, item in items.items():
        excused = optional or item.get("gen_status") == 0
        try:
            rows.append(cost_row(item, unit) if "cost" in item or not excused else {})
        except ValueError as error:
            source.errors.append(error_about("gencost", f"{kind} {index}: {error}"))
            rows.append({})
    return cost_table(rows, kind)


def reactive_costs(gens: Components) -> Components:
    return {
        index: gen["qcost"] if isinstance(gen.get("qcost"), Mapping) else {}
        for index, gen in gens.items()
    }


def cost_row(item: Mapping[str, Any], unit: float) -> dict[str, Any]:
    given: Any = item.get("cost")
    if not is_list(given):
        raise ValueError("cost must be a list of numbers, since other generators have one")
    values = [value for value in map(number, given) if value is not None]
    if len(values) < len(given):
        raise ValueError("cost must hold only numbers")
    model = number(item.get("model"))
    if model not in (1, 2):
        raise ValueError("model must be 1 (piecewise linear) or 2 (polynomial)")
    count = len(values) / (2 if model == 1 else 1)
    if number(item.get("ncost", count)) != count or count % 1:
        raise ValueError(f"ncost does not match the {len(values)} values of cost")
    row: dict[str, Any] = {key: number(item.get(key)) or 0.0 for key in ("startup", "shutdown")}
    if model == 1:
        corners = zip(values[::2], values[1::2], strict=True)
        return row | {"points": tuple((power * unit, cost) for power, cost in corners)}
    if count > MAX_COST_DEGREE + 1:
        raise ValueError(f"a polynomial of a degree above {MAX_COST_DEGREE} is not supported")
    with np.errstate(all="ignore"):
        terms = np.array(values[::-1]) / unit ** np.arange(float(count))
    return row | {f"c{degree}": term for degree, term in enumerate(terms) if term}


def written_costs(table: pd.DataFrame | None, base: float) -> dict[str, dict[str, Any]]:
    if table is None:
        return {}
    degrees = cost_degrees(table.columns).values()
    costs = {}
    for index, row in zip(table.index, table.to_dict("records"), strict=True):
        if isinstance(row.get("points"), tuple | list):
            model, count = 1, len(row["points"])
            values = [value for power, cost in row["points"] for value in (power / base, cost)]
        else:
            terms = [row.get(f"c{k}", 0.0) * base**k for k in range(max(degrees), -1, -1)]
            values = list(np.trim_zeros(terms, "f"))
            model, count = 2, len(values)
        costs[str(index)] = {
            "model": model,
            "startup": float(row["startup"]),
            "shutdown": float(row["shutdown"]),
            "ncost": count,
            "cost": [float(value) for value in values],
        }
    return costs
