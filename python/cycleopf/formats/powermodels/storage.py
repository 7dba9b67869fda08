"""PowerModels' `storage`, with the meaning that its `solve_opf_strg` gives it."""

import math

import pandas as pd

from cycleopf.formats.powermodels.keys import STORE_POWERS
from cycleopf.formats.powermodels.source import Source, labelled, lenient_numbers
from cycleopf.formats.tables import no_storage
from cycleopf.schema import STORAGE, Defaults

_STORE: Defaults = {"storage_bus": None, "current_rating": math.inf} | {
    key: default for key, default in STORAGE.items() if key != "bus"
}


def read_storage(source: Source, buses: pd.Index) -> pd.DataFrame:
    items = source.components("storage")
    if not items:
        return no_storage()
    draft = lenient_numbers(items, _STORE)
    kept = (draft["status"] != 0) | _is_sound(draft, buses)
    items = {index: items[index] for index in draft.index[kept]}
    store = source.numbers("storage", items, _STORE)
    working = store["status"] != 0
    if source.is_pandapowers:
        source.faults += [
            f"storage {index}: a store that pandapower exported is not supported; pass the net"
            for index in store.index[working]
        ]
    source.note(
        "As in PowerModels' storage problems, a store's current_rating is not enforced",
        "storage",
        store.index[working & (store["current_rating"] < math.inf)],
    )
    store[STORE_POWERS] = source.powers(store[STORE_POWERS])
    store = store.assign(bus=store["storage_bus"], status=working.astype(int))
    return labelled(store[list(STORAGE)], items, "storage")


def _is_sound(store: pd.DataFrame, buses: pd.Index) -> pd.Series:
    """An idle store is kept only if its data could be used."""
    efficiencies = store[["charge_efficiency", "discharge_efficiency"]]
    sizes = store.filter(regex="energy|rating|^r$")
    return (
        store.notna().all(axis=1)
        & store["storage_bus"].isin(buses)
        & ((efficiencies > 0) & (efficiencies <= 1)).all(axis=1)
        & (sizes >= 0).all(axis=1)
    )
