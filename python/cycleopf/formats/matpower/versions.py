"""MATPOWER's case formats 1 and 2, and the versions of what we write in them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cycleopf.errors import raise_faults
from cycleopf.formats.converting import note
from cycleopf.formats.matpower.layout import (
    FEWEST_COLUMNS,
    FORMAT,
    INPUT_COLUMNS,
    Matrices,
    as_matrix,
)
from cycleopf.formats.matpower.stand_ins import fit_dc_lines

# Format 1 had no mark, and had all limits of DC lines at their from ends.
OWN_FORMAT = 2.0
OWN_FORMAT_WITH_RULES = 3.0  # of a case that states operating rules
OWN_FORMAT_WITH_COMMITMENT = 4.0  # of one with columns for unit commitment, or reserves
_VERSION_1_GEN_COLUMNS = 14  # with its results
_CAPABILITY_CURVE = slice(10, 16)


def apply_version(version: Any, matrices: Matrices) -> list[str]:
    """Cut off the results of version 1, which stand where version 2 has limits. Return errors."""
    gen, width = matrices["gen"], matrices["gen"].shape[1]
    stated = _version(version, matrices)
    if stated not in ("1", "2"):
        return [f"`version` is {stated!r:.40}; the MATPOWER case format has versions 1 and 2"]
    if stated == "1":
        if width > _VERSION_1_GEN_COLUMNS:
            return [f"the case is of version 1, but gen has {width} columns as in version 2"]
        matrices |= {key: matrices[key][:, : FEWEST_COLUMNS[key]] for key in ("gen", "branch")}
    elif width < _CAPABILITY_CURVE.stop and gen[:, _CAPABILITY_CURVE].any():
        return [f"gen has {width} columns, and so stops within its capability curve (11 to 16)"]
    return []


def as_version_2(mpc: Mapping[str, Any], source: str) -> dict[str, Any]:
    """What `loadcase` returns: a case of version 1 gains the columns of version 2."""
    errors: list[str] = []
    matrices = {key: as_matrix(key, mpc.get(key), errors) for key in ("gen", "branch")}
    version = _version(mpc.get("version"), matrices)
    if version == "1":
        errors += apply_version(version, matrices)
    raise_faults(source, errors)
    if "version" in mpc and version != "1":
        return dict(mpc)
    for key, missing in (("gen", [0.0] * 11), ("branch", [-360.0, 360.0])):
        if matrices[key].shape[1] + len(missing) == len(INPUT_COLUMNS[key]):
            matrices[key] = np.hstack([matrices[key], np.tile(missing, (len(matrices[key]), 1))])
    return {**mpc, **{key: matrices[key] for key in matrices if key in mpc}, "version": "2"}


def _version(version: Any, matrices: Matrices) -> str:
    if version is not None:
        return "".join(map(str, np.ravel(np.array(version, dtype=object)))).removesuffix(".0")
    # No table of version 1 has 13 branch columns, so those are angle limits.
    is_narrow = matrices["gen"].shape[1] <= _VERSION_1_GEN_COLUMNS
    return "1" if is_narrow and matrices["branch"].shape[1] in (11, 15, 17) else "2"


def format_errors(mpc: Mapping[str, Any]) -> list[str]:
    if (as_matrix(FORMAT, mpc.get(FORMAT), []) > OWN_FORMAT_WITH_COMMITMENT).any():
        return ["it was saved by a later cycleopf; upgrade to read it"]
    return []


def from_own_format_1(mpc: Mapping[str, Any], notes: list[str]) -> Mapping[str, Any]:
    """A case that we wrote; if it has no mark, with its DC lines as MATPOWER means them."""
    own = as_matrix("dcline", mpc.get("dcline"), [])
    if FORMAT in mpc or own.shape[1] < FEWEST_COLUMNS["dcline"] or np.isnan(own).any():
        return mpc
    restated = fit_dc_lines(own)
    notes += note(
        "An earlier cycleopf saved this file, so negative limits hold at the from end, as they did"
        " then, and not at the to end as in MATPOWER",
        (f"dcline row {k + 1}" for k in np.flatnonzero((restated["dcline"] != own).any(axis=1))),
    )
    return {**mpc, **restated, FORMAT: np.array([[OWN_FORMAT]])}
