"""Write a result to a file, or its tables to several."""

import json
import os
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from cycleopf.errors import CaseError
from cycleopf.files.atomic import atomic_write, check_writable
from cycleopf.files.csvtext import write_csv
from cycleopf.formats.matpower.write import write_m, write_mat
from cycleopf.formats.own_json import case_to_dict
from cycleopf.formats.tables import Tables
from cycleopf.result.data import ResultData
from cycleopf.views import records
from cycleopf.views.solved_case import notes, solved_matrices, solved_powermodels

# Format -> its suffix. A suffix alone means the first format that has it.
FORMATS = {"m": ".m", "mat": ".mat", "json": ".json", "powermodels": ".json", "csv": ".csv"}


def check_target(path: str | PathLike[str], case: Tables, format: str | None = None) -> None:
    """Raise the `CaseError` that saving a result of `case` to `path` would raise."""
    format = _format(path, format)
    if format == "csv" and _is_new_folder(path):
        check_writable(path, keep=case.path)
        return
    for target in _csv_files(path).values() if format == "csv" else [path]:
        check_writable(target, keep=case.path)


def save_result(result: ResultData, path: str | PathLike[str], format: str | None = None) -> None:
    """Write in the format that `format` or else the suffix names; see docs/formats.md."""
    check_target(path, result.case, format)
    format = _format(path, format)
    if format == "csv":
        _save_csv(result, path)
        return
    with atomic_write(path, keep=result.case.path) as temporary:
        if format == "m":
            write_m(solved_matrices(result), temporary, Path(path).stem, notes(result))
        elif format == "mat":
            write_mat(solved_matrices(result), temporary)
        elif format == "powermodels":
            _write_json(solved_powermodels(result), temporary)
        else:
            _write_json(
                records.result_to_dict(result) | {"case": case_to_dict(result.case)}, temporary
            )


def _format(path: str | PathLike[str], format: str | None) -> str:
    if not isinstance(path, str | PathLike) or not os.fspath(path):
        raise CaseError(f"a result needs a file name to be saved to, not {path!r:.40}")
    if format is not None and format not in FORMATS:
        raise CaseError(f"format must be one of {', '.join(FORMATS)}, not {format!r:.40}")
    if _names_a_folder(path):
        if format not in (None, "csv"):
            raise CaseError(f"cannot write {path}: it is a folder, which takes only CSV tables")
        return "csv"
    suffix = Path(path).suffix.lower()
    if format is None:
        for name, usual in FORMATS.items():
            if suffix == usual:
                return name
        raise CaseError(
            f"cannot write {path}: end the name in .m, .mat, .json or .csv, "
            "or in / for a folder of CSV tables"
        )
    if suffix != FORMATS[format] and (suffix or format != "csv"):
        raise CaseError(f"cannot write {path}: the format {format} needs a {FORMATS[format]} name")
    return format


def _names_a_folder(path: str | PathLike[str]) -> bool:
    """By its last character, or by being one. `out.json` is never taken for a folder."""
    if os.fspath(path).endswith(("/", os.sep)):
        return True
    is_folder = os.path.isdir(_expanded(path))  # noqa: PTH112 (pathlib raises on a bad name)
    return is_folder and Path(path).suffix.lower() not in FORMATS.values()


def _expanded(path: str | PathLike[str]) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib raises on an unknown user)


def _is_csv_file(path: str | PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".csv" and not _names_a_folder(path)


def _is_new_folder(path: str | PathLike[str]) -> bool:
    return not _is_csv_file(path) and not os.path.exists(_expanded(path))  # noqa: PTH110


def _csv_files(path: str | PathLike[str]) -> dict[str, Path]:
    """Every table has a file even when it is empty, so none is left over from another result."""
    given = _expanded(path)
    if not _is_csv_file(path):
        return {name: given / f"{name}.csv" for name in ("summary", *records.TABLES)}
    beside = {name: given.with_stem(f"{given.stem}_{name}") for name in records.TABLES}
    return {"summary": given} | beside


def _save_csv(result: ResultData, path: str | PathLike[str]) -> None:
    tables = {"summary": pd.DataFrame([records.summary(result)])} | records.tables(result)
    if _is_new_folder(path):
        try:
            _expanded(path).mkdir()
        except OSError as error:
            raise CaseError(f"cannot write {path}: {error.strerror}") from error
    # No file is replaced until all have been written.
    with ExitStack() as pending:
        for name, target in _csv_files(path).items():
            temporary = pending.enter_context(atomic_write(target, keep=result.case.path))
            write_csv(tables[name], temporary, index=name != "summary")


def _write_json(data: dict[str, Any], path: Path) -> None:
    path.write_text(json.dumps(data, allow_nan=False) + "\n", encoding="ascii")
