"""The working part of a case, as a `Network` of one state."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.case.service import label_islands
from cycleopf.errors import CaseError
from cycleopf.formats.tables import optional_column
from cycleopf.network.conventions import NEGLIGIBLE_IMPEDANCE, needs_its_impedance, unwound_shifts
from cycleopf.network.injections import Injections, build_injections
from cycleopf.network.network import Branches, Buses, Network
from cycleopf.schema import (
    BUS_REFERENCES,
    FLOW_LIMITS,
    ISOLATED_BUS,
    LOAD_SHARES,
    REFERENCE_BUS,
    defaults,
)

Columns = Mapping[str, np.ndarray]


def number_columns(table: pd.DataFrame, names: list[str]) -> dict[str, np.ndarray]:
    """Columns of a checked table as floats; all at once is much quicker than one by one."""
    if not len(table):
        return dict.fromkeys(names, np.zeros(0))
    if table.columns.tolist() != names:
        table = table[names]
    return dict(zip(names, table.to_numpy(dtype=float).T, strict=True))


def build_network(case: Case, flow_limit: str | None = None) -> Network:
    bus, gen, branch, dcline, storage = (
        number_columns(getattr(case, name), list(defaults(name)))
        for name in ("bus", "gen", "branch", "dcline", "storage")
    )
    number = case.bus.index.to_numpy()
    live = bus["type"] != ISOLATED_BUS
    for table in (gen, branch, dcline, storage):
        table["on"] = table["status"] > 0
        for end in table.keys() & BUS_REFERENCES:
            table[end] = _positions(number, table[end].astype(np.int64))
            table["on"] &= live[table[end]]

    # An island that has neither a source nor a load is left out.
    on = branch["on"]
    island = label_islands(len(number), branch["from_bus"][on], branch["to_bus"][on])
    active = live & ((bus["pd"] != 0) | (bus["qd"] != 0))
    for table in (gen, dcline, storage):
        for end in table.keys() & BUS_REFERENCES:
            active[table[end][table["on"]]] = True
    if not active.any():
        raise CaseError(
            f"{case.name} has no generator and no load in service, so there is nothing to solve."
        )
    is_kept = np.bincount(island, active) > 0
    energised = is_kept[island]
    bus["on"], branch["on"] = energised, on & energised[branch["from_bus"]]
    bus |= {"number": number, "island": (is_kept.cumsum() - 1)[island]}
    bus |= {name: optional_column(case.bus, name, 0.0) for name in LOAD_SHARES}

    position = energised.cumsum(dtype=np.int64) - 1
    bus, gen, branch, dcline = (_working(table, position) for table in (bus, gen, branch, dcline))
    unit = build_injections(gen, dcline, case.base_mva)
    flow_limit = flow_limit or case.flow_limit
    buses, branches = _buses(bus, unit, case.base_mva), _branches(case, branch, flow_limit)
    return Network(case.base_mva, buses, branches, unit, flow_limit)


def _positions(numbers: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted bus number is among `numbers`. A table is much quicker than a search."""
    if not len(wanted):
        return wanted
    if not 0 <= numbers.min() <= numbers.max() < 100 * len(numbers):
        order = numbers.argsort()
        return order[numbers[order].searchsorted(wanted)]
    position = np.empty(numbers.max() + 1, dtype=np.int64)
    position[numbers] = np.arange(len(numbers))
    return position[wanted]


def _working(table: Columns, position: np.ndarray) -> dict[str, np.ndarray]:
    """The rows in service, with their `row` and with the positions of their buses."""
    rows = table["on"].nonzero()[0]
    is_whole = len(rows) == len(table["on"])
    kept = dict(table) if is_whole else {name: column[rows] for name, column in table.items()}
    return kept | {end: position[kept[end]] for end in kept.keys() & BUS_REFERENCES} | {"row": rows}


def _flow_limits(branch: pd.DataFrame, usual: str) -> np.ndarray:
    kinds = np.full(len(branch), FLOW_LIMITS.index(usual))
    if "flow_limit" in branch.columns:
        own = pd.Index(FLOW_LIMITS).get_indexer(pd.Index(branch["flow_limit"], dtype=object))
        kinds = np.where(own < 0, kinds, own)
    return kinds


def _branches(case: Case, table: Columns, flow_limit: str) -> Branches:
    from_bus, to_bus = table["from_bus"], table["to_bus"]
    z, rating = table["r"] + 1j * table["x"], table["rate_a"] / case.base_mva
    if (refused := needs_its_impedance(from_bus, to_bus, z, rating)).any():
        labels = ", ".join(map(str, case.branch.index[table["row"][refused]][:10]))
        raise CaseError(
            f"{case.name}: branch rows {labels} have {NEGLIGIBLE_IMPEDANCE:g} p.u. or less of "
            "impedance in a mesh of rated branches that all have almost none, so their flows "
            "cannot be resolved. Raise those impedances, set them to 0, or remove the ratings."
        )
    angmin, angmax, given = np.radians([table["angmin"], table["angmax"], table["shift"]])
    tap, shift = table["tap"].copy(), unwound_shifts(from_bus, to_bus, given, angmin, angmax)
    return Branches(
        row=table["row"],
        from_bus=from_bus,
        to_bus=to_bus,
        z=np.where(np.abs(z) <= NEGLIGIBLE_IMPEDANCE, 0, z),
        y_from=table["g_from"] + 1j * (table["b"] / 2 + table["b_from"]),
        y_to=table["g_to"] + 1j * (table["b"] / 2 + table["b_to"]),
        tap=tap,
        shift=shift,
        turns=shift - given,
        tap_range=np.array([tap, tap]),
        shift_range=np.array([shift, shift]),
        rating=rating,
        flow_limit=_flow_limits(case.branch, flow_limit)[table["row"]],
        angmin=angmin,
        angmax=angmax,
    )


def _buses(table: Columns, unit: Injections, base_mva: float) -> Buses:
    fixed = with_references(table["type"] == REFERENCE_BUS, table["island"], unit)
    p, q = table["pd"] / base_mva, table["qd"] / base_mva
    return Buses(
        row=table["row"],
        state=np.zeros_like(table["row"]),
        number=table["number"],
        load=(table["pd"] + 1j * table["qd"]) / base_mva,
        current_load=p * table["p_current"] + 1j * q * table["q_current"],
        impedance_load=p * table["p_impedance"] + 1j * q * table["q_impedance"],
        shunt=(table["gs"] + 1j * table["bs"]) / base_mva,
        vmin=np.maximum(table["vmin"], 0.0),
        vmax=table["vmax"].copy(),
        island=table["island"],
        reference=fixed.nonzero()[0],
        reference_angle=np.radians(table["va"][fixed]),
    )


def with_references(fixed: np.ndarray, island: np.ndarray, unit: Injections) -> np.ndarray:
    """The mask of reference buses. An island without one takes the bus that can generate most."""
    if np.bincount(island, fixed).all():
        return fixed
    capacity = np.bincount(unit.bus, unit.pmax, len(fixed))
    order, fixed = np.lexsort((-capacity, ~fixed)), fixed.copy()
    fixed[order[np.unique(island[order], return_index=True)[1]]] = True
    return fixed
