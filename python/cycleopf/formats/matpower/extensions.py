"""Fields that MATPOWER and its relatives add to a case: refused, or passed over with a note."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cycleopf.formats.converting import note
from cycleopf.formats.matpower import reserves
from cycleopf.formats.matpower.additions import BRANCH_FLOW_LIMIT, COLUMN_FIELDS
from cycleopf.formats.matpower.layout import (
    INPUT_COLUMNS,
    LABELS,
    OWN,
    RESULT_COLUMNS,
    Matrices,
    as_matrix,
)
from cycleopf.formats.matpower.powermodels_fields import POWERMODELS_FIELDS

# What MATPOWER's power flow passes over, and its optimal power flow does not.
_OF_THE_OPTIMUM = {
    "user constraints": "A l u user_constraints",
    "user variables": "z0 zl zu",
    "user costs": "N Cw H fparm",
    "callbacks": "userfcn",
    "interface limits": "if iflims",
    "soft limits": "softlims",
}
_EQUIPMENT = {
    "loads and shunts outside the bus table": "load shunt",
    "DC grids": "dcbus dcbranch dcconv busdc branchdc convdc busdc_ne branchdc_ne convdc_ne"
    " bus_dc branch_dc source_dc vsc",
    "FACTS devices": "svc tcsc ssc",
    "three-phase elements": "bus3p gen3p line3p load3p shunt3p xfmr3p buslink",
}
_MEANINGS = {
    field: meaning
    for meaning, fields in (_OF_THE_OPTIMUM | _EQUIPMENT).items()
    for field in fields.split()
}
# pandapower's converter puts these beside the branch matrix. All zeros say nothing.
_BRANCH_TERMS = ("branch_g", "branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym")
_INPUT_FIELDS = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")
_READ = {
    *_INPUT_FIELDS, *COLUMN_FIELDS, *POWERMODELS_FIELDS, BRANCH_FLOW_LIMIT,
    "version", "branch_shunt", "storage", "time_elapsed",
}  # fmt: skip
# Of no effect, or results of MATPOWER, PYPOWER and pandapower's converter.
_HARMLESS = """
    areas ne_branch success f et iterations order om x mu var lin nle nli nln qdc nlc cost raw g dg
    task internal
"""
_ACCOUNTED_FOR = {*_READ, *_HARMLESS.split(), *_MEANINGS, *_BRANCH_TERMS, *LABELS, reserves.FIELD}
# MATPOWER-FUBM's branch columns; the coefficients of the converters' losses follow.
_FUBM_COLUMNS = [
    *INPUT_COLUMNS["branch"], *RESULT_COLUMNS["branch"], "VF_SET", "VT_SET", "TAP_MAX", "TAP_MIN",
    "CONV", "BEQ", "K2", "BEQ_MIN", "BEQ_MAX", "SH_MIN", "SH_MAX", "GSW",
]  # fmt: skip


def is_read(field: str) -> bool:
    """Whether the values of a field are needed, and not just that it is there."""
    return field in _READ or field.startswith(OWN)


def unsupported_in_optimum(mpc: Mapping[str, Any]) -> list[str]:
    """For `Case.unsupported`."""
    if reserves.are_of_reserves(mpc.get("userfcn")):
        mpc = {**mpc, "userfcn": None}
    return _not_supported(mpc, _OF_THE_OPTIMUM)


def _not_supported(mpc: Mapping[str, Any], meanings: Mapping[str, str]) -> list[str]:
    return [
        f"`{field}` holds {meaning}, which are not supported; remove it to solve without them"
        for field, meaning in _MEANINGS.items()
        if meaning in meanings and not is_empty(mpc.get(field))
    ]


def unsupported_fields(mpc: Mapping[str, Any]) -> list[str]:
    """One error for each field that holds equipment which the model lacks."""
    errors = _not_supported(mpc, _EQUIPMENT)
    return errors + [
        f"`{field}` from pandapower's converter is not supported; pass the pandapower net itself"
        for field in _BRANCH_TERMS
        if not is_empty(mpc.get(field)) and np.any(np.asarray(mpc[field], dtype=object) != 0)
    ]


def misspelt_fields(mpc: Mapping[str, Any]) -> list[str]:
    """MATLAB takes `mpc.Bus(2, 3) = 50` for a new field, and the edit is lost without a word."""
    meant = {field.lower(): field for field in _INPUT_FIELDS}
    # Beside `gen`, a field `gens` is more likely the user's own list.
    meant |= {f"{field}s": field for field in _INPUT_FIELDS if field not in mpc}
    return [
        f"`{field}` would be passed over; write `{right}`, or rename it if it is your own"
        for field, value in mpc.items()
        if (right := meant.get(str(field).lower().replace("_", ""), field)) != field
        and not is_empty(value)
    ]


def converter_errors(branch: np.ndarray) -> list[str]:
    """MATPOWER-FUBM makes branches into converters and controllers by further columns."""
    if branch.shape[1] < len(_FUBM_COLUMNS):
        return []
    column = dict(zip(_FUBM_COLUMNS, branch.T, strict=False))
    shifts = (column["SH_MIN"] != column["SH_MAX"]) & (
        (column["SH_MIN"] != -360) | (column["SH_MAX"] != 360)
    )
    kinds = {
        "AC/DC converters (CONV, BEQ, K2, GSW)": (column["CONV"] != 0)
        | (column["BEQ"] != 0)
        | (column["GSW"] != 0)
        | ~np.isin(column["K2"], (0, 1)),
        "controls of voltage or flow (VF_SET, VT_SET, PF, QT)": (column["VF_SET"] != 0)
        | (column["VT_SET"] != 0)
        | ((column["pf"] != 0) & shifts)
        | ((column["qt"] != 0) & (column["TAP_MIN"] != column["TAP_MAX"])),
    }
    return [
        error.removesuffix(".")
        for kind, mask in kinds.items()
        for error in note(
            f"the branch columns after the 21st (remove them if they are your own) hold {kind} of"
            " MATPOWER-FUBM, which are not supported",
            (f"row {k + 1}" for k in np.flatnonzero(mask & (column["status"] != 0))),
        )
    ]


def passed_over(mpc: Mapping[str, Any], matrices: Matrices) -> list[str]:
    """Notes on the numbers that are not read. Text cannot change an answer."""
    notes = []
    if not is_empty(candidates := mpc.get("ne_branch")):
        count = len(as_matrix("ne_branch", candidates, [])) or "all"
        notes.append(f"The candidate branches of `ne_branch` are left out, {count} of them.")
    unread = [
        f"`{field}`"
        for field, value in mpc.items()
        if field not in _ACCOUNTED_FOR and not str(field).startswith(OWN) and _has_numbers(value)
    ]
    for key, results in RESULT_COLUMNS.items():
        last = len(INPUT_COLUMNS[key]) + len(results)
        is_fubm = key == "branch" and matrices[key].shape[1] >= len(_FUBM_COLUMNS)
        if matrices[key][:, last:].any() and not is_fubm:
            unread.append(f"the columns of `{key}` after column {last}")
    return notes + note("These are passed over, as MATPOWER's runopf passes over them", unread)


def _has_numbers(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(_has_numbers, value.values()))
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        value = value.ravel().tolist()
    if isinstance(value, list | tuple):
        return any(map(_has_numbers, value))
    return not (isinstance(value, str | bytes) or is_empty(value))


def is_empty(value: Any) -> bool:
    if isinstance(value, Mapping):
        return all(map(is_empty, value.values()))
    if isinstance(value, list | tuple | str):
        return not value
    return value is None or 0 in getattr(value, "shape", ())
