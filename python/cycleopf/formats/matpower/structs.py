"""Find the case among the variables of a file."""

from collections.abc import Mapping
from typing import Any

from cycleopf.errors import CaseError
from cycleopf.formats.converting import note

VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
SCRIPT_FIELDS = (*VERSION_1_OUTPUTS, "version", "dcline", "dclinecost", "bus_name")


def find_case_struct(
    variables: Mapping[str, Any], source: str, notes: list[str]
) -> Mapping[str, Any]:
    """The case among the variables of a script or a `.mat` file; without a struct, all of them."""
    structs = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if "mpc" in structs:
        others = (f"`{name}`" for name in structs if name != "mpc")
        notes += note("The case `mpc` was read, and not the others beside it", others)
        return variables["mpc"]
    if len(structs) > 1:
        raise CaseError(f"{source} holds several cases ({', '.join(structs)}); name one `mpc`.")
    if structs:
        return variables[structs[0]]
    if "bus" not in variables:
        raise CaseError(f"{source} holds no MATPOWER case: it has no `bus` table.")
    return variables


def returned_case(
    variables: Mapping[str, Any], outputs: list[str], source: str, notes: list[str]
) -> Mapping[str, Any]:
    """What a function with these `outputs` returns, or what a script, with none, leaves behind."""
    if not outputs:
        if (case := find_case_struct(variables, source, notes)) is not variables:
            return case
        # Loose variables such as `N` or `u` are a script's own, not user constraints.
        return {name: variables[name] for name in SCRIPT_FIELDS if name in variables}
    if isinstance(first := variables.get(outputs[0]), dict):
        return first
    if len(outputs) < 4:
        raise CaseError(f"{source} holds no MATPOWER case: `{outputs[0]}` is not set to a struct.")
    # Version 1 returns its tables by position, and some files leave out the areas.
    fields = list(VERSION_1_OUTPUTS)
    if len(outputs) == 5 and not outputs[4].startswith("area"):
        fields.remove("areas")
    pairs = zip(fields, outputs, strict=False)
    return {field: variables[name] for field, name in pairs if name in variables}
