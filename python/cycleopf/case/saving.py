"""Write a case in any format that `load` reads, and say what a format cannot hold."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from cycleopf.case.service import bus_positions, in_service
from cycleopf.errors import CaseError
from cycleopf.files.atomic import atomic_write
from cycleopf.files.workbook import require_openpyxl, write_workbook
from cycleopf.formats.matpower import additions
from cycleopf.formats.matpower.matrices import to_matrices
from cycleopf.formats.matpower.write import write_m, write_mat
from cycleopf.formats.own_json import with_case, write_json
from cycleopf.formats.own_workbook import case_sheets
from cycleopf.formats.powermodels import write as powermodels
from cycleopf.formats.powermodels.rules import left_out
from cycleopf.formats.tables import Tables
from cycleopf.schema import REFERENCE_BUS

# Format -> its suffix. A suffix alone means the first format that has it.
CASE_FORMATS = {"m": ".m", "mat": ".mat", "json": ".json", "powermodels": ".json", "xlsx": ".xlsx"}


class LeftOutWarning(UserWarning):
    """A file was written, but the program that it is for will not see the whole case."""


def save_case(case: Tables, path: str | PathLike[str], format: str | None) -> None:
    format = chosen_format(path, format, CASE_FORMATS)
    with atomic_write(path, keep=case.input_paths) as temporary:
        if format == "m":
            heading = f"{case.name}, written by cycleopf"
            write_m(_matrices(case), temporary, Path(path).stem, [heading])
        elif format == "mat":
            write_mat(_matrices(case), temporary)
        elif format == "powermodels":
            write_json(to_powermodels(case), temporary)
        elif format == "xlsx":
            write_workbook(case_sheets(case), temporary)
        else:
            write_json(with_case({}, case), temporary)
    warn_of_left_out(case, format)


def to_pypower(case: Tables) -> dict[str, Any]:
    warn_of_left_out(case, "mat")
    return _matrices(case)


def to_powermodels(case: Tables) -> dict[str, Any]:
    return powermodels.to_powermodels(_with_reference(case))


def check_file_name(path: Any) -> None:
    if not isinstance(path, str | PathLike) or not os.fspath(path):
        raise CaseError(f"saving needs a file name, not {path!r:.40}")


def chosen_format(
    path: str | PathLike[str], format: str | None, formats: Mapping[str, str], otherwise: str = ""
) -> str:
    """The one of `formats` that `format` or else the suffix names."""
    check_file_name(path)
    if format is not None and format not in list(formats):
        raise CaseError(f"format must be one of {', '.join(formats)}, not {format!r:.40}")
    suffix = "" if os.fspath(path).endswith(("/", os.sep)) else Path(path).suffix.lower()
    format = format or next((name for name in formats if formats[name] == suffix), None)
    if format is None:
        *others, last = dict.fromkeys(formats.values())
        ends = f"{', '.join(others)} or {last}{otherwise}"
        raise CaseError(f"cannot write {path}: end the name in {ends}")
    if suffix != formats[format]:
        raise CaseError(f"cannot write {path}: the format {format} needs a {formats[format]} name")
    if format == "xlsx":
        require_openpyxl()
    return format


def warn_of_left_out(case: Tables, format: str) -> None:
    """For a function that a public method calls. The warning points to that method's caller."""
    said = left_out(case) if format == "powermodels" else []
    if format in ("m", "mat"):
        said = additions.left_out(case, additions.added_fields(case))
    if said:
        warnings.warn(" ".join(said), LeftOutWarning, stacklevel=4)


def _matrices(case: Tables) -> dict[str, Any]:
    return to_matrices(_with_reference(case))


def _with_reference(case: Tables) -> Tables:
    """Other programs need a reference bus, which a case built from nothing may lack."""
    types, working = case.bus["type"].to_numpy(copy=True), in_service(case).gen
    if (types == REFERENCE_BUS).any() or not len(working):
        return case
    largest = working[np.argmax(case.gen["pmax"].to_numpy()[working])]
    types[bus_positions(case, case.gen, "bus")[largest]] = REFERENCE_BUS
    return replace(case, bus=case.bus.assign(type=types))
