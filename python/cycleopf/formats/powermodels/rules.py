"""Set points and operating rules, both ways. PowerModels passes over the keys that are our own."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats import operation
from cycleopf.formats.commitment import states_commitment
from cycleopf.formats.own_json import check_version, plain, sentences
from cycleopf.formats.powermodels.commitment import read_commitment
from cycleopf.formats.powermodels.source import Source, lenient_numbers
from cycleopf.formats.revisions import revised
from cycleopf.formats.tables import Tables, optional_column
from cycleopf.schema import ISOLATED_BUS, PQ_BUS, PV_BUS

_FORMAT, _VERSION = "cycleopf_format", 3  # with commitment or reserves; 2 with rules; 1 had no mark
_STAND_INS = "cycleopf_stand_ins"  # of a component: column -> [what is written, the case's own]
_ADJUSTED = {"bus": ["type", "vm", "vmin", "vmax"], "gen": ["vg"]}
_HELD = (("gen", "bus", "vg"), ("dcline", "from_bus", "vf"), ("dcline", "to_bus", "vt"))
_REGULATES = {"vg": "regulates", "vf": "regulates_from", "vt": "regulates_to"}


def for_powermodels(tables: Tables) -> Tables:
    """Its power flow holds a bus at its `vm`, and never looks at `vg`."""
    seen = operation.for_other_programs(tables)
    bus = seen.bus.copy()
    for key, end, column in _HELD:
        table = getattr(seen, key)
        is_held = (bus["type"][table[end]].to_numpy() != PQ_BUS) | (key == "dcline")
        is_held &= optional_column(table, _REGULATES[column]) != 0
        held = table[is_held & (table["status"] > 0) & (table[column] > 0)]
        held = held.drop_duplicates(end, keep="last")
        bus.loc[held[end], "vm"] = held[column].to_numpy()
    return replace(seen, bus=bus)


def add_rules(data: dict[str, Any], tables: Tables, seen: Tables) -> None:
    """`data` was written from `seen`, which stands in for `tables`."""
    for name, cells in operation.stated_columns(tables).items():
        kind, _, column = name.partition("_")
        for index, cell in cells[cells.notna() & (cells != "")].items():
            data[kind][str(index)][column] = plain(cell)
    for kind, columns in _ADJUSTED.items():
        for column in columns:
            written, own = getattr(seen, kind)[column], getattr(tables, kind)[column]
            for index in own.index[written != own]:
                # A list, since PowerModels would take a dict for components.
                cells = data[kind][str(index)].setdefault(_STAND_INS, [])
                cells.append(plain([column, written[index], own[index]]))
    data |= plain(operation.stated_fields(tables))
    if states_commitment(tables):
        data[_FORMAT] = _VERSION
    elif operation.states_rules(tables):
        data[_FORMAT] = 2
    if said := left_out(tables):
        data["cycleopf_notes"] = said


def left_out(tables: Tables) -> list[str]:
    zones = ["cycleopf reads reserve zones, which PowerModels leaves out."]
    return operation.rules_left_out(tables, "PowerModels") + zones * bool(len(tables.reserve))


def read_rules(source: Source, tables: Tables) -> None:
    data = source.data
    check_version(version := data.get(_FORMAT, 1), _VERSION, source.place)
    if version == _VERSION:  # another program's `ramp_up` may be per unit, or per minute
        read_commitment(source, tables)
    if source.is_ours:
        _put_back_stand_ins(source, tables)
    elif not source.is_pandapowers:
        _hold_buses_at_vm(source, tables)
    for kind, columns in operation.COLUMNS.items():
        items, table = source.components(kind) if columns else {}, getattr(tables, kind)
        for column in (c for c in columns if any(c in item for item in items.values())):
            cells = [item.get(column) for item in items.values()]
            table[column] = pd.Series(cells, table.index, object)
    tables.flow_rules = data.get("flow_rules", tables.flow_rules)
    tables.slack = data.get("slack", tables.slack)
    tables.unsupported = sentences(data, "unsupported", source.place)


def _put_back_stand_ins(source: Source, tables: Tables) -> None:
    """A value that has been edited since is taken as it stands."""
    for kind, columns in _ADJUSTED.items():
        table = getattr(tables, kind)
        for label, (index, item) in zip(table.index, source.components(kind).items(), strict=True):
            try:
                for column, written, own in item.get(_STAND_INS, ()):
                    if column in columns and table.at[label, column] == written:
                        table.at[label, column] = float(own)
            except (TypeError, ValueError):
                source.errors.append(f"{kind} {index}: {_STAND_INS} is damaged")


def _hold_buses_at_vm(source: Source, tables: Tables) -> None:
    """As in PowerModels, where also every bus with a generator holds its voltage."""
    before = {key: getattr(tables, key).copy() for key in ("bus", "gen", "dcline")}
    bus, gen = tables.bus, tables.gen
    vm = lenient_numbers(source.components("bus"), {"vm": None})["vm"]
    vm = vm[(vm > 0) & (bus["type"] != ISOLATED_BUS)]
    for key, end, column in _HELD:
        table = getattr(tables, key)
        held = vm.reindex(table[end]).to_numpy()
        table[column] = table[column].mask(~np.isnan(held), held)
    has_gen = bus.index.isin(gen["bus"][gen["status"] > 0])
    bus["type"] = bus["type"].mask(has_gen & bus["type"].isin([0, PQ_BUS]), PV_BUS)
    before["bus"]["type"] = before["bus"]["type"].replace(0, PQ_BUS)
    for key, table in before.items():
        tables.revisions += revised(key, table, getattr(tables, key))
