"""MATPOWER's matrices, as in a PYPOWER dict, to and from `Tables`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import raise_faults
from cycleopf.formats.matpower.costs import cost_matrix, cost_row_faults, cost_table
from cycleopf.formats.matpower.extensions import misspelt_fields, unsupported_fields
from cycleopf.formats.tables import Tables, is_whole, spell_out_limits
from cycleopf.schema import BRANCH, BUS, COST, DCLINE, GEN, WHOLE_COLUMNS, Defaults

Columns = dict[str, np.ndarray]

_END_SHUNTS = ("g_from", "b_from", "g_to", "b_to")
# The input columns of each matrix. Those that follow hold results.
_INPUTS: dict[str, Defaults] = {
    "bus": {"bus": None, **BUS},
    "gen": GEN,
    "branch": {column: BRANCH[column] for column in BRANCH if column not in _END_SHUNTS},
    "dcline": DCLINE,
}
_FEWEST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 17}
_VERSION_1_GEN_COLUMNS = 14  # with its results
_CAPABILITY_CURVE = slice(10, 16)
# Field -> the table and column that it labels.
_LABELS = {f"{table}_name": (table, "name") for table in _INPUTS} | {
    field: ("gen", field) for field in ("gentype", "genfuel")
}


def from_matrices(mpc: Mapping[str, Any], name: str, path: str | None = None) -> Tables:
    """Tables from a case of version 1 or 2, solved or not. Their values are not checked here."""
    source = path or name
    if missing := [key for key in ("baseMVA", "bus", "gen", "branch") if mpc.get(key) is None]:
        raise_faults(source, [f"a MATPOWER case needs {', '.join(f'`{key}`' for key in missing)}"])
    faults = unsupported_fields(mpc) + misspelt_fields(mpc)
    keys = ("baseMVA", *_INPUTS, "gencost", "dclinecost", "branch_shunt")
    read = {key: _matrix(key, mpc.get(key), faults) for key in keys}
    matrices = {key: matrix for key, matrix in read.items() if matrix is not None}
    if len(matrices) == len(keys):
        faults += _shape_faults(matrices) + _apply_version(mpc.get("version"), matrices)
    raise_faults(source, faults)

    base_mva = float(matrices["baseMVA"].item())
    columns = {key: _columns(matrices[key], schema) for key, schema in _INPUTS.items()}
    branch = columns["branch"]
    branch |= spell_out_limits(branch)
    branch |= _columns(matrices["branch_shunt"], dict.fromkeys(_END_SHUNTS, 0.0), len(branch["r"]))
    for column, folded in _folded_shunts(columns["bus"], branch, base_mva).items():
        rest = columns["bus"][column] - folded
        columns["bus"][column] = np.where(np.abs(rest) < 1e-12 * np.abs(folded), 0.0, rest)
    frames = {key: _frame(key, table) for key, table in columns.items()}
    for field, (key, column) in _LABELS.items():
        # Labels that no longer match their table cannot be placed, and change no result.
        if (labels := _labels(mpc.get(field))) and len(labels) == len(frames[key]):
            frames[key][column] = labels

    tables = Tables(name, base_mva, **frames, path=path)
    gencost, generators = matrices["gencost"], len(tables.gen)
    if len(gencost):
        tables.gencost = cost_table(gencost[:generators], tables.gen.index)
    if len(gencost) > generators:
        tables.qcost = cost_table(gencost[generators:], tables.gen.index)
    if len(matrices["dclinecost"]):
        tables.dclinecost = cost_table(matrices["dclinecost"], tables.dcline.index)
    return tables


def to_matrices(tables: Tables) -> dict[str, Any]:
    """A version 2 case with the input columns only.

    MATPOWER has no shunt at one end of a branch. Such shunts are added to those of their buses,
    and listed in `branch_shunt`, from which `from_matrices` puts them back.
    """
    schemas = {"bus": BUS, "gen": GEN, "branch": BRANCH, "dcline": DCLINE}
    columns = {
        key: {column: getattr(tables, key)[column].to_numpy(dtype=float) for column in schema}
        for key, schema in schemas.items()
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

    mpc: dict[str, Any] = {"version": "2", "baseMVA": float(tables.base_mva)}
    for key, schema in _INPUTS.items():
        if key != "dcline" or len(tables.dcline):
            mpc[key] = np.column_stack([columns[key][column] for column in schema])
    if tables.qcost is not None:
        free = pd.DataFrame({**COST, "points": None}, index=tables.gen.index)
        mpc["gencost"] = cost_matrix(
            free if tables.gencost is None else tables.gencost, tables.qcost
        )
    elif tables.gencost is not None:
        mpc["gencost"] = cost_matrix(tables.gencost)
    if tables.dclinecost is not None and len(tables.dcline):
        mpc["dclinecost"] = cost_matrix(tables.dclinecost)
    if (shunts := np.column_stack([branch[column] for column in _END_SHUNTS])).any():
        mpc["branch_shunt"] = shunts
    for field, (key, column) in _LABELS.items():
        if key in mpc and (labels := getattr(tables, key).get(column)) is not None:
            present = zip(labels, labels.notna(), strict=True)
            mpc[field] = [str(label) if is_there else "" for label, is_there in present]
    return mpc


def _matrix(key: str, value: Any, faults: list[str]) -> np.ndarray | None:
    """A 2-D array of floats, with no rows if the field is absent; None after a fault."""
    try:
        array = np.asarray([] if value is None else value)
        if array.dtype.kind == "c" and not array.imag.any():
            array = array.real  # pandapower's branch matrix is complex by type only
        if array.dtype.kind in "biufO" and array.ndim <= 2:
            return np.atleast_2d(array.astype(float)) if array.size else np.empty((0, 0))
    except (TypeError, ValueError, OverflowError):
        pass
    faults.append(f"`{key}` must hold real numbers only, in rows of one length")
    return None


def _shape_faults(matrices: dict[str, np.ndarray]) -> list[str]:
    faults = [] if matrices["baseMVA"].size == 1 else ["`baseMVA` must be one number"]
    for key, fewest in _FEWEST_COLUMNS.items():
        if 0 < (width := matrices[key].shape[1]) < fewest:
            needed = ", ".join(list(_INPUTS[key])[:fewest])
            faults.append(f"{key} has {width} columns, but needs {fewest}: {needed}")
    for key, owner, multiples in (
        ("gencost", "gen", (1, 2)),
        ("dclinecost", "dcline", (1,)),
        ("branch_shunt", "branch", (1,)),
    ):
        rows, owners = len(matrices[key]), len(matrices[owner])
        if rows and rows not in [multiple * owners for multiple in multiples]:
            second = ", or two with reactive costs" if key == "gencost" else ""
            faults.append(
                f"{key} has {rows} rows, but {owner} has {owners} and needs one each{second}"
            )
        if rows and key != "branch_shunt":
            faults += cost_row_faults(key, matrices[key])
    if matrices["branch_shunt"].shape[1] not in (0, len(_END_SHUNTS)):
        faults.append(f"branch_shunt needs the columns {', '.join(_END_SHUNTS)}")
    return faults


def _apply_version(version: Any, matrices: dict[str, np.ndarray]) -> list[str]:
    """Cut off the results of version 1, which stand where version 2 has limits."""
    gen, branch = matrices["gen"], matrices["branch"]
    width = gen.shape[1]
    if version is None:
        # No table of version 1 has 13 branch columns, so those are angle limits.
        is_old = width <= _VERSION_1_GEN_COLUMNS and branch.shape[1] in (11, 15, 17)
        stated = "1" if is_old else "2"
    else:
        stated = "".join(map(str, np.ravel(np.array(version, dtype=object)))).removesuffix(".0")
    if stated not in ("1", "2"):
        return [f"`version` is {stated!r:.40}; the MATPOWER case format has versions 1 and 2"]
    if stated == "1":
        if width > _VERSION_1_GEN_COLUMNS:
            return [f"the case is of version 1, but gen has {width} columns as in version 2"]
        matrices["gen"] = gen[:, : _FEWEST_COLUMNS["gen"]]
        matrices["branch"] = branch[:, : _FEWEST_COLUMNS["branch"]]
    elif width < _CAPABILITY_CURVE.stop and gen[:, _CAPABILITY_CURVE].any():
        return [f"gen has {width} columns, and so stops within its capability curve (11 to 16)"]
    return []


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
        index = pd.Index(columns.pop("bus"), name=key)
    else:
        index = pd.RangeIndex(1, len(columns["status"]) + 1, name=key)
    return pd.DataFrame(columns, index=index)


def _folded_shunts(bus: Columns, branch: Columns, base_mva: float) -> Columns:
    """What the end shunts of the working branches add to each bus, in MW and MVAr."""
    numbers = pd.Index(bus["bus"])
    if not any(branch[column].any() for column in _END_SHUNTS) or not numbers.is_unique:
        return {}
    start, end = (numbers.get_indexer(pd.Index(branch[side])) for side in ("from_bus", "to_bus"))
    live = np.append(bus["type"] != 4, False)  # an unknown bus is at position -1
    on = (branch["status"] > 0) & live[start] & live[end]

    def total(part: str) -> np.ndarray:
        behind_tap = branch[f"{part}_from"][on] / branch["tap"][on] ** 2
        at_start = np.bincount(start[on], behind_tap, len(numbers))
        return base_mva * (at_start + np.bincount(end[on], branch[f"{part}_to"][on], len(numbers)))

    with np.errstate(all="ignore"):  # `load` reports values that are not finite
        return {"gs": total("g"), "bs": total("b")}


def _labels(value: Any) -> list[str] | None:
    """The texts of a list, or of the first column of a cell array."""
    if isinstance(value, np.ndarray):
        is_table = value.ndim == 2 and len(value) > 1 and value.size
        value = (value[:, 0] if is_table else value.ravel()).tolist()
    if isinstance(value, list | tuple) and all(isinstance(label, str) for label in value):
        return list(value)
    return None
