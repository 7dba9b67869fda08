"""A PSS/E raw file as tables."""

from pathlib import Path

import numpy as np
import pandas as pd

from cycleopf.errors import CaseError, raise_faults
from cycleopf.files.text import read_text
from cycleopf.formats.converting import JUST_ABOVE_ZERO_MW, cost_table
from cycleopf.formats.dispatchable import keeps_power_factor
from cycleopf.formats.psse.branches import (
    RATINGS,
    branch_name,
    mark_multi_section_lines,
    read_lines,
    read_switching_devices,
)
from cycleopf.formats.psse.buses import add_shunts, read_buses
from cycleopf.formats.psse.costs import read_costs
from cycleopf.formats.psse.dc_lines import read_dc_lines
from cycleopf.formats.psse.devices import devices_text
from cycleopf.formats.psse.facts import read_facts
from cycleopf.formats.psse.loads import add_loads
from cycleopf.formats.psse.machines import read_machines
from cycleopf.formats.psse.raw_file import RawFile, Row
from cycleopf.formats.psse.records import LineError, Record
from cycleopf.formats.psse.substations import isolate_sections, split_buses
from cycleopf.formats.psse.taps import apply_adjustments, read_corrections
from cycleopf.formats.psse.transformers import read_transformers
from cycleopf.formats.revisions import Revision, revised
from cycleopf.formats.tables import Tables, numbered
from cycleopf.schema import DESCRIPTIONS, IDENTIFIERS, INPUTS, REFERENCE_BUS


def read_raw(path: Path) -> Tables:
    """The network of a raw file, with the costs of the `.rop` file beside it if there is one."""
    raw = RawFile(read_text(path), str(path))
    read_buses(raw)
    if raw.errors:  # every other record would repeat them
        _check_whole(raw, [])
        raise_faults(raw.place, raw.errors)
    split_buses(raw)
    add_loads(raw)
    add_shunts(raw)
    machines = read_machines(raw)
    branches, stars = _branches(raw)
    dc_lines = [*read_dc_lines(raw), *read_facts(raw)]
    _check_whole(raw, machines)
    _refuse_devices(raw)
    flow_limit = _flow_limit(raw, branches)
    raise_faults(raw.place, raw.errors)
    isolate_sections(raw, [*branches, *dc_lines])
    costs = read_costs(raw, path, machines)
    for number, devices in raw.devices.items():
        raw.buses[number]["devices"] = devices_text(devices)

    buses = [*raw.buses.values(), *stars]
    numbers = pd.Index([bus["bus"] for bus in buses], name="bus")
    bus = _table("bus", buses).set_axis(numbers)
    gen, branch = _table("gen", machines + raw.compensators), _table("branch", branches)
    gen.loc[keeps_power_factor(gen), "pmax"] = JUST_ABOVE_ZERO_MW
    branch[list(RATINGS)] = branch[list(RATINGS)].replace(0.0, np.inf)
    return Tables(
        path.stem,
        raw.base_mva,
        bus,
        gen,
        branch,
        gencost=None if costs is None else cost_table(costs + [{}] * len(raw.compensators), "gen"),
        dcline=_table("dcline", dc_lines),
        path=str(path.absolute()),
        notes=raw.notes,
        flow_limit=flow_limit,
        flow_rules="psse",
        unsupported=tuple(raw.unsupported),
        revisions=_revised("bus", bus, buses) + _revised("gen", gen, machines),
    )


def _branches(raw: RawFile) -> tuple[list[Row], list[Row]]:
    """All branches in the order of their labels, and the star points."""
    corrections = read_corrections(raw)
    lines = read_lines(raw)
    apply_adjustments(raw, corrections, lines)
    transformers, windings, stars = read_transformers(raw, corrections)
    whole = [*lines, *transformers, *read_switching_devices(raw)]
    units = (*whole, *windings[::3])
    raw.note_repeats(f"branch {branch_name(row)}" for row in units if row["status"])
    mark_multi_section_lines(raw, whole)
    return whole + windings, stars


def _check_whole(raw: RawFile, machines: list[Row]) -> None:
    """IC = 1 marks changes to another case, but PSS/E writes it on whole cases too."""
    if raw.header.text("IC") == "1":
        has_swing = any(bus["type"] == REFERENCE_BUS for bus in raw.buses.values())
        if raw.errors or not (has_swing and machines):
            reason = raw.errors[0] if raw.errors else "it has no swing bus or no machine"
            raise CaseError(
                f"{raw.place}: IC = 1 marks changes to another case, and the file is not a whole "
                f"case by itself ({reason}); save the whole case."
            )
        raw.note("IC = 1 marks changes to another case, but the file is read as a whole case")


def _refuse_devices(raw: RawFile) -> None:
    def induction(machine: Record) -> None:
        if machine["STAT"]:
            raise machine.error("an induction machine is not supported; replace it by a load")

    for line in raw.lines("GNE")[:1]:
        raw.errors.append(f"line {line.number}: a GNE device is not supported; remove it")
    raw.each("INDUCTION MACHINE", induction)
    for name in raw.each("INTERFACE", lambda interface: interface.text("NAME")):
        raw.note("The ratings of interfaces are not applied", name)


def _flow_limit(raw: RawFile, branches: list[Row]) -> str:
    """The header says for transformers, and for other branches, whether ratings are currents."""
    try:
        is_current = {True: raw.header["XFRRAT"] > 0, False: raw.header["NXFRAT"] > 0}
    except LineError as error:
        raw.errors.append(str(error))
        return "apparent"
    rated = [row for row in branches if any(row[rate] for rate in RATINGS)]
    kinds = ["current" if is_current[row["is_transformer"]] else "apparent" for row in rated]
    in_service = {kind for row, kind in zip(rated, kinds, strict=True) if row["status"]}
    usual = "current" if in_service == {"current"} else "apparent"
    for row, kind in zip(rated, kinds, strict=True):
        if kind != usual:
            row["flow_limit"] = kind
    return usual


def _revised(name: str, table: pd.DataFrame, rows: list[Row]) -> tuple[Revision, ...]:
    """From the cells that a row has under "formerly", as earlier releases read them."""
    before = table.iloc[: len(rows)].copy()
    for column in {column for row in rows for column in row.get("formerly", ())}:
        before[column] = [row.get("formerly", row).get(column, 0.0) for row in rows]
    return revised(name, before, table.iloc[: len(rows)])


def _table(name: str, rows: list[Row]) -> pd.DataFrame:
    """The optional columns and those of text are there only if some row has a value."""
    given = set().union(*rows)
    columns: dict[str, object] = {
        key: np.array(
            [row.get(key, column.default) for row in rows],
            dtype=np.int64 if column.whole else float,
        )
        for key, column in INPUTS[name].items()
        if (key in given or not column.optional) and not column.words
    }
    words = [key for key, column in INPUTS[name].items() if column.words]
    for key in ("name", IDENTIFIERS.get(name), *DESCRIPTIONS.get(name, ()), *words):
        if key and any(texts := [row.get(key, "") for row in rows]):
            columns[key] = texts
    return numbered(pd.DataFrame(columns), name)
