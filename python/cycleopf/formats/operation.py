"""The operating rules that a case states beyond MATPOWER's, and how other programs can follow them.

A file that holds any of them has a later format version, since earlier releases pass them over.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from cycleopf.formats.commitment import unread_by_others
from cycleopf.formats.regulation import regulated_positions
from cycleopf.formats.tables import Tables, optional_column
from cycleopf.formats.uses import USES
from cycleopf.schema import (
    COMMITMENT_COLUMNS,
    CONTROLS,
    INPUTS,
    ISOLATED_BUS,
    LOAD_SHARES,
    PQ_BUS,
    PV_BUS,
    REFERENCE_BUS,
)

T = TypeVar("T", bound=Tables)

_OF_EARLIER_RELEASES = {"participation", *(name for kind in CONTROLS for name in USES[kind])}
_NO_RULES = {*_OF_EARLIER_RELEASES, *COMMITMENT_COLUMNS}
COLUMNS = {
    table: [name for name in columns if columns[name].optional and name not in _NO_RULES]
    for table, columns in INPUTS.items()
    if table != "cost"
}
DEFAULTS: dict[str, Any] = {"flow_rules": "matpower", "slack": "single", "unsupported": ()}
_SOLVED_WITHIN = 1e-3  # p.u., between a stored voltage and its set point


def stated_fields(tables: Tables) -> dict[str, Any]:
    return {name: value for name in DEFAULTS if (value := getattr(tables, name)) != DEFAULTS[name]}


def stated_columns(tables: Tables) -> dict[str, pd.Series]:
    """Those that are not blank throughout, under names such as `gen_fixed_vg`."""
    return {
        f"{key}_{column}": cells
        for key, columns in COLUMNS.items()
        for column in columns
        if (cells := getattr(tables, key).get(column)) is not None
        and (cells.notna() & (cells != "")).any()
    }


def states_rules(tables: Tables) -> bool:
    return bool(stated_fields(tables) or stated_columns(tables))


def for_power_flow(tables: T) -> T:
    """With the ratings and the reference buses that hold for a power flow alone."""
    bus, branch = tables.bus, tables.branch
    if "flow_reference" not in bus and "rate_nominal" not in branch:
        return tables
    is_reference = (optional_column(bus, "flow_reference") == 1) & (bus["type"] != ISOLATED_BUS)
    nominal = optional_column(branch, "rate_nominal", np.inf)
    return replace(
        tables,
        bus=bus.assign(type=bus["type"].mask(is_reference, REFERENCE_BUS)),
        branch=branch.assign(rate_a=branch["rate_a"].where(branch["rate_a"] < np.inf, nominal)),
    )


def for_other_programs(tables: Tables) -> Tables:
    """With the nearest that the usual columns come to the rules."""
    if not {"regulated_bus", "regulates", "fixed_vg"} & set(tables.gen.columns):
        return tables
    bus, gen = tables.bus.copy(), tables.gen.copy()
    own, on = bus.index.get_indexer(pd.Index(gen["bus"])), gen["status"].to_numpy() > 0
    held = regulated_positions(tables)
    vm, vg = bus["vm"].to_numpy(), gen["vg"].to_numpy()

    is_fixed = on & (optional_column(gen, "fixed_vg") == 1)
    for limit in ("vmin", "vmax"):
        values = bus[limit].to_numpy(copy=True)
        values[held[is_fixed]] = vg[is_fixed]
        bus[limit] = values
    # In a solved case, the voltage at the terminals gives the one that is asked for elsewhere.
    gen["vg"] = np.where((held != own) & (np.abs(vm[held] - vg) < _SOLVED_WITHIN), vm[own], vg)
    keeps_qg, rows = optional_column(gen, "regulates") == 0, np.arange(len(bus))
    is_free = np.isin(rows, own[on & keeps_qg]) & ~np.isin(rows, own[on & ~keeps_qg])
    bus["type"] = bus["type"].mask(is_free & (bus["type"] == PV_BUS), PQ_BUS)
    return replace(tables, bus=bus, gen=gen)


def rules_left_out(tables: Tables, program: str) -> list[str]:
    """A sentence for each rule that `for_other_programs` cannot express."""
    said = [
        f"cycleopf reads {what}, which {program} leaves out." for what in _inexpressible(tables)
    ]
    if tables.unsupported:
        said.append(f"What case.unsupported names is not saved for {program}.")
    return said


def _inexpressible(tables: Tables) -> Iterator[str]:
    bus, gen, stated = tables.bus, tables.gen, stated_columns(tables)
    if shares := [name for name in LOAD_SHARES if optional_column(bus, name, 0.0).any()]:
        yield f"voltage-dependent loads ({', '.join(shares)})"
    if limits := [name for name in ("vmin_outage", "vmax_outage") if f"bus_{name}" in stated]:
        yield f"voltage limits after an outage ({', '.join(limits)})"
    if (np.abs(optional_column(gen, "regulated_bus") - gen["bus"]) > 0).any():
        yield "remote voltage regulation (regulated_bus, q_percent)"
    if (keeps_qg := optional_column(gen, "regulates") == 0).any():
        types = for_other_programs(tables).bus["type"]
        if (types[gen["bus"][keeps_qg]] != PQ_BUS).any():
            yield "generators that keep their qg at a bus that holds its voltage (regulates)"
    if ends := [c for c in COLUMNS["dcline"] if (optional_column(tables.dcline, c) == 0).any()]:
        yield f"DC lines that hold no voltage ({', '.join(ends)})"
    if "bus_flow_reference" in stated:
        yield "buses that are references only in a power flow (flow_reference)"
    if "branch_rate_nominal" in stated:
        yield "ratings that only a power flow checks (rate_nominal)"
    if "branch_flow_limit" in stated:
        yield "what the ratings of single branches limit (flow_limit)"
    if tables.slack != "single":
        yield "a distributed slack"
    yield from unread_by_others(tables)
