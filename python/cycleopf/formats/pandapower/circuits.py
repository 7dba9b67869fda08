"""Lines and transformers in a contingency analysis: their ratings, and their parallel circuits."""

from typing import Any

import numpy as np
import pandas as pd

from cycleopf.formats.converting import note
from cycleopf.formats.pandapower.branches import WINDINGS
from cycleopf.formats.pandapower.converter import Conversion
from cycleopf.formats.pandapower.elements import column, flag, optional

_MOST_CIRCUITS = 20  # more are an equivalent, of which no one circuit matters
# pandapower's contingency analysis reads the first name, and its check of limits the second.
_AFTER_OUTAGE = ("max_loading_percent_nminus1", "max_loading_nminus1_percent")
_ADDING = ["b", "g_from", "b_from", "g_to", "b_to", "rate_a", "rate_b", "rate_c", "rate_nominal"]


def with_ratings(conversion: Conversion, branch: pd.DataFrame) -> pd.DataFrame:
    """With the limits after an outage, and 100% for a power flow where `runopp` has no limit."""
    given = _by_matrix_row(conversion.net).reindex(branch.index)
    after, is_unrated = given["full"] * given["after"] / 100, branch["rate_a"] == np.inf
    nominal = given["full"].where(is_unrated & (given["full"] > 0) & (given["full"] < np.inf))
    on = branch["status"] > 0
    conversion.notes += note(
        "A limit after an outage that is below the usual rating is raised to it",
        branch["name"][on & (after < (1 - 1e-9) * nominal.fillna(branch["rate_a"]))],
    )
    conversion.notes += note(
        "For want of a max_loading_percent, `secure` does not keep the limit after an outage",
        branch["name"][on & is_unrated & (after > 0)],
    )
    branch = branch.assign(rate_c=after.where(after > 0, branch["rate_c"]))
    return branch.assign(rate_nominal=nominal) if nominal.notna().any() else branch


def with_single_circuits(conversion: Conversion, branch: pd.DataFrame) -> pd.DataFrame:
    """An element's first circuit keeps its place. The others come last, under the same index."""
    given = _by_matrix_row(conversion.net).reindex(branch.index)
    count, is_several = given["parallel"], given["parallel"] > 1
    is_split = is_several & (count <= _MOST_CIRCUITS) & (count % 1 == 0) & (given["as_one"] == 0)
    conversion.notes += note(
        f"An outage takes out all the parallel circuits of a controllable transformer, or of an "
        f"element with more than {_MOST_CIRCUITS}",
        branch["name"][is_several & ~is_split & (branch["status"] > 0)],
    )
    if not is_split.any():
        return branch
    conversion.notes += note(
        "Each parallel circuit is a branch of its own", branch["name"][is_split]
    )
    count, branch = count.where(is_split, 1.0), branch.copy()
    branch[["r", "x"]] = branch[["r", "x"]].mul(count, axis=0)
    adding = branch.columns.intersection(_ADDING)
    branch[adding] = branch[adding].div(count, axis=0)
    others = branch.loc[branch.index.repeat(count.astype(int) - 1)]
    circuit = (others.groupby(level=0).cumcount() + 2).astype(str)
    return pd.concat([branch, others.assign(name=others["name"] + " circuit " + circuit)])


def _by_matrix_row(net: Any) -> pd.DataFrame:
    """The MVA of a loading of 100%, the per cent after an outage, and the circuits."""
    parts = [pd.DataFrame(columns=["full", "after", "parallel", "as_one"], dtype=float)]
    for kind, (first, _) in net._pd2ppc_lookups["branch"].items():
        if kind not in ("line", "trafo", "trafo3w"):
            continue
        table = net[kind]
        parallel = column(table, "parallel", 1.0)
        if kind == "line":
            kv = net.bus["vn_kv"].loc[table["from_bus"]].to_numpy(float)
            sizes = [optional(table, "max_i_ka") * kv * np.sqrt(3)]
        else:
            sides = [f"_{side}" for side in WINDINGS] if kind == "trafo3w" else [""]
            sizes = [optional(table, f"sn{side}_mva") for side in sides]
        after = optional(table, _AFTER_OUTAGE[0]).fillna(optional(table, _AFTER_OUTAGE[1]))
        as_one = flag(table, "controllable", False) & (kind != "line")  # its taps move together
        for winding, size in enumerate(sizes):
            full = size * column(table, "df", 1.0) * parallel
            part = {"full": full, "after": after, "parallel": parallel, "as_one": as_one}
            rows = first + winding * len(table) + np.arange(len(table))
            parts.append(pd.DataFrame(part, dtype=float).set_axis(rows))
    return pd.concat(parts)
