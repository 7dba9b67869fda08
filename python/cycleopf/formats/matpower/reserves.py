"""MATPOWER's `mpc.reserves`, both ways, by the rules of its `toggle_reserves`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from cycleopf.formats.converting import note
from cycleopf.formats.matpower.layout import OWN, as_matrix, as_texts
from cycleopf.formats.tables import Tables, optional_column

FIELD, NAMES = "reserves", f"{OWN}reserve_names"
_NEEDED = ("zones", "req", "cost")
_OF_A_SOLUTION = ("R", "Rmin", "Rmax", "mu", "prc", "totalcost", "igr", "rgens", "original")
# A column of `gen` -> its field in `reserves`, and what a blank stands for.
_COLUMNS = {"reserve_max": ("qty", np.inf), "reserve_cost": ("cost", 0.0)}


def read_reserves(mpc: Mapping[str, Any], tables: Tables) -> None:
    """A field that cannot be read stops an optimum, and not a power flow."""
    try:
        members, requirement, stated = _parts(mpc[FIELD], len(tables.gen))
    except ValueError as error:
        tables.unsupported += (f"`{FIELD}` cannot be read: {error}",)
        return
    names = as_texts(mpc.get(NAMES)) or []
    if len(names) != len(members):
        names = [str(number) for number in range(1, len(members) + 1)]
    gens = [tuple(tables.gen.index[row].tolist()) for row in members]
    tables.reserve = pd.DataFrame(
        {"gens": gens, "requirement": requirement}, index=pd.Index(names, name="reserve")
    )
    for column, (field, blank) in _COLUMNS.items():
        values = stated.get(field, np.full(len(tables.gen), np.nan))
        # Our own files have the column too. It holds unless `reserves` has been edited since.
        is_own = np.isnan(values) | (values == optional_column(tables.gen, column, blank))
        if column == "reserve_max":
            values = np.fmin(values, _ten_minute_ramps(tables))
        if column in tables.gen:
            values = np.where(is_own, tables.gen.pop(column), values)
        if not np.isnan(values).all():
            tables.gen[column] = values
    unread = [f"`{key}`" for key in mpc[FIELD] if key not in (*_NEEDED, "qty", *_OF_A_SOLUTION)]
    tables.notes += tuple(note(f"These fields of `{FIELD}` are not read", unread))


def reserve_fields(tables: Tables) -> dict[str, Any]:
    """With the columns also as they are, since MATPOWER has no blanks and adds a limit."""
    gen, zones = tables.gen, tables.reserve
    struct = {
        "zones": np.array([gen.index.isin(gens) for gens in zones["gens"]], dtype=float),
        "req": zones["requirement"].to_numpy(dtype=float, copy=True),
        **{field: optional_column(gen, name, blank) for name, (field, blank) in _COLUMNS.items()},
    }
    own = {f"gen_{name}": optional_column(gen, name).reshape(-1, 1) for name in _COLUMNS}
    return own | {FIELD: struct, NAMES: [str(name) for name in zones.index]}


def reserve_notes(tables: Tables) -> list[str]:
    """Where MATPOWER would solve another problem."""
    if not len(tables.reserve):
        return []
    gen = tables.gen
    in_a_zone = gen.index.isin([label for gens in tables.reserve["gens"] for label in gens])
    is_less = _ten_minute_ramps(tables) < optional_column(gen, "reserve_max", np.inf)
    sentence = "MATPOWER also limits a reserve to ramp_10, which is below reserve_max in gen row"
    return note(sentence, np.flatnonzero(in_a_zone & is_less) + 1)


def are_of_reserves(callbacks: Any) -> bool:
    """Whether `userfcn` holds only what `toggle_reserves(mpc, 'on')` puts there."""
    if not (isinstance(callbacks, Mapping) and callbacks):
        return False
    stages = [stage for name, stage in callbacks.items() if name != "status"]
    if isinstance(status := callbacks.get("status"), Mapping):
        # A .mat file names the extensions, and a stage with one callback is a plain struct.
        is_on = list(status) == [FIELD] and as_matrix(FIELD, status[FIELD], []).any()
        return bool(is_on) and all(isinstance(stage, Mapping) for stage in stages)
    return all(isinstance(stage, list) and all(map(_is_of_pypower, stage)) for stage in stages)


def _is_of_pypower(callback: Any) -> bool:
    function = callback.get("fcn") if isinstance(callback, Mapping) else None
    return getattr(function, "__name__", "").startswith("userfcn_reserves_")


def _ten_minute_ramps(tables: Tables) -> np.ndarray:
    """NaN where there is none."""
    ramps = tables.gen["ramp_10"].to_numpy()
    return np.where(ramps == 0, np.nan, ramps)


def _parts(given: Any, generators: int) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """A mask of generators and a requirement for each zone; `cost` and `qty` for each generator."""
    if not (isinstance(given, Mapping) and all(field in given for field in _NEEDED)):
        raise ValueError("it must be one struct with zones, req and cost")
    zones, requirement = _matrix(given, "zones"), _vector(given, "req")
    if zones.shape != (len(requirement), generators):
        raise ValueError(
            f"zones is {zones.shape[0]} by {zones.shape[1]}, but needs a row for each of the"
            f" {len(requirement)} values of req and a column for each of {generators} generators"
        )
    if not np.isin(zones, (0, 1)).all():
        raise ValueError("zones must hold only 0 and 1, in a matrix that is not sparse")
    in_a_zone, stated = zones.any(axis=0), {}
    for field in filter(given.__contains__, ("cost", "qty")):
        values, stated[field] = _vector(given, field), np.full(generators, np.nan)
        if len(values) not in (generators, in_a_zone.sum()):
            raise ValueError(
                f"{field} has {len(values)} values, but needs one for each of the {generators}"
                f" generators, or for each of the {in_a_zone.sum()} that are in a zone"
            )
        stated[field][slice(None) if len(values) == generators else in_a_zone] = values
    if len(blank := np.flatnonzero(np.isnan(stated["cost"]) & in_a_zone)):
        raise ValueError(f"the cost of gen row {blank[0] + 1} is NaN")
    return zones == 1, requirement, stated


def _matrix(given: Mapping[str, Any], field: str) -> np.ndarray:
    value, errors = given[field], list[str]()
    matrix = as_matrix(field, value.toarray() if issparse(value) else value, errors)
    if errors:
        raise ValueError(errors[0].replace("`", ""))
    return matrix


def _vector(given: Mapping[str, Any], field: str) -> np.ndarray:
    if min((matrix := _matrix(given, field)).shape) > 1:
        raise ValueError(f"{field} must be one column, not {matrix.shape[0]} by {matrix.shape[1]}")
    return matrix.ravel()
