"""Tables to PowerModels network data, in per unit and radians."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats.dispatchable import keeps_power_factor
from cycleopf.formats.powermodels.commitment import add_commitment
from cycleopf.formats.powermodels.constraints import written_constraints
from cycleopf.formats.powermodels.costs import written_costs
from cycleopf.formats.powermodels.keys import (
    CAPABILITY_CURVE,
    FULL_TURN,
    GEN_POWERS,
    LINK_KEYS,
    RAMPS,
    RATINGS,
    STORAGE_POWERS,
)
from cycleopf.formats.powermodels.ranges import written_ranges
from cycleopf.formats.powermodels.rules import add_rules, for_powermodels
from cycleopf.formats.powermodels.write_series import varying_buses, written_series
from cycleopf.formats.tables import Tables
from cycleopf.schema import ISOLATED_BUS, PRICED, STORAGE

Record = dict[str, Any]

_ROW_TABLES = ("gen", "branch", "dcline", "storage")
_ENDS = ["from_bus", "to_bus", "status"]
_DC_LIMITS = ["pmin", "pmax", "qminf", "qmaxf", "qmint", "qmaxt"]


def to_powermodels(tables: Tables) -> Record:
    """The network as a PowerModels dict that strict JSON can hold; see docs/powermodels.md."""
    indices = {kind: _indices(getattr(tables, kind).index) for kind in _ROW_TABLES}
    numbered = {
        name: table.set_axis(indices[PRICED.get(name, name)].to_numpy())
        for name in (*_ROW_TABLES, *PRICED)
        if (table := getattr(tables, name)) is not None
    }
    own = replace(tables, **numbered)
    tables = for_powermodels(own)
    base = float(tables.base_mva)
    unlimited = _beyond_every_limit(tables)
    bus = tables.bus
    data = {
        "name": str(tables.name),
        "baseMVA": base,
        "per_unit": True,
        "unlimited": unlimited,
        "bus": _buses(bus),
        "load": _at_buses(bus, ["pd", "qd"], "load_bus", base, varying_buses(tables)),
        "shunt": _at_buses(bus, ["gs", "bs"], "shunt_bus", base),
        "gen": _generators(tables, unlimited),
        "branch": _branches(tables.branch, base),
        "dcline": _dclines(tables, unlimited),
        "storage": _storage(tables.storage, base, unlimited),
        "switch": {},
    }
    add_rules(data, own, tables)
    add_commitment(data, own, indices["gen"].to_dict())
    if len(tables.storage):
        data["time_elapsed"] = 1.0
    if tables.flow_limit != "apparent":
        data["flow_limit"] = tables.flow_limit
    if len(tables.constraint):
        data["constraint"] = written_constraints(tables.constraint, indices)
    if tables.periods is not None:
        data |= written_series(tables.periods, data, indices)
    return data


def _indices(labels: pd.Index) -> pd.Series:
    """Rows keep their labels where PowerModels can use them, and else count from 1."""
    usable = labels.dtype.kind in "iu" and labels.is_unique and (labels >= 0).all()
    return pd.Series(labels if usable else range(1, len(labels) + 1), index=labels, dtype=int)


def _beyond_every_limit(tables: Tables) -> float:
    """A stand-in for infinity, which neither JSON nor PowerModels' variables can hold.

    It is kept as small as is safe, since a huge bound harms a solver's scaling.
    """
    demand = tables.bus[["pd", "qd", "gs", "bs"]].abs().to_numpy(float).sum()
    powers = np.r_[
        demand,
        tables.gen[GEN_POWERS + RAMPS].to_numpy(float).ravel(),
        tables.dcline[_DC_LIMITS].to_numpy(float).ravel(),
        tables.storage[STORAGE_POWERS].to_numpy(float).ravel(),
    ]
    sizes = np.abs(np.r_[powers / tables.base_mva, 10.0])
    return 10.0 ** min(math.ceil(math.log10(sizes[np.isfinite(sizes)].max())) + 1, 308)


def _keyed(kind: str, values: pd.DataFrame, source: pd.DataFrame) -> dict[str, Record]:
    """Records keyed by their index. A value that is not finite leaves its key out."""
    values = values.replace([np.inf, -np.inf], np.nan)
    if "name" in source:
        values["name"] = source["name"].map(str, na_action="ignore")
    return {
        str(index): {"index": index, "source_id": [kind, index]}
        | {key: value for key, value in record.items() if not pd.isna(value)}
        for index, record in zip(map(int, values.index), values.to_dict("records"), strict=True)
    }


def _buses(bus: pd.DataFrame) -> dict[str, Record]:
    values = bus[["vm", "vmin", "vmax", "base_kv"]].assign(
        va=np.radians(bus["va"]), bus_i=bus.index, bus_type=bus["type"]
    )
    values = values.join(bus[["area", "zone"]]).assign(**written_ranges(bus, ["bs"]))
    return _keyed("bus", values, bus)


def _at_buses(
    bus: pd.DataFrame, columns: list[str], key: str, base: float, also: Collection[int] = ()
) -> dict[str, Record]:
    present = bus[(bus[columns] != 0).any(axis=1) | bus.index.isin(also)]
    values = (present[columns] / base).assign(
        **{key: present.index}, status=(present["type"] != ISOLATED_BUS).astype(int)
    )
    return {
        str(index): {"index": index, "source_id": ["bus", record[key]]} | record
        for index, record in enumerate(values.to_dict("records"), start=1)
    }


def _generators(tables: Tables, unlimited: float) -> dict[str, Record]:
    gen, base = tables.gen, tables.base_mva
    values = _per_unit(gen[GEN_POWERS + RAMPS], base, unlimited)
    values = values.join(gen[["vg", "mbase", "apf", *CAPABILITY_CURVE]])
    values = values.assign(gen_bus=gen["bus"], gen_status=gen["status"])
    records = _keyed("gen", values.join(gen.filter(["participation"])), gen)
    for index in gen.index[keeps_power_factor(gen)]:
        records[str(index)]["constant_power_factor"] = True
    for index, cost in written_costs(tables.gencost, base).items():
        records[index] |= cost
    for index, cost in written_costs(tables.qcost, 1.0).items():
        records[index]["qcost"] = cost
    return records


def _branches(branch: pd.DataFrame, base: float) -> dict[str, Record]:
    values = branch[["r", "x", "g_from", "b_from", "g_to", "b_to", "tap"]].copy()
    for end in ("b_from", "b_to"):
        values[end] += branch["b"] / 2
    values["shift"] = np.radians(branch["shift"])
    for limit in ("angmin", "angmax"):
        values[limit] = np.radians(branch[limit]).clip(-FULL_TURN, FULL_TURN)
    values = values.join(branch[RATINGS] / base).join(branch[_ENDS]).rename(columns=LINK_KEYS)
    values["transformer"] = (branch["tap"] != 1) | (branch["shift"] != 0)
    return _keyed("branch", values.assign(**written_ranges(branch, ["tap", "shift"])), branch)


def _dclines(tables: Tables, unlimited: float) -> dict[str, Record]:
    line, base = tables.dcline, tables.base_mva
    pu = _per_unit(line[["pf", "pt", "qf", "qt", *_DC_LIMITS, "loss0"]], base, unlimited)
    delivered = 1 - line["loss1"]
    to_end = [pu["loss0"] - delivered * pu[limit] for limit in ("pmin", "pmax")]
    # The to-end limits only repeat the from-end ones. They are left slightly wider, because
    # PowerModels discards the fixed loss of a line whose range has no width.
    margin = 1e-6
    # PowerModels counts all four flows into the line; our pt, qf and qt go into the buses.
    values = pd.DataFrame(
        {
            "pf": pu["pf"], "pt": -pu["pt"], "qf": -pu["qf"], "qt": -pu["qt"],
            "pminf": pu["pmin"], "pmaxf": pu["pmax"],
            "pmint": np.minimum(*to_end) - margin, "pmaxt": np.maximum(*to_end) + margin,
            "qminf": -pu["qmaxf"], "qmaxf": -pu["qminf"],
            "qmint": -pu["qmaxt"], "qmaxt": -pu["qmint"],
            "loss0": pu["loss0"], "loss1": line["loss1"], "vf": line["vf"], "vt": line["vt"],
        },
        dtype=float,
    )  # fmt: skip
    values = values.join(line[_ENDS].rename(columns=LINK_KEYS))
    costs = written_costs(tables.dclinecost, base)
    return {
        index: record | costs.get(index, {"model": 2, "ncost": 0, "cost": []})
        for index, record in _keyed("dcline", values, line).items()
    }


def _storage(storage: pd.DataFrame, base: float, unlimited: float) -> dict[str, Record]:
    values = storage[list(STORAGE)].rename(columns={"bus": "storage_bus"})
    values[STORAGE_POWERS] = _per_unit(values[STORAGE_POWERS], base, unlimited)
    return _keyed("storage", values, storage)


def _per_unit(powers: pd.DataFrame, base: float, unlimited: float) -> pd.DataFrame:
    return (powers / base).clip(-unlimited, unlimited)
