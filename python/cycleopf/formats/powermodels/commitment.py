"""Unit commitment and reserves under keys of our own, which PowerModels passes over.

The zones are a list, since PowerModels takes every dict at the top for a table of components.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cycleopf.formats.commitment import commitment_columns, spelt, unspelt
from cycleopf.formats.own_json import plain
from cycleopf.formats.powermodels.source import Source, index_of, row_labels
from cycleopf.formats.tables import Tables
from cycleopf.formats.uses import error_about
from cycleopf.schema import COMMITMENT_COLUMNS


def add_commitment(data: dict[str, Any], tables: Tables, index: Mapping[Any, int]) -> None:
    """`index` gives PowerModels' index for each row label of `gen`."""
    for column, cells in commitment_columns(tables).items():
        for record, cell in zip(data["gen"].values(), cells.tolist(), strict=True):
            record |= {} if pd.isna(cell) else {column: plain(spelt(cell))}
    zones = tables.reserve[["gens", "requirement"]].itertuples()
    if len(tables.reserve):
        data["reserve"] = [
            {"name": plain(name), "gens": [index[label] for label in gens], "requirement": need}
            for name, gens, need in zones
        ]


def read_commitment(source: Source, tables: Tables) -> None:
    """The checks of a case judge the numbers."""
    items = source.components("gen").values()
    for column in (c for c in COMMITMENT_COLUMNS if any(c in item for item in items)):
        cells = [unspelt(item.get(column)) for item in items]
        tables.gen[column] = pd.Series(cells, tables.gen.index, object)
    if not (zones := source.data.get("reserve")):
        return
    labels = row_labels(tables.gen)
    try:
        gens = [tuple(labels[index_of(k) or k] for k in zone["gens"]) for zone in zones]
        columns = {"gens": gens, "requirement": [zone["requirement"] for zone in zones]}
        tables.reserve = pd.DataFrame(columns, index=[str(zone["name"]) for zone in zones])
    except (TypeError, KeyError):
        problem = "reserve must list zones with a name, a requirement and gens that are in the data"
        source.errors.append(error_about("reserve", problem))
