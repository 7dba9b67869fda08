"""PowerModels' storage units."""

import math

import pandas as pd

from cycleopf.formats.powermodels.keys import STORAGE_POWERS
from cycleopf.formats.powermodels.source import Source, labelled, lenient_numbers
from cycleopf.formats.tables import empty_table, numbered
from cycleopf.schema import STORAGE, Defaults

_STORAGE: Defaults = {"storage_bus": None, "current_rating": math.inf} | {
    key: default for key, default in STORAGE.items() if key != "bus"
}


def read_storage(source: Source, buses: pd.Index) -> tuple[pd.DataFrame, pd.Series]:
    """The table, with the meaning that `solve_opf_strg` gives it, and its current ratings."""
    items = source.components("storage")
    if not items:
        return empty_table("storage"), pd.Series([], dtype=float)
    draft = lenient_numbers(items, _STORAGE)
    kept = (draft["status"] != 0) | _is_sound(draft, buses)
    items = {index: items[index] for index in draft.index[kept]}
    storage = source.numbers("storage", items, _STORAGE)
    working = storage["status"] != 0
    if source.is_pandapowers:
        source.errors += [
            f"storage {index}: storage that pandapower exported is not supported; pass the net"
            for index in storage.index[working]
        ]
    storage[STORAGE_POWERS] = source.powers(storage[STORAGE_POWERS])
    storage = storage.assign(bus=storage["storage_bus"], status=working.astype(int))
    currents = numbered(storage, "storage")["current_rating"] * source.megawatts
    return labelled(storage[list(STORAGE)], items, "storage"), currents


def _is_sound(storage: pd.DataFrame, buses: pd.Index) -> pd.Series:
    """An idle storage unit is kept only if its data could be used."""
    efficiencies = storage[["charge_efficiency", "discharge_efficiency"]]
    sizes = storage.filter(regex="energy|rating|^r$")
    return (
        storage.notna().all(axis=1)
        & storage["storage_bus"].isin(buses)
        & ((efficiencies > 0) & (efficiencies <= 1)).all(axis=1)
        & (sizes >= 0).all(axis=1)
    )
