"""What a case remembers of its net, so that a result can be mapped back."""

from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False)
class NetOrigin:
    """The converted copy of a net, and where the rows of our tables are in its matrices."""

    net: Any
    ppc: dict[str, Any]
    bus: pd.Series  # bus number -> row of ppc["bus"]
    gen: pd.Series  # generator row -> row of ppc["gen"]
    storage: pd.Series  # storage row -> row of ppc["gen"]
    branch: pd.Series  # branch row -> row of ppc["branch"], which parallel circuits share
    turned: pd.Index  # the branch rows that run against the converter's direction
    tap_changers: pd.DataFrame  # see `taps.tap_changers`
    shunts: pd.DataFrame  # see `shunts.switched_shunts`
    inputs: dict[str, pd.DataFrame]  # the net's own tables that hold set points
    as_read: dict[str, pd.DataFrame]  # the columns that the net's own results rest on

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "inputs" not in state:  # pickled by a release without storage units and controls
            rows, none = state["gen"].index, pd.Series([], dtype=int)
            state = state | {
                "gen": pd.Series(range(len(rows)), index=rows),
                "storage": none,
                "turned": none.index,
                "tap_changers": pd.DataFrame(),
                "shunts": pd.DataFrame(),
                "inputs": {"dcline": state["dcline"]},
            }
        vars(self).update(state)
