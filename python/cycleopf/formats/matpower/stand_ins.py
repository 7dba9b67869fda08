"""Cells in which MATPOWER needs another value than the case has, and the way back.

The field `cycleopf_stand_ins` lists each such cell with both values.
"""

import numpy as np

from cycleopf.formats.converting import JUST_ABOVE_ZERO_MW, note
from cycleopf.formats.dispatchable import is_dispatchable_load, keeps_power_factor
from cycleopf.formats.matpower.dc_lines import with_limits_on_pf, with_matpowers_limits
from cycleopf.formats.matpower.layout import INPUT_COLUMNS, OWN, Matrices, named
from cycleopf.formats.tables import is_whole

FIELD = f"{OWN}stand_ins"
COLUMNS = ("bus", "table", "row", "column", "written", "own")
TABLES = ("bus", "gen", "branch", "dcline")

_NO_IMPEDANCE = 1e-8  # per unit, as in our model
_TIE_REACTANCE = 1e-7  # with less, rounding keeps MATPOWER's power flow from its tolerance
_POWER_FACTOR_TOLERANCE = 1e-6  # MATPOWER's, per unit
_SOLVED = {"bus": ("pd", "qd", "bs"), "branch": ("tap", "shift")}


def fit_for_matpower(own: Matrices, solved: Matrices, base_mva: float) -> Matrices:
    """The matrices of `solved` as MATPOWER takes them, with the list that leads back to `own`."""
    written = {key: matrix.copy() for key, matrix in solved.items()}
    branch, gen = named("branch", written["branch"]), named("gen", written["gen"])
    branch["x"][np.hypot(branch["r"], branch["x"]) <= _NO_IMPEDANCE] = _TIE_REACTANCE

    # MATPOWER takes these for loads of constant power factor, and stops if they have none.
    is_load = is_dispatchable_load(gen["pmin"], gen["pmax"]) & (gen["status"] > 0)
    gen["pmax"][is_load & (gen["qmin"] != 0) & (gen["qmax"] != 0)] = JUST_ABOVE_ZERO_MW
    with np.errstate(all="ignore"):
        qg = gen["pg"] * (gen["qmin"] + gen["qmax"]) / gen["pmin"]
    is_off = np.abs(qg - gen["qg"]) > _POWER_FACTOR_TOLERANCE * base_mva
    rows = is_load & keeps_power_factor(gen) & is_off
    gen["qg"][rows] = qg[rows]

    written |= fit_dc_lines(own["dcline"]) if "dcline" in own else {}
    listed = [_listed(key, written[key], own[key], written[key] != own[key]) for key in TABLES[:3]]
    if len(cells := np.vstack([*listed, written.pop(FIELD, listed[0][:0])])):
        written[FIELD] = cells
    return written


def fit_dc_lines(own: np.ndarray) -> Matrices:
    written = with_matpowers_limits(own)
    is_lost = ~np.isclose(with_limits_on_pf(written), own, rtol=1e-12, atol=1e-12)
    return {"dcline": written, FIELD: _listed("dcline", written, own, is_lost)}


def _listed(key: str, written: np.ndarray, own: np.ndarray, cells: np.ndarray) -> np.ndarray:
    row, column = np.nonzero(cells)
    table = np.full(len(row), TABLES.index(key))
    return np.column_stack(
        [written[row, 0], table + 1, row + 1, column + 1, written[cells], own[cells]]
    )


def list_errors(cells: np.ndarray) -> list[str]:
    if not len(cells):
        return []
    if cells.shape[1] == len(COLUMNS):
        places = cells[:, 1:4]
        if (is_whole(places) & (places >= 1)).all() and places[:, 0].max() <= len(TABLES):
            return []
    return [f"`{FIELD}` is damaged: its columns are {', '.join(COLUMNS)}"]


def put_back(cells: np.ndarray, stated: Matrices, read: Matrices) -> list[str]:
    """Give `read` the case's own values where `stated` is still as it was written; make notes."""
    solved, edited = [], []
    for number, key in enumerate(TABLES if len(cells) else (), 1):
        bus, _, row, column, written, own = cells[cells[:, 1] == number].T
        row, column = row.astype(np.int64) - 1, column.astype(np.int64) - 1
        matrix, names = stated[key][:, : len(INPUT_COLUMNS[key])], list(INPUT_COLUMNS[key])
        same = (row < matrix.shape[0]) & (column < matrix.shape[1])
        if same.any():
            at = row[same], column[same]
            same[same] = (matrix[at] == written[same]) & (matrix[at[0], 0] == bus[same])
        read[key][row[same], column[same]] = own[same]
        edited += [f"{key} row {k + 1}" for k in np.unique(row[~same])]
        solved += [names[k] for k in np.unique(column[same]) if names[k] in _SOLVED.get(key, ())]
    return note(
        f"The file holds a solution's values, and `{FIELD}` has put back those of the case that"
        " was solved (remove it to keep the solution's)",
        solved,
    ) + note(
        "Values that were adjusted for MATPOWER on saving have been edited since, and are taken as"
        " they stand, with any storage unit's draw and shed load in them",
        edited,
    )
