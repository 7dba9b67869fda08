"""Read a MATPOWER `.m` file, of version 1 or 2."""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from cycleopf.errors import CaseError
from cycleopf.files.text import read_text
from cycleopf.formats.matpower.matlab import Workspace, evaluate
from cycleopf.formats.matpower.matrices import from_matrices
from cycleopf.formats.tables import Tables

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_SCRIPT_FIELDS = (*_VERSION_1_OUTPUTS, "version", "dcline", "dclinecost", "bus_name")
# PowerModels names further columns in a comment, and these would change its OPF.
_NAMED_COLUMNS = re.compile(r"%column_names%([^\n]*+)\n\s*+\w++\.branch_\w++\s*+=\s*+\[(?!\s*+\])")
_UNSUPPORTED_COLUMNS = (
    "c_rating_a", "tm_min", "tm_max", "ta_min", "ta_max", "g_fr", "b_fr", "g_to", "b_to",
)  # fmt: skip


def read_m(path: str | PathLike[str]) -> Tables:
    path = Path(path)
    return parse_m(read_text(path), path.stem, str(path.absolute()))


def parse_m(text: str, name: str, path: str | None = None) -> Tables:
    source = path or name
    tables = from_matrices(_returned_case(evaluate(text, source), source), name, path)
    _refuse_named_columns(text, source)
    return tables


def find_case_struct(variables: Mapping[str, Any], source: str) -> Mapping[str, Any]:
    """The case among the variables of a script or a `.mat` file; without a struct, all of them."""
    structs = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if "mpc" in structs:
        return variables["mpc"]
    if len(structs) > 1:
        raise CaseError(f"{source} holds several cases ({', '.join(structs)}); name one `mpc`.")
    if structs:
        return variables[structs[0]]
    if "bus" not in variables:
        raise CaseError(f"{source} holds no MATPOWER case: it has no `bus` table.")
    return variables


def _returned_case(workspace: Workspace, source: str) -> Mapping[str, Any]:
    variables, outputs = workspace
    if not outputs:
        if (case := find_case_struct(variables, source)) is not variables:
            return case
        # Loose variables such as `N` or `u` are a script's own, not user constraints.
        return {name: variables[name] for name in _SCRIPT_FIELDS if name in variables}
    if isinstance(first := variables.get(outputs[0]), dict):
        return first
    if len(outputs) < 4:
        raise CaseError(f"{source} holds no MATPOWER case: `{outputs[0]}` is not set to a struct.")
    # Version 1 returns its tables by position, and some files leave out the areas.
    fields = list(_VERSION_1_OUTPUTS)
    if len(outputs) == 5 and not outputs[4].startswith("area"):
        fields.remove("areas")
    return {field: variables.get(name) for field, name in zip(fields, outputs, strict=False)}


def _refuse_named_columns(text: str, source: str) -> None:
    start = text.find("%column_names%")
    while start >= 0:
        match = _NAMED_COLUMNS.match(text, start)
        if match and (named := [c for c in _UNSUPPORTED_COLUMNS if c in match[1].split()]):
            line = text.count("\n", 0, start) + 1
            raise CaseError(
                f"{source}, line {line}: the branch columns {', '.join(named)} are not supported."
            )
        line_end = text.find("\n", start)
        start = -1 if line_end < 0 else text.find("%column_names%", line_end)
