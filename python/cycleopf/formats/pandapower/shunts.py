"""The steps of shunts as ranges of a bus's `bs`."""

import numpy as np
import pandas as pd

from cycleopf.formats.converting import note
from cycleopf.formats.pandapower.converter import Conversion
from cycleopf.formats.pandapower.elements import flag, names, optional


def switched_shunts(conversion: Conversion) -> pd.DataFrame:
    """The shunts that may move, from 0 to `max_step` steps of `slope` MVAr each, at our `bus`.

    A bus has one size of step, so it takes that of its largest bank.
    """
    net = conversion.net
    table = net.shunt[net._is_elements["shunt"]]
    bus_kv = net.bus["vn_kv"].loc[table["bus"]].to_numpy(float)
    shunts = pd.DataFrame(
        {
            "bus": conversion.bus_numbers(table["bus"]),
            "slope": -optional(table, "q_mvar") * (bus_kv / optional(table, "vn_kv")) ** 2,
            "step": optional(table, "step"),
            "max_step": np.floor(optional(table, "max_step")),
        }
    )
    size = shunts["slope"].abs()
    is_even = (optional(table, "p_mw") == 0) & ~flag(table, "step_dependency_table", False)
    span = (size * shunts["max_step"]).where(is_even & (shunts["step"] <= shunts["max_step"]))
    usable = span.index[(span > 0) & (span < np.inf)]
    by_span = span[usable].sort_values(ascending=False, kind="stable").index
    largest = size[by_span].groupby(shunts["bus"][by_span]).transform("first")
    free = shunts.index.isin(by_span[np.isclose(size[by_span], largest, rtol=1e-9, atol=0)])
    conversion.notes += note(
        "`controls` cannot move shunt banks that have losses, a table or a step above max_step, or "
        "whose steps differ from those of a larger bank at their bus",
        names("shunt", shunts.index[~free & (shunts["max_step"] > 1)]),
    )
    return shunts[free]


def shunt_ranges(shunts: pd.DataFrame, bs: pd.Series) -> dict[str, pd.Series]:
    if shunts.empty:
        return {}
    at, span = shunts["bus"], shunts["slope"] * shunts["max_step"]
    fixed = bs - (shunts["slope"] * shunts["step"]).groupby(at).sum()
    return {
        "bs_min": fixed + span.clip(upper=0).groupby(at).sum(),
        "bs_max": fixed + span.clip(lower=0).groupby(at).sum(),
        "bs_step": shunts["slope"].abs().groupby(at).first(),
    }
