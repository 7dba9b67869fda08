"""Read a MATPOWER `.m` file, of version 1 or 2."""

from os import PathLike
from pathlib import Path

from cycleopf.files.text import read_text
from cycleopf.formats.matpower.matrices import from_matrices
from cycleopf.formats.matpower.neighbours import Reading
from cycleopf.formats.matpower.script import Script
from cycleopf.formats.tables import Tables


def read_m(path: str | PathLike[str]) -> Tables:
    path = Path(path)
    return parse_m(read_text(path), path.stem, str(path.absolute()))


def parse_m(text: str, name: str, path: str | None = None) -> Tables:
    reading = Reading()
    mpc = followed(text, name, path, reading).case()
    tables = from_matrices(mpc, name, path, reading.column_names)
    tables.notes = tuple(dict.fromkeys([*reading.notes, *tables.notes]))
    return tables


def followed(text: str, name: str, path: str | None, reading: Reading) -> Script:
    reading.add_text(text, path or name)
    return Script(text, path or name, [Path(path)] if path else [], reading).read()
