"""One struct of numbers and texts in MathWorks' "MAT-File Format", level 5.

scipy writes text as UTF-8 but counts its characters, and Octave reads that many bytes. Here it is
UTF-16, as MATLAB and Octave themselves write it.
"""

import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

_HEADER = b"MATLAB 5.0 MAT-file, written by cycleopf".ljust(116) + bytes(8) + b"\x00\x01IM"
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _COMPRESSED, _UTF16, _UTF32 = 1, 5, 6, 9, 14, 15, 17, 18
_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, _DOUBLE_CLASS = 1, 2, 4, 6
_FIELD_BYTES = 64


def mat_bytes(name: str, fields: Mapping[str, Any]) -> bytes:
    """A field is a number, a matrix, a text, or a list of texts that becomes a column of cells."""
    names = b"".join(field.encode().ljust(_FIELD_BYTES, b"\0") for field in fields)
    width = struct.pack("<HHi", _INT32, 4, _FIELD_BYTES)  # the format wants a small element here
    body = b"".join([width, _element(_INT8, names), *map(_value, fields.values())])
    packed = zlib.compress(_array(_STRUCT_CLASS, (1, 1), body, name))
    return _HEADER + struct.pack("<II", _COMPRESSED, len(packed)) + packed


def _value(value: Any) -> bytes:
    if isinstance(value, list):
        return _array(_CELL_CLASS, (len(value), 1), b"".join(map(_value, value)))
    if isinstance(value, str):
        # scipy cannot read the surrogate pairs of UTF-16.
        is_wide = max(value, default="") > "\uffff"
        kind, encoding = (_UTF32, "utf-32-le") if is_wide else (_UTF16, "utf-16-le")
        shape = (min(1, len(value)), len(value))
        return _array(_CHAR_CLASS, shape, _element(kind, value.encode(encoding)))
    matrix = np.atleast_2d(np.asarray(value, dtype="<f8"))
    return _array(_DOUBLE_CLASS, matrix.shape, _element(_DOUBLE, matrix.tobytes(order="F")))


def _array(array_class: int, shape: tuple[int, ...], body: bytes, name: str = "") -> bytes:
    flags = _element(_UINT32, struct.pack("<II", array_class, 0))
    sizes = _element(_INT32, struct.pack("<ii", *shape))
    return _element(_MATRIX, flags + sizes + _element(_INT8, name.encode()) + body)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)
