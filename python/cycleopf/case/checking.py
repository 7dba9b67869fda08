"""Bring tables into the form that the model trusts, or list everything that is wrong."""

from collections.abc import Collection, Iterable
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from cycleopf.case.constraints import checked_constraints
from cycleopf.case.costs import CostSheet
from cycleopf.case.equipment import check_network
from cycleopf.case.labels import Memory, remember, renumbering_errors
from cycleopf.case.reserves import checked_reserves
from cycleopf.case.sheet import Sheet
from cycleopf.case.strays import check_attributes, check_own_columns, column_errors, misplaced_costs
from cycleopf.case.unused import forgive
from cycleopf.errors import raise_faults
from cycleopf.formats.frames import copied
from cycleopf.formats.tables import Tables, empty_table, is_whole
from cycleopf.formats.uses import USES, use_of
from cycleopf.schema import COST, FLOW_LIMITS, FLOW_RULES, INPUTS, PRICED, SLACKS, defaults

_CONVENTIONS = {"flow_limit": FLOW_LIMITS, "flow_rules": FLOW_RULES, "slack": SLACKS}
_NETWORK = ("bus", "gen", "branch", "dcline", "storage")
# Cost table -> the limits of the power that it prices.
_RANGES = {"gencost": ("pmin", "pmax"), "qcost": ("qmin", "qmax"), "dclinecost": ("pmin", "pmax")}


class Checked(NamedTuple):
    tables: Tables
    memory: Memory
    is_final: bool  # another check, for any study, would find and change nothing


def checked(
    tables: Tables, edited: bool, before: Memory | None = None, unused: Collection[str] = ()
) -> Checked:
    """A normalised copy, and what its row labels stand for, as `before` did at the last check.

    In `edited` tables, appended rows take the defaults for their blanks. Errors in data whose
    use is among `unused` become notes.
    """
    source = tables.path if tables.path and not edited else tables.name
    raise_faults(source, _stopping(tables.reader_errors, unused))
    errors: list[str] = []
    notes = _sentences(tables.notes)
    check_attributes(tables, errors, notes)
    frames = _frames(tables, errors)
    for name in frames if edited and not _stopping(errors, unused) else ():
        check_own_columns(name, frames[name], before is not None, errors, notes)
    if isinstance(tables.bus, pd.DataFrame) and not len(tables.bus):
        errors.append("the case has no buses")
    raise_faults(source, _stopping(errors, unused))

    if not (isinstance(tables.base_mva, Real) and 0 < float(tables.base_mva) < np.inf):
        errors.append(f"the base MVA must be a positive number, not {tables.base_mva!r:.40}")
    conventions = {name: getattr(tables, name) for name in _CONVENTIONS}
    errors += [
        f"{name} must be one of {', '.join(_CONVENTIONS[name])}, not {value!r:.40}"
        for name, value in conventions.items()
        if not (isinstance(value, str) and value in _CONVENTIONS[name])
    ]
    frames["bus"] = _numbered_buses(frames["bus"], errors)
    with np.errstate(all="ignore"):  # values that overflow are reported, not warned of
        sheets = _sheets(frames, errors, edited)
        working = check_network(*(sheets[name] for name in _NETWORK))
        for name, sheet in sheets.items():
            if isinstance(sheet, CostSheet):
                owner, (low, high) = PRICED[name], _RANGES[name]
                sheet.check_curves(working[owner], sheets[owner][low], sheets[owner][high])
    reserve = checked_reserves(tables.reserve, frames["gen"].index, errors)
    errors += tables.reader_errors
    notes += (forgiven := forgive(errors, unused, sheets))
    memory = remember(sheets, tables)
    if edited:  # first, since it causes others
        errors[:0] = renumbering_errors(before, memory, sheets)
    constraint = checked_constraints(tables.constraint, frames, working, errors)
    raise_faults(source, errors)
    sound = Tables(
        tables.name,
        float(tables.base_mva),
        **{name: sheet.finished() for name, sheet in sheets.items()},
        path=tables.path,
        origin=tables.origin,
        notes=tuple(dict.fromkeys(map(str, notes + misplaced_costs(tables.gen)))),
        constraint=constraint,
        reserve=reserve,
        periods=None if tables.periods is None else copied(tables.periods),
        ramp=tables.ramp,
        other_paths=tables.other_paths,
        unsupported=tuple(map(str, _sentences(tables.unsupported))),
        revisions=tables.revisions,
        **conventions,
    )
    return Checked(sound, memory, not forgiven and (edited or _would_pass_as_edited(sound)))


def remembered(tables: Tables, before: Memory | None) -> Memory:
    """What the row labels stand for in a case that may be unfinished, unless they have shifted."""
    errors: list[str] = []
    frames = _frames(tables, errors)
    raise_faults(tables.name, _stopping(errors, USES))
    with np.errstate(all="ignore"):
        sheets = _sheets(frames, [], edited=True)
    memory = remember(sheets, tables)
    raise_faults(tables.name, list(renumbering_errors(before, memory, sheets)))
    return memory


def _would_pass_as_edited(sound: Tables) -> bool:
    """Only in edited tables are the user's own columns held against ours."""
    said: list[str] = []
    for name in (*_NETWORK, *PRICED):
        if (frame := getattr(sound, name)) is not None:
            check_own_columns(name, frame, True, said, said)
    return set(said) <= set(sound.notes)


def _stopping(errors: Iterable[str], unused: Collection[str]) -> list[str]:
    return list(dict.fromkeys(error for error in errors if use_of(error) not in unused))


def _sentences(given: Iterable[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def _frames(tables: Tables, errors: list[str]) -> dict[str, pd.DataFrame]:
    """The tables of equipment and the cost tables that are there, if their layout is sound."""
    frames = {}
    for name in (*_NETWORK, *PRICED):
        frame = getattr(tables, name)
        if frame is None and name in ("dcline", "storage"):
            frame = empty_table(name)
        if frame is not None or name in _NETWORK:
            errors += _layout_errors(name, frame)
            frames[name] = frame
    if not isinstance(tables.periods, pd.DataFrame | None):
        errors.append(f"periods must be a pandas DataFrame, not {type(tables.periods).__name__}")
    return frames


def _sheets(frames: dict[str, pd.DataFrame], errors: list[str], edited: bool) -> dict[str, Sheet]:
    sheets: dict[str, Sheet] = {}
    for name, frame in frames.items():
        if name in _NETWORK:
            sheets[name] = Sheet(name, frame, defaults(name), errors, edited)
        else:
            sheets[name] = CostSheet(name, frame, sheets[PRICED[name]], edited)
    return sheets


def _layout_errors(name: str, frame: object) -> list[str]:
    if not isinstance(frame, pd.DataFrame):
        return [f"{name} must be a pandas DataFrame, not {type(frame).__name__}"]
    if frame.index.nlevels > 1 or frame.columns.nlevels > 1:
        return [f"{name} must have one level of row labels and one of column names"]
    columns = set(frame.columns.tolist())
    errors = []
    if len(columns) < len(frame.columns):
        repeated = frame.columns[frame.columns.duplicated()].unique()
        errors += [f"{name} has several columns named {column}" for column in repeated]
    errors += column_errors(name, frame, INPUTS.get(name) or [*COST, "points"])
    missing = [c for c, default in defaults(name).items() if default is None and c not in columns]
    return errors + [f"{name} has no column {column}" for column in missing if len(frame)]


def _numbered_buses(bus: pd.DataFrame, errors: list[str]) -> pd.DataFrame:
    if "bus" in bus.columns and bus.index.name != "bus":  # after reset_index()
        bus = bus.set_index("bus")
    if bus.index.dtype != np.int64:
        numbers = pd.to_numeric(bus.index.to_numpy(dtype=object), errors="coerce").astype(float)
        if (whole := is_whole(numbers)).all():
            bus = bus.set_axis(pd.Index(numbers.astype(np.int64), name="bus"))
        for row in np.flatnonzero(~whole):
            errors.append(f"bus row {row + 1}: its number {bus.index[row]} is not a whole number")
    if not bus.index.is_unique:
        repeated = np.flatnonzero(bus.index.duplicated())
        errors += [f"bus {bus.index[row]}: row {row + 1} repeats this number" for row in repeated]
    return bus
