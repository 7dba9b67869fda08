"""Read a table however a spreadsheet saved it, and the numbers in it however they are spelt."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice, pairwise
from os import PathLike
from pathlib import Path
from typing import Any

from cycleopf.errors import CaseError
from cycleopf.files.text import read_text
from cycleopf.files.workbook import cell_name, read_workbook

# In order of preference. A table of one column shows no delimiter, and its commas are decimal.
_DELIMITERS = "\t;,|"
_HEADER_WITHIN_ROWS = 30
_WORKBOOKS = (".xlsx", ".xlsm")
_OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
_TO_ASCII = str.maketrans("−－＋．，％０１２３４５６７８９", "--+.,%0123456789")
_GROUPING = " '’\u00a0\u2009\u202f"
_OTHER_MARK = {",": ".", ".": ","}  # decimal mark -> the mark that groups thousands beside it
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?[0-9])"
        # Thousands are never grouped before an exponent: 3,803e-07 has a decimal comma.
        rf"((?!.*[eE])[1-9][0-9]{{0,2}}([{other}{_GROUPING}][0-9]{{3}})+|[0-9]*)"
        rf"([{mark}][0-9]*)?([eE][-+]?[0-9]+)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_TO_PYTHON = {
    mark: str.maketrans(mark, ".", other + _GROUPING) for mark, other in _OTHER_MARK.items()
}


@dataclass(frozen=True)
class Spreadsheet:
    """A header, and the rows below it, which are read when asked for."""

    place: str
    all_rows: Callable[[], Iterable[tuple[int, list[Any]]]]
    delimiter: str  # none in a workbook, whose cells may be numbers as well as text
    header_line: int
    header: list[str]

    def rows(self) -> Iterator[tuple[int, list[Any]]]:
        """The line number and the trimmed cells of each row that is not blank."""
        for line, cells in self.all_rows():
            if line > self.header_line:
                yield line, cells

    def heading_cell(self, column: int) -> str:
        """Such as C1, in a workbook."""
        return "" if self.delimiter else cell_name(self.header_line, column)

    def splits_a_number(self, cells: list[str]) -> bool:
        """Whether a row seems too long because a decimal comma in it was taken for a delimiter."""
        return (
            self.delimiter == ","
            and len(cells) > len(self.header)
            and any(a.lstrip("-").isdigit() and b.isdigit() for a, b in pairwise(cells))
            and not self._all_rows_are_long
        )

    @cached_property
    def _all_rows_are_long(self) -> bool:
        return all(len(cells) > len(self.header) for _, cells in self.rows())

    def decimal_marks(self, columns: Iterable[int]) -> str:
        """The marks that are taken for decimal in a number such as 1,234 or 1.234.

        The other numbers in these columns decide. Where they are silent, the delimiter does.
        """
        wanted, shown = list(columns), set[str]()
        for _, cells in self.rows():
            for cell in (cells[k] for k in wanted if k < len(cells) and isinstance(cells[k], str)):
                shown.update(m for m in ".," if m in cell and m not in shown and _proves(cell, m))
        return "".join(sorted(shown)) or {";": ",", "": ""}.get(self.delimiter, ".")


def read_spreadsheet(
    path: str | PathLike[str], is_heading: Callable[[str], bool], title: str
) -> Spreadsheet:
    """Find the delimiter and the header: those that give most cells that pass `is_heading`.

    Of a workbook, take the sheet called `title`, or else the only one that has such a header.
    """
    suffix = Path(path).suffix.lower()
    if suffix in _WORKBOOKS:
        return _from_workbook(path, is_heading, title)
    if suffix in _OTHER_WORKBOOKS:
        raise CaseError(f"{path}: {suffix} is not read. Save the sheet as CSV or .xlsx.")
    text, name = read_text(path).translate(_INVISIBLE), str(path)
    candidates, broken = [], []
    for delimiter in _DELIMITERS:
        rows = partial(_rows, name, text, delimiter)
        try:
            for line, cells in islice(rows(), _HEADER_WITHIN_ROWS):
                candidates.append(Spreadsheet(name, rows, delimiter, line, cells))
        except CaseError as error:  # quotes look misplaced under the wrong delimiter
            broken.append(error)
    if not candidates:
        raise broken[0] if broken else CaseError(f"{path} is empty.")
    return _likeliest(candidates, is_heading)


def _from_workbook(
    path: str | PathLike[str], is_heading: Callable[[str], bool], title: str
) -> Spreadsheet:
    sheets, tables = read_workbook(path), {}
    for name, sheet in sheets.items():
        candidates = [
            Spreadsheet(sheet.place, sheet.rows.copy, "", line, [str(cell) for cell in cells])
            for line, cells in sheet.rows[:_HEADER_WITHIN_ROWS]
        ]
        if candidates and sheet.is_visible:
            tables[name] = _likeliest(candidates, is_heading)
    if not tables:
        raise CaseError(f"{path} is empty.")
    fitting = (
        [name for name in tables if name.strip().casefold() == title]
        or [name for name in tables if any(map(is_heading, tables[name].header))]
        or list(tables)[:1]
    )
    if len(fitting) > 1:
        raise CaseError(
            f"{path}: the sheets {', '.join(fitting)} could each be meant; "
            f"name the right one {title}."
        )
    sheets[fitting[0]].check_calculated()
    return tables[fitting[0]]


def _likeliest(candidates: list[Spreadsheet], is_heading: Callable[[str], bool]) -> Spreadsheet:
    return max(
        candidates, key=lambda sheet: (sum(map(is_heading, sheet.header)), len(sheet.header))
    )


def parse_factor(cell: str, decimal_marks: str = ".") -> float:
    """A factor, written as 1.05, 105% or +5%."""
    text = _tidy(cell)
    number = parse_number(text.removesuffix("%"), decimal_marks)
    if text.endswith("%"):
        return 1 + number / 100 if text.startswith(("+", "-")) else number / 100
    if text.startswith("+") and number < 1:
        raise ValueError(f"{cell!r} can be read in two ways; write {1 + number:g} or {number:g}")
    return number


def parse_number(cell: str, decimal_marks: str = ".") -> float:
    """The value of a cell, or a `ValueError` that says what is wrong with it."""
    text = _tidy(cell)
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return float(text)
    marks = ".,"
    if _EITHER_WAY.fullmatch(text):
        if decimal_marks != text[-4]:
            whole, decimal = text[:-4] + text[-3:], text + "0"
            raise ValueError(f"{cell!r} can be read in two ways; write {whole} or {decimal}")
        marks = decimal_marks
    for mark in marks:
        if _NUMBER[mark].fullmatch(text):
            return float(text.translate(_TO_PYTHON[mark]))
    raise ValueError(f"{cell!r:.40} is not a number")


def _tidy(cell: str) -> str:
    return cell.strip() if cell.isascii() else cell.strip().translate(_TO_ASCII)


def _proves(cell: str, mark: str) -> bool:
    """Whether a cell is a number only if `mark` is the decimal mark."""
    text = _tidy(cell).removesuffix("%").rstrip()
    return bool(_NUMBER[mark].fullmatch(text) and not _NUMBER[_OTHER_MARK[mark]].fullmatch(text))


def _rows(path: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not cells[0].startswith("```"):  # a fence of pasted Markdown
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise CaseError(f"{path}, line {line}: check the quotation marks ({error}).") from None
