"""The user's constraints under our own key `constraint`, which PowerModels passes over.

It holds a list, since PowerModels takes every dict at the top for a table of components.
"""

from collections.abc import Mapping
from math import isfinite
from typing import Any

import pandas as pd

from cycleopf.formats.powermodels.source import Source, index_of, row_labels
from cycleopf.formats.tables import Tables, empty_table
from cycleopf.schema import QUANTITIES


def read_constraints(source: Source, tables: Tables) -> pd.DataFrame:
    """The table under our row labels. The checks of a case judge its numbers."""
    given = source.data.get("constraint")
    if not given:
        return empty_table("constraint")
    labels = {kind: row_labels(getattr(tables, kind)) for kind in set(QUANTITIES.values())}
    names, rows = [], []
    for position, item in enumerate(given if isinstance(given, list) else [{}], start=1):
        try:
            terms = {
                (quantity, labels[QUANTITIES[quantity]][index_of(index) or index]): weight
                for quantity, index, weight in item["terms"]
            }
            if len(terms) < len(item["terms"]) or not isinstance(item["name"], str | int):
                raise ValueError
        except (TypeError, ValueError, KeyError):
            source.errors.append(
                f"constraint {position} needs a name, and terms that are distinct "
                "[quantity, index, weight] of components in the data"
            )
            continue
        names.append(item["name"])
        rows.append({"terms": terms} | {key: item.get(key) for key in ("lower", "upper", "total")})
    return pd.DataFrame(rows, index=pd.Index(names, name="constraint"), dtype=object)


def written_constraints(
    constraint: pd.DataFrame, indices: Mapping[str, pd.Series]
) -> list[dict[str, Any]]:
    """`indices` gives PowerModels' index for each row label of each table."""
    return [
        {
            "name": name if isinstance(name, int) else str(name),
            "terms": [
                [quantity, int(indices[QUANTITIES[quantity]].loc[label]), weight]
                for (quantity, label), weight in row["terms"].items()
            ],
            **{limit: row[limit] for limit in ("lower", "upper") if isfinite(row[limit])},
            "total": row["total"],
        }
        for name, row in zip(constraint.index.tolist(), constraint.to_dict("records"), strict=True)
    ]
