"""MATPOWER's matrices, as in a PYPOWER dict, to and from `Tables`."""

from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import raise_faults
from cycleopf.formats.converting import NO_VMAX, note
from cycleopf.formats.matpower import additions, dc_lines, extensions, reserves, stand_ins, versions
from cycleopf.formats.matpower.costs import cost_matrix, cost_table
from cycleopf.formats.matpower.layout import (
    END_SHUNTS,
    INPUT_COLUMNS,
    LABELS,
    NOTES,
    Columns,
    Matrices,
    as_matrix,
    as_texts,
)
from cycleopf.formats.matpower.named_columns import split_columns
from cycleopf.formats.matpower.powermodels_fields import read_powermodels_fields
from cycleopf.formats.matpower.shapes import shape_errors
from cycleopf.formats.operation import for_other_programs
from cycleopf.formats.tables import Tables, is_whole, numbered, optional_column, spell_out_limits
from cycleopf.formats.uses import raise_unless_forgivable, use_of
from cycleopf.schema import COST, ISOLATED_BUS, WHOLE_COLUMNS, Defaults, defaults

_MATRICES = ("baseMVA", *INPUT_COLUMNS, "gencost", "dclinecost", "branch_shunt", stand_ins.FIELD)


def from_matrices(
    mpc: Mapping[str, Any],
    name: str,
    path: str | None = None,
    column_names: Mapping[str, list[str]] | None = None,
) -> Tables:
    """Tables from a case of version 1 or 2, solved or not. Their values are not checked here."""
    source = path or name
    if missing := [key for key in ("baseMVA", "bus", "gen", "branch") if mpc.get(key) is None]:
        raise_faults(source, [f"a MATPOWER case needs {', '.join(f'`{key}`' for key in missing)}"])
    raise_faults(source, versions.format_errors(mpc))
    errors: list[str] = []
    mpc = split_columns(mpc, column_names or {}, errors)
    stated = {key: as_matrix(key, mpc.get(key), errors) for key in _MATRICES}
    if all(map(use_of, errors)):
        errors += shape_errors(stated) + versions.apply_version(mpc.get("version"), stated)
    unsupported = extensions.unsupported_fields(mpc) + extensions.misspelt_fields(mpc)
    errors[:0] = unsupported + extensions.converter_errors(stated["branch"])
    raise_unless_forgivable(source, errors)
    if "costs" in map(use_of, errors):
        stated |= dict.fromkeys(["gencost", "dclinecost"], np.empty((0, 0)))

    matrices = stated | {"dcline": dc_lines.with_limits_on_pf(stated["dcline"])}
    notes = stand_ins.put_back(stated[stand_ins.FIELD], stated, matrices)
    errors += dc_lines.limit_errors(stated["dcline"], matrices["dcline"])
    base_mva = float(matrices["baseMVA"].item())
    frames = _frames(matrices, base_mva)
    for field, (key, column) in LABELS.items():
        # Labels that no longer match their table cannot be placed, and change no result.
        if (
            key in frames
            and (labels := as_texts(mpc.get(field)))
            and len(labels) == len(frames[key])
        ):
            frames[key][column] = labels

    tables = Tables(name, base_mva, **frames, path=path)
    notes += _lift_absent_voltage_limits(tables.bus, is_mat=str(path).lower().endswith(".mat"))
    tables.notes = (*notes, *extensions.passed_over(mpc, matrices))
    tables.unsupported = tuple(extensions.unsupported_in_optimum(mpc))
    gencost, generators = matrices["gencost"], len(tables.gen)
    if len(gencost):
        tables.gencost = cost_table(gencost[:generators], tables.gen.index)
    if len(gencost) > generators:
        tables.qcost = cost_table(gencost[generators:], tables.gen.index)
    if len(matrices["dclinecost"]):
        tables.dclinecost = cost_table(matrices["dclinecost"], tables.dcline.index)
    additions.read_additions(mpc, tables, errors)
    if not extensions.is_empty(mpc.get(reserves.FIELD)):
        reserves.read_reserves(mpc, tables)
    read_powermodels_fields(mpc, tables, errors)
    raise_unless_forgivable(source, errors)
    tables.reader_errors = tuple(errors)
    return tables


def _lift_absent_voltage_limits(bus: pd.DataFrame, is_mat: bool) -> list[str]:
    """PowSyBl, which writes .mat files, puts 0 for each limit that a bus lacks."""
    is_absent = (bus["vmax"] == 0) & ((bus["vmin"] == 0) | is_mat) & (bus["type"] != ISOLATED_BUS)
    if is_absent.any():
        bus["vmax"] = bus["vmax"].mask(is_absent, NO_VMAX)
    sentence = f"A vmax of 0 is taken for no limit, and becomes {NO_VMAX:g} p.u."
    return note(f"{sentence} at bus", bus.index[is_absent])


def to_matrices(tables: Tables, solved: Tables | None = None) -> dict[str, Any]:
    """A version 2 case with the input columns only, from which `from_matrices` gives `tables`.

    MATPOWER sees the loads, shunts and taps of `solved`, if that is given. It has no shunt at one
    end of a branch, so those are added to their buses, and listed in `branch_shunt`.
    """
    own = _input_matrices(tables)
    mpc: dict[str, Any] = {"version": "2", "baseMVA": float(tables.base_mva)}
    seen = for_other_programs(tables if solved is None else _with_drawn_loads(solved))
    mpc |= stand_ins.fit_for_matpower(
        own, own if seen is tables else _input_matrices(seen), tables.base_mva
    )
    if costs := [table for table in (tables.gencost, tables.qcost) if table is not None]:
        if tables.gencost is None:  # reactive costs can only follow active ones
            costs.insert(0, pd.DataFrame({**COST, "points": None}, index=tables.gen.index))
        mpc["gencost"] = cost_matrix(*costs)
    if tables.dclinecost is not None and len(tables.dcline):
        mpc["dclinecost"] = cost_matrix(tables.dclinecost)
    if (shunts := tables.branch[list(END_SHUNTS)].to_numpy(dtype=float, copy=True)).any():
        mpc["branch_shunt"] = shunts
    for field, (key, column) in LABELS.items():
        if key in mpc and (labels := getattr(tables, key).get(column)) is not None:
            present = zip(labels, labels.notna(), strict=True)
            mpc[field] = [str(label) if is_there else "" for label, is_there in present]
    mpc |= additions.added_fields(tables)
    if notes := [*tables.notes, *additions.left_out(tables, mpc)]:
        mpc[NOTES] = notes
    return mpc


def _with_drawn_loads(solved: Tables) -> Tables:
    """MATPOWER's loads are constant, so they must be what is drawn at the solution's voltages."""
    bus = solved.bus.copy()
    for load in ("pd", "qd"):
        for kind, power in (("current", 1), ("impedance", 2)):
            share = optional_column(bus, f"{load[0]}_{kind}", 0.0)
            bus[load] += solved.bus[load] * share * (bus["vm"] ** power - 1)
    return replace(solved, bus=bus)


def _keys(rows: Mapping[str, Sized]) -> list[str]:
    """DC lines and storage units are there only in a case that has some."""
    return [key for key in INPUT_COLUMNS if key in ("bus", "gen", "branch") or len(rows[key])]


def _frames(matrices: Matrices, base_mva: float) -> dict[str, Any]:
    columns = {key: _columns(matrices[key], INPUT_COLUMNS[key]) for key in _keys(matrices)}
    branch = columns["branch"]
    branch |= spell_out_limits(branch)
    branch |= _columns(matrices["branch_shunt"], dict.fromkeys(END_SHUNTS, 0.0), len(branch["r"]))
    for column, folded in _folded_shunts(columns["bus"], branch, base_mva).items():
        rest = columns["bus"][column] - folded
        columns["bus"][column] = np.where(np.abs(rest) < 1e-12 * np.abs(folded), 0.0, rest)
    return {key: _frame(key, table) for key, table in columns.items()}


def _input_matrices(tables: Tables) -> Matrices:
    columns = {
        key: {name: getattr(tables, key)[name].to_numpy(dtype=float) for name in defaults(key)}
        for key in _keys(vars(tables))
    }
    bus, branch = columns["bus"], columns["branch"]
    bus["bus"] = tables.bus.index.to_numpy(dtype=float)
    for column, folded in _folded_shunts(bus, branch, tables.base_mva).items():
        bus[column] = bus[column] + folded
    for column in ("rate_a", "rate_b", "rate_c"):
        branch[column] = np.where(np.isinf(branch[column]), 0.0, branch[column])
    branch["tap"] = np.where((branch["tap"] == 1) & (branch["shift"] == 0), 0.0, branch["tap"])
    for column in ("angmin", "angmax"):
        branch[column] = np.clip(branch[column], -360, 360)
    return {
        key: np.column_stack([table[name] for name in INPUT_COLUMNS[key]])
        for key, table in columns.items()
    }


def _columns(matrix: np.ndarray, schema: Defaults, rows: int | None = None) -> Columns:
    defaults = np.array(list(schema.values()), dtype=float)
    block = np.repeat(defaults[:, None], len(matrix) if rows is None else rows, axis=1)
    if matrix.size:
        block[: matrix.shape[1]] = matrix.T[: len(schema)]
    return dict(zip(schema, block, strict=True))


def _frame(key: str, columns: Columns) -> pd.DataFrame:
    # What is not whole stays as it is, for `load` to report.
    columns = {
        name: values.astype(np.int64)
        if name in WHOLE_COLUMNS and is_whole(values).all()
        else values
        for name, values in columns.items()
    }
    if key == "bus":
        numbers = pd.Index(columns.pop("bus"), name=key)
        return pd.DataFrame(columns, index=numbers)
    return numbered(pd.DataFrame(columns), key)


def _folded_shunts(bus: Columns, branch: Columns, base_mva: float) -> Columns:
    """What the end shunts of the working branches add to each bus, in MW and MVAr."""
    numbers = pd.Index(bus["bus"])
    if not any(branch[column].any() for column in END_SHUNTS) or not numbers.is_unique:
        return {}
    start, end = (numbers.get_indexer(pd.Index(branch[side])) for side in ("from_bus", "to_bus"))
    live = np.append(bus["type"] != ISOLATED_BUS, False)  # an unknown bus is at position -1
    on = (branch["status"] > 0) & live[start] & live[end]

    def total(part: str) -> np.ndarray:
        behind_tap = branch[f"{part}_from"][on] / branch["tap"][on] ** 2
        at_start = np.bincount(start[on], behind_tap, len(numbers))
        return base_mva * (at_start + np.bincount(end[on], branch[f"{part}_to"][on], len(numbers)))

    with np.errstate(all="ignore"):  # `load` reports values that are not finite
        return {"gs": total("g"), "bs": total("b")}
