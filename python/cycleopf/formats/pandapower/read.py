"""A pandapower net to tables. docs/pandapower.md says where they depart from `runopp`."""

from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats.operation import for_other_programs
from cycleopf.formats.pandapower.branches import branch_names, branch_table, turned_rows
from cycleopf.formats.pandapower.buses import bus_table
from cycleopf.formats.pandapower.circuits import with_ratings, with_single_circuits
from cycleopf.formats.pandapower.converter import Conversion, convert, pandapower_errors
from cycleopf.formats.pandapower.costs import read_costs
from cycleopf.formats.pandapower.elements import column, flag
from cycleopf.formats.pandapower.omissions import omissions
from cycleopf.formats.pandapower.operation import is_distributed, load_shares, unit_rules
from cycleopf.formats.pandapower.origin import NetOrigin
from cycleopf.formats.pandapower.shunts import shunt_ranges, switched_shunts
from cycleopf.formats.pandapower.taps import tap_changers, tap_ranges
from cycleopf.formats.pandapower.units import storage_table, unit_table
from cycleopf.formats.revisions import revised
from cycleopf.formats.tables import Tables, numbered
from cycleopf.schema import DCLINE, LOAD_SHARES

_WITH_SET_POINTS = (
    "ext_grid", "gen", "sgen", "load", "storage", "dcline", "trafo", "trafo3w", "shunt",
    "motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen",
)  # fmt: skip
_MAPPED_COLUMNS = {
    "bus": ["pd", "qd", "gs", "bs", *LOAD_SHARES],
    "gen": ["bus"],
    "storage": ["bus"],
    "branch": ["from_bus", "to_bus"],
    "dcline": ["from_bus", "to_bus"],
}


def is_pandapower(obj: Any) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(obj).__mro__)


def from_pandapower(net: Any, name: str | None = None, path: str | None = None) -> Tables:
    name = name or str(net.get("name") or "pandapower net")
    with pandapower_errors(path or name):
        return _tables(convert(net, path or name), name, path)


def _tables(conversion: Conversion, name: str, path: str | None) -> Tables:
    net, ppc, numbers = conversion.net, conversion.ppc, conversion.numbers
    bus = bus_table(conversion)
    unit = unit_table(conversion, bus)
    storage = storage_table(conversion, unit)
    gen = unit.drop(index=storage.index)
    gen = gen.assign(**unit_rules(conversion, gen, bus))
    gencost, qcost, dclinecost = read_costs(conversion, gen)

    branch = branch_table(conversion, ppc["branch"])
    changers, shunts = tap_changers(conversion, branch), switched_shunts(conversion)
    branch = branch.assign(name=list(branch_names(net)), **tap_ranges(changers))
    whole = _without_loops(branch, bus, ppc["baseMVA"])
    branch = with_single_circuits(conversion, with_ratings(conversion, whole))
    tables = Tables(
        name,
        float(ppc["baseMVA"]),
        bus.assign(**shunt_ranges(shunts, bus["bs"]), **load_shares(conversion, bus)),
        numbered(gen.drop(columns=["kind", "element"]), "gen"),
        numbered(branch, "branch"),
        gencost,
        qcost,
        _dclines(conversion),
        dclinecost,
        path,
        flow_limit="current",
        storage=numbered(storage, "storage"),
        flow_rules="pandapower",
        slack="distributed" if is_distributed(conversion) else "single",
        reader_errors=tuple(conversion.errors),
    )
    # Earlier releases made limits of fixed set points, and had one branch for parallel circuits.
    pinned = tables.bus.assign(**for_other_programs(tables).bus[["vmin", "vmax"]])
    tables.revisions = revised("bus", pinned, tables.bus)
    tables.revisions += revised("branch", numbered(whole, "branch"), tables.branch)
    tables.notes = (*omissions(conversion, tables), *conversion.notes)
    tables.origin = NetOrigin(
        net,
        ppc,
        bus=pd.Series(np.flatnonzero(numbers >= 0), index=numbers[numbers >= 0]),
        gen=pd.Series(gen.index, index=tables.gen.index),
        storage=pd.Series(storage.index, index=tables.storage.index),
        branch=pd.Series(branch.index, index=tables.branch.index),
        turned=tables.branch.index[branch.index.isin(turned_rows(net))],
        tap_changers=changers,
        shunts=shunts,
        inputs={kind: conversion.original[kind].copy() for kind in _WITH_SET_POINTS},
        as_read={
            kind: getattr(tables, kind).reindex(columns=columns, fill_value=0.0)
            for kind, columns in _MAPPED_COLUMNS.items()
        },
    )
    return tables


def _without_loops(branch: pd.DataFrame, bus: pd.DataFrame, base: float) -> pd.DataFrame:
    """Closed switches can join both ends of a line, which leaves its charging as a shunt."""
    loop = (branch["from_bus"] == branch["to_bus"]) & (branch["tap"] == 1) & (branch["shift"] == 0)
    for line in branch[loop & (branch["status"] > 0)].itertuples():
        bus.loc[line.from_bus, "gs"] += (line.g_from + line.g_to) * base
        bus.loc[line.from_bus, "bs"] += (line.b + line.b_to) * base
    return branch[~loop]


def _dclines(conversion: Conversion) -> pd.DataFrame:
    """As in `runopp`, power flows one way, and sent = received × (1 + share) + fixed loss."""
    line = conversion.original.dcline
    share, fixed = column(line, "loss_percent", 0.0) / 100, column(line, "loss_mw", 0.0)
    most, forward = column(line, "max_p_mw", np.inf), line["p_mw"] > 0
    sent = column(line, "p_mw", 0.0).abs()
    received = (sent - fixed) / (1 + share)
    table = pd.DataFrame(DCLINE, index=line.index).assign(
        from_bus=conversion.bus_numbers(line["from_bus"]),
        to_bus=conversion.bus_numbers(line["to_bus"]),
        status=flag(line, "in_service", True).astype(np.int64),
        pf=sent.where(forward, 0.0 - received),
        pt=received.where(forward, 0.0 - sent),
        vf=column(line, "vm_from_pu", 1.0),
        vt=column(line, "vm_to_pu", 1.0),
        pmin=fixed.where(forward, (fixed - most) / (1 + share)),
        pmax=most.where(forward, 0.0),
        qminf=column(line, "min_q_from_mvar", -np.inf),
        qmaxf=column(line, "max_q_from_mvar", np.inf),
        qmint=column(line, "min_q_to_mvar", -np.inf),
        qmaxt=column(line, "max_q_to_mvar", np.inf),
        loss0=(fixed / (1 + share)).where(forward, fixed),
        loss1=(share / (1 + share)).where(forward, -share),
    )
    return numbered(table, "dcline")
