"""Edits that Python accepts and nothing reads: `case.baseMVA = 50`, `case.bus["Pd"] = 0`."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import fields
from typing import Any

import pandas as pd

from cycleopf.formats.headings import column_of, is_text_column, missing_columns, table_units
from cycleopf.formats.matpower.extensions import unsupported_fields, unsupported_in_optimum
from cycleopf.formats.matpower.powermodels_fields import POWERMODELS_FIELDS
from cycleopf.formats.tables import Tables
from cycleopf.formats.uses import error_about
from cycleopf.schema import COMMITMENT_COLUMNS, cost_degrees, input_columns

_FIELDS = dict.fromkeys(field.name for field in fields(Tables))
_MAIN_COLUMNS = {"pd", "qd", "rate_a", "c1"}
# What MATPOWER, PowerModels and pandapower call a column, where that is more than its spelling.
_OTHER_NAMES = {
    "status": "br_status gen_status in_service", "type": "bus_type",
    "pd": "p_mw", "qd": "q_mvar", "vmax": "max_vm_pu", "vmin": "min_vm_pu",
    "pmax": "max_p_mw", "pmin": "min_p_mw", "qmax": "max_q_mvar", "qmin": "min_q_mvar",
    "bus": "gen_bus storage_bus", "from_bus": "f_bus", "to_bus": "t_bus",
    "r": "br_r", "x": "br_x", "b": "br_b", "tap": "ratio",
    "constraint": "constraints", "dcline": "dclines",
}  # fmt: skip


def check_attributes(tables: Tables, errors: list[str], notes: list[str]) -> None:
    """What is meant to change the optimum is an error. The rest may be the user's own."""
    extra = {k: v for k, v in vars(tables).items() if k not in _FIELDS and not k.startswith("_")}
    if not extra:
        return
    errors += unsupported_in_optimum(extra) + unsupported_fields(extra)
    errors += [
        f"`{field}` is read from a file, and not from an attribute; edit the case's own tables"
        for field in POWERMODELS_FIELDS
        if field in extra
    ]
    if "reserves" in extra:
        errors.append("`reserves` holds reserves only in MATPOWER's data; use add_reserve")
    errors += [
        f"the case has an attribute {given}, which is not read; its name is {meant}"
        for given, meant in misspelt(extra, _FIELDS)
        if meant not in ("name", "path", "other_paths", "origin", "notes", "revisions")
    ]
    notes.append(f"These attributes of the case are not read: {', '.join(extra)}.")


def column_errors(name: str, frame: pd.DataFrame, known: Collection[str]) -> list[str]:
    columns = frame.columns.tolist()
    errors = [_not_read(name, given, meant) for given, meant in misspelt(columns, known)]
    # Unless the column exists, `frame.tap_min = 0.9` only sets an attribute.
    attributes = [key for key in vars(frame) if not key.startswith("_")]
    meanings = {key: key for key in attributes if key in known} | dict(misspelt(attributes, known))
    return errors + [
        f'{name}.{given} is an attribute, which is not read; set the column {name}["{meant}"]'
        for given, meant in meanings.items()
    ]


def check_own_columns(
    name: str, frame: pd.DataFrame, was_checked: bool, errors: list[str], notes: list[str]
) -> None:
    """A column of the user's own may be one of ours renamed, whose default would then be solved."""
    columns = frame.columns.tolist()
    known = input_columns(name)
    own = [c for c in columns if c not in known and c != "points" and not is_text_column(str(c))]
    if not (own and len(frame)):
        return
    units, count = table_units(name, columns), len(errors)
    own = [column for column in own if column not in units and column != name]
    for given in own:
        meant, _ = column_of(str(given), units) or ("", "")
        if meant in columns:
            notes.append(f"The column {given} of {name} is not read; {meant} is.")
        elif meant:
            unit = f", and its unit {units[meant]}" * bool(units[meant])
            errors.append(_not_read(name, given, meant, unit))
    missing = missing_columns(name, columns)
    numbers = ", ".join(str(c) for c in own if pd.to_numeric(frame[c], errors="coerce").count())
    if numbers and missing and len(errors) == count:
        text = f"{name} has no column {', '.join(missing)}, and its column {numbers} is not read"
        # A table that was built by hand may leave out whatever is seldom used.
        is_main = not _MAIN_COLUMNS.isdisjoint(missing) and "points" not in columns
        if was_checked or is_main:
            errors.append(f"{text}; rename that, or add what is missing")
        else:
            notes.append(f"The table {text}, so the defaults are taken.")


def _not_read(table: str, given: Any, meant: str, unit: str = "") -> str:
    """A user's own `MinUp` need not stop a study that would not read `min_up` either."""
    sentence = f"{table} has a column {given}, which is not read; its name is {meant}{unit}"
    return error_about(meant, sentence) if meant in COMMITMENT_COLUMNS else sentence


def misplaced_costs(gen: pd.DataFrame) -> list[str]:
    """Only a note, since a user may have copied the costs there to look at them."""
    others = [column for column in gen.columns.tolist() if str(column)[:1] == "c"]
    if columns := ", ".join(cost_degrees(others)):
        return [f"These columns of gen are not read, as costs belong in gencost: {columns}."]
    return []


def misspelt(given: Iterable[Any], known: Collection[str]) -> Iterator[tuple[Any, str]]:
    """Each name that stands for a known one, with that one."""
    if not (unknown := [name for name in given if name not in known]):
        return
    spellings = {
        spelling.replace("_", ""): name
        for name in known
        for spelling in (name, *_OTHER_NAMES.get(name, "").split())
    }
    for name in unknown:
        if meant := spellings.get(str(name).lower().replace("_", "")):
            yield name, meant
