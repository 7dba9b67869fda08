"""Recognise what a user hands over, and read it."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cycleopf.case.case import Case, checked_case
from cycleopf.errors import CaseError
from cycleopf.files.text import recorded_reads
from cycleopf.formats.any_json import read_json
from cycleopf.formats.matpower.library import case_file, unknown_case
from cycleopf.formats.matpower.m_file import read_m
from cycleopf.formats.matpower.mat_file import read_mat
from cycleopf.formats.matpower.matrices import from_matrices
from cycleopf.formats.opendss import is_feeder
from cycleopf.formats.own_workbook import read_xlsx
from cycleopf.formats.pandapower.read import from_pandapower, is_pandapower
from cycleopf.formats.powermodels.read import from_powermodels, is_powermodels
from cycleopf.formats.psse.read import read_raw
from cycleopf.formats.tables import Tables

_READERS = {".mat": read_mat, ".json": read_json, ".raw": read_raw, ".xlsx": read_xlsx}
_NOT_MATPOWER = (
    ".csv",
    ".xls",
    ".xlsm",
    ".ods",
    ".zip",
    ".gz",
    ".p",
    ".pkl",
    ".py",
    ".sav",
    ".rawx",
)


def load(source: Any) -> Case:
    """Read and check a network, or raise a `CaseError` that lists all its errors.

    `source` is the path of a `.m`, `.mat`, `.json`, `.raw` or `.xlsx` file, the name of a MATPOWER
    or PGLib case, a PYPOWER dict, a PowerModels dict, a pandapower net or a `Case`. It is never
    changed: the result is a copy.
    """
    return load_without(source, ())


def load_without(source: Any, unused: Collection[str]) -> Case:
    """As `load`, for a study that errors in the data of these uses must not stop."""
    tables = read_unchecked(source)
    is_workbook = str(tables.path).lower().endswith(".xlsx")  # where people append rows too
    return checked_case(tables, isinstance(source, Case) or is_workbook, unused)


def read_unchecked(source: Any) -> Tables:
    if isinstance(source, Tables):
        return source
    try:
        # An array that overflows is reported by the checks.
        with np.errstate(all="ignore"), recorded_reads() as paths:
            tables = _read(source)
    except OverflowError:
        place = os.fsdecode(source) if isinstance(source, str | os.PathLike) else "The case"
        raise CaseError(f"{place} holds a number that is too large to convert.") from None
    tables.add_input_paths(paths)
    return tables


def _read(source: Any) -> Tables:
    if is_feeder(source):
        raise CaseError(
            "This cannot go with an OpenDSS feeder. Only load, power_flow, solve and schedule "
            "take one, and the commands flow, solve and schedule."
        )
    if isinstance(source, str | os.PathLike):
        return _read_file(_locate(os.fsdecode(source)))
    if is_pandapower(source):
        return from_pandapower(source)
    if isinstance(source, Mapping):
        return (from_powermodels if is_powermodels(source) else from_matrices)(source, "case")
    raise CaseError(
        f"A case cannot be loaded from a {type(source).__name__}. Give a path, a case name,"
        " a PYPOWER or PowerModels dict, a pandapower net or a Case."
    )


def _locate(given: str) -> Path:
    """A file comes before a named case. As in MATPOWER, `.m` may be left out."""
    path = os.path.expanduser(given)  # noqa: PTH111 (pathlib raises on an unknown user)
    for candidate in (path, f"{path}.m"):
        if os.path.isfile(candidate):  # noqa: PTH113 (pathlib raises on a name that is too long)
            return Path(candidate)
    if named := case_file(given):
        return named
    if given.endswith(".m") and case_file(given[:-2]):
        # Taking the stock case would hide that the user's own file is somewhere else.
        raise CaseError(f"There is no file {given}. For the stock case, write {given[:-2]}.")
    if Path(given).name != given or Path(given).suffix or os.path.exists(path):  # noqa: PTH110
        return Path(path)  # the reader says what is wrong with it
    raise unknown_case(given)


def _read_file(path: Path) -> Tables:
    suffix = path.suffix.lower()
    if suffix in _NOT_MATPOWER:
        raise CaseError(
            f"{path}: {suffix} files are not read; .m, .mat, .json, .raw and .xlsx files are."
        )
    return _READERS.get(suffix, read_m)(path)
