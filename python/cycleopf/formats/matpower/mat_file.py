"""`.mat` files, which are read through scipy and written here.

scipy writes text as UTF-8 but counts its characters, and Octave reads that many bytes. Here it is
UTF-16, as MATLAB and Octave themselves write it.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cycleopf.errors import CaseError
from cycleopf.files.quiet import ignored_warnings
from cycleopf.files.text import MAX_FILE_BYTES, read_bytes
from cycleopf.formats.matpower.matlab.syntax import MAX_NESTING
from cycleopf.formats.matpower.matrices import from_matrices
from cycleopf.formats.matpower.structs import find_case_struct
from cycleopf.formats.matpower.versions import from_own_format_1
from cycleopf.formats.tables import Tables

_HEADER = b"MATLAB 5.0 MAT-file, written by cycleopf".ljust(116) + bytes(8) + b"\x00\x01IM"
_HEADER_BYTES, _FIELD_BYTES = len(_HEADER), 64
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # of formats 5 to 7, which are one
# The element types and array classes of MathWorks' "MAT-File Format".
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _COMPRESSED, _UTF16, _UTF32 = 1, 5, 6, 9, 14, 15, 17, 18
_DATA_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _DOUBLE_ARRAY = range(1, 7)
_FUNCTION, _OPAQUE = 16, 17
_COMPLEX_FLAG = 0x800
_OUR_FIRST_FIELDS = ["version", "baseMVA", "success", "bus"]


def read_mat(path: Path) -> Tables:
    notes: list[str] = []
    tables = from_matrices(mat_case(path, notes), path.stem, str(path.absolute()))
    tables.notes += tuple(notes)
    return tables


def mat_case(path: Path, notes: list[str]) -> Mapping[str, Any]:
    return find_case_struct(own_variables(path, notes), str(path), notes)


def own_variables(path: Path, notes: list[str]) -> dict[str, Any]:
    """With a case of our first format as MATPOWER means it."""
    variables = mat_variables(path)
    if _is_ours(variables):
        variables["mpc"] = from_own_format_1(variables["mpc"], notes)
    return variables


def _is_ours(variables: Mapping[str, Any]) -> bool:
    """Our first format has no mark, but scipy's header and an order of fields of its own."""
    mpc = variables.get("mpc")
    fields = [field for field in mpc if field != "f"] if isinstance(mpc, dict) else []
    by_scipy = bytes(variables["__header__"]).startswith(b"MATLAB 5.0 MAT-file Platform: ")
    is_solved_again = "order" in fields
    return by_scipy and fields[:4] == _OUR_FIRST_FIELDS and not is_solved_again


def mat_variables(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat  # slow to import, and seldom needed

    data = read_bytes(path)
    order = _BYTE_ORDERS.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        raise CaseError(
            f"{path} is not a MAT-file of format 5, 6 or 7 (7.3 and Octave's text format are not"
            " supported). Save it with save('-v7', 'case.mat', 'mpc')."
        )
    try:
        _check_elements(memoryview(data)[_HEADER_BYTES:], order)
        with ignored_warnings(Warning):
            return {name: _plain(value) for name, value in loadmat(io.BytesIO(data)).items()}
    except Exception as error:  # scipy has no one exception for a damaged file
        raise CaseError(f"{path} cannot be read as a MAT-file: {error}.") from None


def _plain(value: Any) -> Any:
    """A struct as a dict and text as str. Matrices and cell arrays keep their two dimensions."""
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names and value.size == 1:
        return {name: _plain(value[name].flat[0]) for name in value.dtype.names}
    if value.dtype.kind == "U":
        lines = value.ravel().tolist()
        return [line.rstrip() for line in lines] if len(lines) > 1 else "".join(lines)
    if value.dtype == object:
        return np.frompyfunc(_plain, 1, 1)(value)
    return value


def _check_elements(data: memoryview, order: str) -> None:
    """scipy believes the sizes and types that a file states, and can crash on false ones."""
    room = MAX_FILE_BYTES
    for kind, body in _elements(data, order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, room + 1)
            room -= len(unpacked)
            if room < 0:
                raise ValueError(f"unpacked, it exceeds the limit of {MAX_FILE_BYTES // 2**20} MiB")
            for array in _elements(memoryview(unpacked), order):
                _check_array(*array, order, depth=0)
        else:
            _check_array(kind, body, order, depth=0)


def _check_array(kind: int, body: memoryview, order: str, depth: int) -> None:
    if kind != _MATRIX or depth > MAX_NESTING:
        raise ValueError("it is damaged or nested too deeply")
    parts = list(_elements(body, order))
    if not parts:
        return
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    array_class = flags & 0xFF
    numeric_parts = (6 if array_class == _SPARSE else 4) + bool(flags & _COMPLEX_FLAG)
    leading = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _FUNCTION: 3, _OPAQUE: 4}
    data_parts = leading.get(array_class, numeric_parts)
    if len(parts) < data_parts or any(part not in _DATA_TYPES for part, _ in parts[:data_parts]):
        raise ValueError("it is damaged")
    if array_class not in (_SPARSE, _OPAQUE):
        sizes = np.frombuffer(parts[1][1], f"{order}i4").tolist()
        if not 2 <= len(sizes) <= 32 or min(sizes) < 0 or math.prod(sizes) > len(body):
            raise ValueError("an array is larger than its data")
    for part in parts[data_parts:]:
        _check_array(*part, order, depth + 1)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # a small element keeps its size and data within the tag
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            at += 8
            continue
        if at + 8 + size > len(data):
            raise ValueError("it is cut short")
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def mat_bytes(name: str, fields: Mapping[str, Any]) -> bytes:
    """A file of one struct, of numbers, matrices, texts, structs, and lists of texts as cells."""
    packed = zlib.compress(_struct(fields, name))
    return _HEADER + struct.pack("<II", _COMPRESSED, len(packed)) + packed


def _struct(fields: Mapping[str, Any], name: str = "") -> bytes:
    names = b"".join(field.encode().ljust(_FIELD_BYTES, b"\0") for field in fields)
    width = struct.pack("<HHi", _INT32, 4, _FIELD_BYTES)  # the format wants a small element here
    body = b"".join([width, _element(_INT8, names), *map(_value, fields.values())])
    return _array(_STRUCT, (1, 1), body, name)


def _value(value: Any) -> bytes:
    if isinstance(value, dict):
        return _struct(value)
    if isinstance(value, list):
        return _array(_CELL, (len(value), 1), b"".join(map(_value, value)))
    if isinstance(value, str):
        # scipy cannot read the surrogate pairs of UTF-16.
        is_wide = max(value, default="") > "\uffff"
        kind, encoding = (_UTF32, "utf-32-le") if is_wide else (_UTF16, "utf-16-le")
        shape = (min(1, len(value)), len(value))
        return _array(_CHAR, shape, _element(kind, value.encode(encoding)))
    matrix = np.atleast_2d(np.asarray(value, dtype="<f8"))
    return _array(_DOUBLE_ARRAY, matrix.shape, _element(_DOUBLE, matrix.tobytes(order="F")))


def _array(array_class: int, shape: tuple[int, ...], body: bytes, name: str = "") -> bytes:
    flags = _element(_UINT32, struct.pack("<II", array_class, 0))
    sizes = _element(_INT32, struct.pack("<ii", *shape))
    return _element(_MATRIX, flags + sizes + _element(_INT8, name.encode()) + body)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)
