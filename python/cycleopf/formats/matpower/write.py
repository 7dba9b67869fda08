"""A dict of MATPOWER's matrices to a `.m` or `.mat` file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cycleopf.formats.matpower import additions, stand_ins, versions
from cycleopf.formats.matpower.layout import FORMAT, INPUT_COLUMNS, NOTES
from cycleopf.formats.matpower.mat_file import mat_bytes

_COST_HEADING = "model startup shutdown n (x1 y1 ... xn yn | c(n-1) ... c0)"
_HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin lam_P lam_Q mu_Vmax mu_Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf mu_Pmax mu_Pmin mu_Qmax mu_Qmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax "
    "Pf Qf Pt Qt mu_Sf mu_St mu_angmin mu_angmax",
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1 "
    "mu_Pmin mu_Pmax mu_QminF mu_QmaxF mu_QminT mu_QmaxT",
    "gencost": _COST_HEADING,
    "dclinecost": _COST_HEADING,
    "branch_shunt": "g_from b_from g_to b_to (per unit; already included in the buses' Gs and Bs)",
    "storage": " ".join(INPUT_COLUMNS["storage"]),
    stand_ins.FIELD: f"{' '.join(stand_ins.COLUMNS)}: cells above that cycleopf reads as `own`"
    f" (tables 1 to 4 are {', '.join(stand_ins.TABLES)})",
    **{field: " ".join(columns) for field, columns in additions.COLUMNS.items()},
}
# How many columns of bus numbers lead each matrix.
_BUS_COLUMNS = {
    "bus": 1, "gen": 1, "branch": 2, "dcline": 2, "storage": 1,
    stand_ins.FIELD: 1, additions.TERMS: 1, "gen_regulated_bus": 1,
}  # fmt: skip


def write_m(mpc: Mapping[str, Any], path: Path, name: str, notes: Sequence[str]) -> None:
    """Write a function file called `name`, with `notes` as its opening comment."""
    identifier = re.sub(r"^(?![A-Za-z])", "case_", re.sub(r"\W", "_", name, flags=re.ASCII))
    mpc = _for_a_file(mpc)
    notes = list(dict.fromkeys([*notes, *mpc.pop(NOTES, ())]))
    with path.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
        file.write(f"function mpc = {identifier[:63]}\n")
        file.writelines(f"% {_one_line(note)}\n" for note in notes)
        for field, value in mpc.items():
            file.writelines(f"{line}\n" for line in _assignment(field, value))


def write_mat(mpc: Mapping[str, Any], path: Path) -> None:
    fields = {
        field: [_one_line(text) for text in value] if isinstance(value, list) else value
        for field, value in _for_a_file(mpc).items()
    }
    path.write_bytes(mat_bytes("mpc", fields))


def _for_a_file(mpc: Mapping[str, Any]) -> dict[str, Any]:
    """With our mark, and with bus numbers from 1 on."""
    marked = {"version": mpc["version"], FORMAT: _own_format(mpc), **mpc}
    if "reserves" in mpc:  # PYPOWER takes vectors, and MATPOWER columns
        marked["reserves"] = {key: x.reshape(len(x), -1) for key, x in mpc["reserves"].items()}
    if offset := max(0, 1 - int(mpc["bus"][:, 0].min())):
        for field in _BUS_COLUMNS.keys() & mpc.keys():
            marked[field] = mpc[field].copy()
            marked[field][:, : _BUS_COLUMNS[field]] += offset
        raised = f"Bus numbers are raised by {offset}, as MATPOWER needs them positive."
        marked[NOTES] = [*mpc.get(NOTES, ()), raised]
    return marked


def _own_format(mpc: Mapping[str, Any]) -> float:
    """The lowest whose readers pass over none of the case."""
    if additions.states_commitment(mpc):
        return versions.OWN_FORMAT_WITH_COMMITMENT
    return versions.OWN_FORMAT_WITH_RULES if additions.states_rules(mpc) else versions.OWN_FORMAT


def _assignment(field: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        for name, part in value.items():
            yield from _assignment(f"{field}.{name}", part)
    elif isinstance(value, np.ndarray):
        yield ""
        if field in additions.COLUMN_FIELDS:
            yield f"%column_names% {additions.COLUMN_FIELDS[field][1]}"
        elif field in _HEADINGS:
            yield f"% {_HEADINGS[field]}"
        yield f"mpc.{field} = ["
        yield from ("\t" + "\t".join(map(_number, row)) + ";" for row in value.tolist())
        yield "];"
    elif isinstance(value, list):
        yield f"\nmpc.{field} = {{"
        yield from (f"\t{_quoted(text)};" for text in value)
        yield "};"
    else:
        yield f"mpc.{field} = {_quoted(value) if isinstance(value, str) else _number(value)};"


def _number(value: float) -> str:
    """The shortest digits that read back as the same number."""
    text = repr(float(value) + 0.0).removesuffix(".0")
    return text.replace("inf", "Inf").replace("nan", "NaN")


def _quoted(text: str) -> str:
    return "'" + _one_line(text).replace("'", "''") + "'"


def _one_line(text: str) -> str:
    """A line break would end a comment or a string, and turn the rest of a name into code."""
    return re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029\ud800-\udfff]", " ", text)
