"""The results as a NumPy .npz file, with one array for each quantity and a row for each scenario.

Such a file cannot grow, so the rows go to FILE.part until the run ends. That has a line of JSON
with the arrays' widths, and then for each row a length, a checksum, its numbers and its summary.
"""

import json
import struct
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from os import PathLike
from typing import Any, BinaryIO

import numpy as np
from numpy.lib.format import write_array_header_1_0

from cycleopf.batch.job import ERROR, FIGURES, Job, Row, Summary
from cycleopf.batch.resumable import ResumableFile
from cycleopf.case.changes import Scenario
from cycleopf.files.atomic import atomic_write, check_writable
from cycleopf.result.point import connections

_PREFIX = struct.Struct("<II")  # the length and the CRC-32 of the rest of a record
_NUMBER = np.dtype("<f8")


class DataSetFile(ResumableFile):
    """`job.arrays` must be set. Only the rows' summaries are held in memory."""

    def __init__(
        self, path: str | PathLike[str], job: Job, scenarios: Sequence[Scenario], resume: bool
    ) -> None:
        super().__init__(path, job, scenarios, resume)
        self.journal = check_writable(f"{self.path}.part", job.case.input_paths)
        self._layout = job.layout
        widths = {key: len(columns) for key, columns in self._layout.items()}
        self._header, self._width = f"{json.dumps(widths)}\n".encode(), sum(widths.values())

    def _record(self, position: int, row: Row) -> bytes:
        values = np.full(self._width, np.nan) if row.details is None else row.details
        summary = json.dumps([position, *row.summary], default=np.generic.item)
        body = values.astype(_NUMBER).tobytes() + summary.encode()
        return _PREFIX.pack(len(body), zlib.crc32(body)) + body

    def _read(self, journal: BinaryIO) -> tuple[int, Row]:
        length, checksum = _PREFIX.unpack(journal.read(_PREFIX.size))
        if zlib.crc32(body := journal.read(length)) != checksum:
            raise ValueError
        position, *summary = json.loads(body[self._width * _NUMBER.itemsize :])
        return position, Row(Summary(*summary), np.frombuffer(body, _NUMBER, self._width))

    def _recover(self) -> None:
        saved = self._saved_rows() if self.path.exists() else ()
        with self.journal.open("a+b") as file:
            file.seek(0)
            if not self._header.startswith(header := file.readline()):
                raise self._refusal(f"{self.journal.name} is damaged, or of another release.")
            end = len(header) if header == self._header else 0
            with suppress(ValueError, struct.error):  # at the end, or at a record that is not whole
                while True:
                    position, row = self._read(file)
                    if row.summary.status != ERROR:
                        self._offsets[position] = end
                    end = file.tell()
            file.truncate(end)
            file.seek(end)
            file.write(b"" if end else self._header)
            for position, row in saved:
                if row.summary.status != ERROR and position not in self._offsets:
                    self._offsets[position] = file.tell()
                    file.write(self._record(position, row))

    def _saved_rows(self) -> Iterator[tuple[int, Row]]:
        """Those of a run that has ended. A file that the user has changed is not written over."""
        count, fixed = len(self.scenarios), connections(self.job.case)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(["name", *Summary._fields], (count,))
        shapes |= {key: (count, len(own)) for key, own in (self._layout | fixed).items()}
        saved = {}
        with suppress(ValueError, EOFError, zipfile.BadZipFile), np.load(self.path) as file:
            saved = dict(file)
        if {key: array.shape for key, array in saved.items()} != shapes:
            raise self._refusal("it is not as cycleopf wrote it.")

        def row(k: int) -> tuple[int, Row]:
            cells = {name: saved[name][k].item() for name in Summary._fields}
            cells |= {name: cells[name] or None for name in ("max_loading_branch", "notes")}
            return k, Row(Summary(**cells), np.concatenate([saved[key][k] for key in self._layout]))

        return map(row, range(count))

    def _finish(self) -> None:
        self._offsets, count = dict(sorted(self._offsets.items())), len(self.scenarios)
        summaries = [row.summary for _, row in self.earlier_rows()]
        columns: dict[str, Any] = dict(
            zip(Summary._fields, zip(*summaries, strict=True), strict=True)
        )
        columns["name"] = [scenario.name for scenario in self.scenarios]
        with (
            atomic_write(self.path) as temporary,
            zipfile.ZipFile(temporary, "w") as archive,
            self.journal.open("rb", buffering=0) as journal,
        ):

            def stored(at: range) -> Iterator[np.ndarray]:
                for offset in self._offsets.values():
                    journal.seek(offset + _PREFIX.size + at.start * _NUMBER.itemsize)
                    yield np.frombuffer(journal.read(len(at) * _NUMBER.itemsize), _NUMBER)

            for key, cells in columns.items():
                missing = np.nan if key in FIGURES else ""
                array = np.array([missing if cell is None else cell for cell in cells])
                _add(archive, key, array.dtype, (count,), [array])
            for key, buses in connections(self.job.case).items():
                _add(archive, key, buses.dtype, (count, len(buses)), [buses] * count)
            for key, at in self._layout.items():
                _add(archive, key, _NUMBER, (count, len(at)), stored(at))
        self.journal.unlink()


def _add(
    archive: zipfile.ZipFile,
    key: str,
    dtype: np.dtype[Any],
    shape: tuple[int, ...],
    parts: Iterable[np.ndarray],
) -> None:
    """One array, written part by part."""
    with archive.open(f"{key}.npy", "w", force_zip64=True) as file:
        write_array_header_1_0(file, {"descr": dtype.str, "fortran_order": False, "shape": shape})
        file.writelines(part.tobytes() for part in parts)
