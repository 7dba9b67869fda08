"""A net from the file that `pandapower.to_json` writes.

pandapower's own reader imports and calls whatever classes the file names, so the tables are
decoded here as plain data, and controllers and other objects are left out.
"""

import json
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from cycleopf.errors import CaseError
from cycleopf.formats.pandapower.read import pandapower_errors

# The converter allocates arrays as long as the highest index.
MAX_INDEX = 10**7

_SETTINGS = ("name", "f_hz", "sn_mva", "version", "format_version")
_LEFT_OUT = (
    "controller",
    "characteristic",
    "group",
    "output_writer",
    "q_capability_characteristic",
)
_PLAIN_TYPE = re.compile(r"bool|boolean|(float|u?int|Float|U?Int)(8|16|32|64)")


def is_pandapower_json(data: Mapping[str, Any]) -> bool:
    return data.get("_class") == "pandapowerNet"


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
        for key, value in content.items():
            if key in _SETTINGS:
                net[key] = _scalar(value)
            elif _is_table(value) and key not in _LEFT_OUT and not key.startswith(("res_", "_")):
                net[key] = _table(value, f"{place}: {key}")
        if "format_version" not in content:
            net["format_version"] = net["version"]
        pandapower.convert_format(net)
    return net


def _scalar(value: Any) -> Any:
    """numpy's numbers are saved in a wrapper that names their class."""
    return float(value["_object"]) if isinstance(value, Mapping) else value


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
