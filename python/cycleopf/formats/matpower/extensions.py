"""Fields that MATPOWER and its relatives add to a case, and that would change the OPF."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_FIELDS = {
    "user constraints": "A l u user_constraints",
    "user variables": "z0 zl zu",
    "user costs": "N Cw H fparm",
    "callbacks": "userfcn",
    "reserves": "reserves",
    "interface limits": "if iflims",
    "soft limits": "softlims",
    "storage units": "storage",
    "switches": "switch",
    "loads and shunts outside the bus table": "load shunt",
    "candidate branches": "ne_branch",
    "current ratings": "branch_currents",
    "adjustable taps and phase shifts": "branch_oltc_pst",
    "DC grids": "dcbus dcbranch dcconv busdc branchdc convdc busdc_ne branchdc_ne convdc_ne"
    " bus_dc branch_dc source_dc vsc",
    "FACTS devices": "svc tcsc ssc",
    "three-phase elements": "bus3p gen3p line3p load3p shunt3p xfmr3p buslink",
}
_MEANINGS = {field: meaning for meaning, fields in _FIELDS.items() for field in fields.split()}
# pandapower's converter puts these beside the branch matrix. All zeros say nothing.
_BRANCH_TERMS = ("branch_g", "branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym")
_INPUT_FIELDS = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")


def unsupported_fields(mpc: Mapping[str, Any]) -> list[str]:
    """One fault for each such field that is not empty."""
    faults = [
        f"`{field}` holds {meaning}, which are not supported; remove it to solve without them"
        for field, meaning in _MEANINGS.items()
        if not _is_empty(mpc.get(field))
    ]
    return faults + [
        f"`{field}` from pandapower's converter is not supported; pass the pandapower net itself"
        for field in _BRANCH_TERMS
        if not _is_empty(mpc.get(field)) and np.any(np.asarray(mpc[field], dtype=object) != 0)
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
        and not _is_empty(value)
    ]


def _is_empty(value: Any) -> bool:
    if isinstance(value, Mapping):
        return all(map(_is_empty, value.values()))
    if isinstance(value, list | tuple | str):
        return not value
    return value is None or 0 in getattr(value, "shape", ())
