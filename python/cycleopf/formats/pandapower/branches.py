"""The converter's branch matrix as a table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats.pandapower.converter import Conversion
from cycleopf.formats.pandapower.elements import flag
from cycleopf.schema import BRANCH

WINDINGS = ("hv", "mv", "lv")


def branch_table(conversion: Conversion, matrix: np.ndarray) -> pd.DataFrame:
    """One row for each of the matrix's, under its position there."""
    from pandapower.pypower.idx_brch import BR_B_ASYM, BR_G, BR_G_ASYM

    matrix = matrix.real
    branch = pd.DataFrame(matrix[:, :11], columns=list(BRANCH)[:11])
    for end in ("from_bus", "to_bus"):
        branch[end] = conversion.numbers[branch[end].astype(np.int64)]
    for rating in ("rate_a", "rate_b", "rate_c"):
        branch[rating] = branch[rating].fillna(0.0).replace(0.0, np.inf)
    branch = branch.astype({"status": np.int64}).assign(
        angmin=-np.inf,
        angmax=np.inf,
        g_from=matrix[:, BR_G] / 2,
        b_from=0.0,
        g_to=(matrix[:, BR_G] + matrix[:, BR_G_ASYM]) / 2,
        b_to=matrix[:, BR_B_ASYM] / 2,
    )
    if len(rows := turned_rows(conversion.net)):
        branch.loc[rows] = _turned(branch.loc[rows])
    return branch


def branch_names(net: Any) -> Iterator[str]:
    for kind in net._pd2ppc_lookups["branch"]:
        table = net.switch[net._impedance_bb_switches] if kind == "switch" else net[kind]
        for winding in [f" {side}" for side in WINDINGS] if kind == "trafo3w" else [""]:
            yield from (f"{kind} {index}{winding}" for index in table.index)


def tapped_rows(net: Any, kind: str) -> pd.Series:
    """For each transformer, the matrix row of the winding with its tap changer."""
    table = net[kind]
    rows = net._pd2ppc_lookups["branch"][kind][0] + np.arange(len(table))
    if kind == "trafo3w":
        rows += len(table) * pd.Index(WINDINGS).get_indexer(table["tap_side"]).clip(min=0)
    return pd.Series(rows, index=table.index)


def turned_rows(net: Any) -> np.ndarray:
    """The `controllable` transformers whose tap changer the converter puts at the to end."""
    rows = [
        tapped_rows(net, kind)[chosen]
        for kind in ("trafo", "trafo3w")
        if (chosen := flag(net[kind], "controllable", False)).any()
        and (chosen := chosen & net[kind]["tap_side"].isin(["mv", "lv"])).any()
    ]
    return np.concatenate([np.empty(0, np.int64), *rows])


def _turned(branch: pd.DataFrame) -> pd.DataFrame:
    """The same branches, described from their other end."""
    square = branch["tap"] ** 2
    return branch.assign(
        from_bus=branch["to_bus"], to_bus=branch["from_bus"],
        tap=1 / branch["tap"], shift=0.0 - branch["shift"],
        r=branch["r"] * square, x=branch["x"] * square, b=branch["b"] / square,
        g_from=branch["g_to"] / square, b_from=branch["b_to"] / square,
        g_to=branch["g_from"] / square, b_to=branch["b_from"] / square,
    )  # fmt: skip
