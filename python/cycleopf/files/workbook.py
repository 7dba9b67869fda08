"""Excel workbooks as plain rows. openpyxl is loaded only when one is read or written."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from math import isinf, isnan
from operator import attrgetter
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import CaseError
from cycleopf.files.quiet import ignored_warnings
from cycleopf.files.text import MAX_FILE_BYTES, read_bytes

_MOST_LETTERS, _MOST_ROWS = 32_767, 1_048_576  # Excel's limits for a cell and a sheet
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NO_ROOM = "its sheets do not fit in the folder for temporary files"
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')


class Percentage(float):
    """A cell that shows 110% and holds 1.1, which a heading in per cent must not divide again."""


@dataclass
class Worksheet:
    """The number and the cells of each row that is not blank. A blank cell is ""."""

    place: str
    is_visible: bool
    rows: list[tuple[int, list[Any]]] = field(default_factory=list)
    uncalculated: str = ""  # a cell that has a formula and no value

    def check_calculated(self) -> None:
        if self.uncalculated:
            raise CaseError(
                f"{self.place}: the formula in {self.uncalculated} has never been calculated. "
                "Open the workbook in a spreadsheet program and save it, or write values."
            )


def cell_name(row: int, column: int) -> str:
    """Such as C1. Rows count from 1 and columns from 0, as in a `Worksheet`."""
    return f"{require_openpyxl().utils.get_column_letter(column + 1)}{row}"


def require_openpyxl() -> ModuleType:
    try:
        import openpyxl
    except ImportError as error:
        raise CaseError('Excel files need openpyxl: pip install "cycleopf[excel]"') from error
    return openpyxl


def read_workbook(path: str | PathLike[str]) -> dict[str, Worksheet]:
    """The sheets by title. A formula gives the value that was saved with it."""
    require_openpyxl()
    data = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
                raise CaseError(f"{path} unpacks to more than {MAX_FILE_BYTES // 2**20} MiB.")
            # Programs that cannot calculate set this mark, and save 0 for every formula.
            has_zeros = bool(_NEVER_CALCULATED.search(archive.read("xl/workbook.xml")))
        with ignored_warnings(Warning):  # about styles and extensions
            return _sheets(data, str(path), has_zeros)
    except (CaseError, MemoryError):
        raise
    except Exception as error:  # damage shows as an error of zip, XML or openpyxl
        raise CaseError(
            f"{path} is not an .xlsx workbook, or is damaged or encrypted ({error!s:.80})."
        ) from None


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A sheet for each table, without its index. Not atomic: see `atomic_write`."""
    openpyxl = require_openpyxl()

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        # Left to itself, openpyxl takes =1+1 for a formula and #N/A for an error.
        text = openpyxl.cell.WriteOnlyCell(sheet, value)
        text.data_type, text.quotePrefix = "s", True
        return text

    contents = {title: _contents(title, table) for title, table in sheets.items()}
    packed = io.BytesIO()  # a full disk would leave openpyxl's archive half closed
    with _closed_on_failure(openpyxl.Workbook(write_only=True)) as book:
        for title, rows in contents.items():
            sheet = book.create_sheet(title)
            sheet.freeze_panes = "A2"
            for k, column in enumerate(zip(*rows[:100], strict=True), 1):
                longest = max(len(value) for value in column if isinstance(value, str))
                letter = openpyxl.utils.get_column_letter(k)
                sheet.column_dimensions[letter].width = min(max(longest + 2, 11), 60)
            for row in rows:
                sheet.append([cell(value) for value in row])
        book.save(packed)
    with zipfile.ZipFile(packed) as archive:  # lxml hides a failure of its last write to a sheet
        parts = [name for name in archive.namelist() if name.startswith("xl/worksheets/sheet")]
        if not all(archive.read(name).rstrip().endswith(b"</worksheet>") for name in parts):
            raise OSError(_NO_ROOM)
    path.write_bytes(packed.getvalue())


@contextmanager
def _closed_on_failure(book: Any) -> Iterator[Any]:
    """Each sheet streams to a temporary file, and one left open prints a traceback when freed."""
    try:
        yield book
    except BaseException as error:
        for sheet in book.worksheets:
            for close in ("_rows.close", "_writer.close", "_writer.cleanup"):
                with suppress(Exception):
                    attrgetter(close)(sheet)()
        if type(error).__name__ == "SerialisationError":  # lxml's, which openpyxl uses if present
            raise OSError(_NO_ROOM) from error
        raise


def _sheets(data: bytes, path: str, has_zeros: bool) -> dict[str, Worksheet]:
    formulas, found = set(), {}
    for values_only in (False, True):
        book = require_openpyxl().load_workbook(
            io.BytesIO(data), read_only=True, data_only=values_only, keep_links=False
        )
        with closing(book):
            for sheet in book.worksheets:
                title = sheet.title
                found[title] = Worksheet(f"{path}, sheet {title}", sheet.sheet_state == "visible")
                sheet.reset_dimensions()  # the size that it states may be too small, or enormous
                for number, cells in enumerate(sheet.iter_rows(), 1):
                    for k, cell in enumerate(cells):
                        if cell.data_type == "f":
                            formulas.add((title, number, k))
                        elif (title, number, k) in formulas and _is_uncalculated(cell, has_zeros):
                            found[title].uncalculated = cell.coordinate
                    values = [_shown(cell) for cell in cells]
                    if any(value != "" for value in values):
                        found[title].rows.append((number, values))
        if not formulas:
            break
    return found


def _is_uncalculated(cell: Any, has_zeros: bool) -> bool:
    return cell.data_type != "str" if cell.value is None else has_zeros and cell.value == 0


def _shown(cell: Any) -> Any:
    """The value, or the text that the cell shows where its format adds to the meaning."""
    value = cell.value
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if type(value) in (int, float):
        style = cell.number_format or ""
        if "%" in style and "+" in style:
            return f"{100 * value:+.14e}%"
        if "%" in re.sub(r'"[^"]*"|\\.', "", style):  # in quotes, it is only a label
            return Percentage(value)
        if isinstance(value, int) and re.fullmatch("00+", style):
            return str(value).zfill(len(style))
    return value


def _contents(title: str, table: pd.DataFrame) -> list[list[Any]]:
    lines: Iterable[Iterable[Any]] = [map(str, table.columns), *table.itertuples(index=False)]
    rows = [[_storable(value) for value in line] for line in lines]
    is_long = any(isinstance(v, str) and len(v) > _MOST_LETTERS for row in rows for v in row)
    if is_long or len(rows) > _MOST_ROWS:
        raise CaseError(f"The table {title} is more than an Excel sheet or cell holds; use JSON.")
    return rows


def _storable(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return None if isnan(value) else str(value) if isinf(value) else value
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, list | tuple | np.ndarray):
        value = " ".join(map(str, value))
    return value if isinstance(value, int) else _NOT_XML.sub(" ", str(value))
