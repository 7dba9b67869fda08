"""A net from the file that `pandapower.to_json` writes.

pandapower's own reader imports and calls whatever classes the file names, so the tables are
decoded here as plain data. Only pandapower's own characteristics become objects again.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import pandas as pd

from cycleopf.errors import CaseError
from cycleopf.formats.pandapower.converter import pandapower_errors

# The converter allocates arrays as long as the highest index.
MAX_INDEX = 10**7

_SETTINGS = ("name", "f_hz", "sn_mva", "version", "format_version")
_LEFT_OUT = ("group", "output_writer")
# Tables that hold objects. pandapower's convert_format must not meet them as plain data.
_OF_OBJECTS = ("controller", "characteristic", "q_capability_characteristic")
_FORMER_NAMES = {"q_capability_curve_characteristic": "q_capability_characteristic"}
_INTERPOLATION = ("kind", "fill_value", "bounds_error", "extrapolate", "assume_sorted")
_PLAIN_TYPE = re.compile(r"bool|boolean|(float|u?int|Float|U?Int)(8|16|32|64)")


def decode_net(data: Mapping[str, Any], place: str) -> Any:
    try:
        import pandapower
    except ImportError:
        raise CaseError(
            f'{place} is a pandapower net, which needs: pip install "cycleopf[pandapower]"'
        ) from None
    with pandapower_errors(place):
        content = data["_object"]
        content = json.loads(content) if isinstance(content, str) else content
        net = pandapower.create_empty_network()
        of_objects: dict[str, pd.DataFrame] = {}
        for key, value in content.items():
            key = _FORMER_NAMES.get(key, key)
            if key in _LEFT_OUT or key.startswith(("res_", "_")):
                continue
            if key in _SETTINGS:  # numpy's numbers are saved in a wrapper that names their class
                net[key] = float(value["_object"]) if isinstance(value, Mapping) else value
            elif key == "user_pf_options" and isinstance(value, dict):
                net[key] = {option: _plain(setting) for option, setting in value.items()}
            elif _is_table(value):
                (of_objects if key in _OF_OBJECTS else net)[key] = _table(value, f"{place}: {key}")
            elif isinstance(net.get(key), pd.DataFrame) and value:
                raise CaseError(f"{place}: {key} is not a table as to_json writes it")
        if "format_version" not in content:
            net["format_version"] = net["version"]
        pandapower.convert_format(net)
        for key, table in of_objects.items():
            net[key] = table if key == "controller" else table.map(_revived)
    return net


def _revived(cell: Any) -> Any:
    """A characteristic for a cell that holds one. Any other cell stays as it is."""
    if not (isinstance(cell, Mapping) and "_class" in cell):
        return cell
    from pandapower.control.util.characteristic import Characteristic, SplineCharacteristic

    known = {kind.__name__: kind for kind in (Characteristic, SplineCharacteristic)}
    try:
        saved = json.loads(cell["_object"])
        curve = object.__new__(known[cell["_class"]])
        curve.x_vals, curve.y_vals = (
            [float(value) for value in _plain(saved[key])] for key in ("x_vals", "y_vals")
        )
        given = saved.get("kwargs", saved)  # older releases keep them beside the values
        curve.kwargs = {key: _plain(given[key]) for key in _INTERPOLATION if key in given}
    except (KeyError, TypeError, ValueError):
        return _Unreadable(str(cell["_class"]))
    curve.interpolator_kind, curve._interpolator = saved.get("interpolator_kind", "interp1d"), None
    return curve


@dataclass(frozen=True)
class _Unreadable:
    """It is an error only if the net makes use of it."""

    kind: str

    def __call__(self, _: object) -> NoReturn:
        raise ValueError(
            f"a characteristic of class {self.kind:.40} is not read from a file; "
            "open the file with pandapower and pass the net"
        )


def _plain(value: Any) -> Any:
    """Numbers, arrays, tuples and series without the wrappers that name their classes."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not (isinstance(value, Mapping) and "_object" in value):
        return value
    inner = value["_object"]
    if value.get("_class") == "Series":
        return json.loads(inner)["data"]
    if value.get("_class") == "tuple":
        return tuple(_plain(inner))
    if isinstance(inner, str):
        return {"true": True, "false": False}.get(inner, inner)
    return _plain(inner)


def _is_table(value: Any) -> bool:
    return (
        isinstance(value, Mapping)
        and value.get("_class") == "DataFrame"
        and value.get("orient", "split") == "split"
        and not (value.get("is_multiindex") or value.get("is_multicolumn"))
    )


def _table(saved: Mapping[str, Any], place: str) -> pd.DataFrame:
    parts = json.loads(saved["_object"])
    table = pd.DataFrame(parts["data"], columns=parts["columns"], dtype=object)
    table.index = pd.Index(parts["index"], dtype=None if parts["index"] else "int64")
    if table.index.dtype.kind in "iuf" and (table.index > MAX_INDEX).any():
        raise CaseError(
            f"{place} has an index above {MAX_INDEX:,}; "
            "renumber it with pandapower's create_continuous_elements_index"
        )
    types = saved.get("dtype") or {}
    for column in table:
        kind = str(types.get(column))
        if _PLAIN_TYPE.fullmatch(kind):
            gaps = kind.startswith(("int", "uint")) and table[column].isna().any()
            table[column] = table[column].astype(float if gaps else kind)
    return table
