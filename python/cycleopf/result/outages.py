"""The table of outages: what each checked state is like, worst first."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.methods.flow.summary import OutageRow
from cycleopf.schema import RESULTS

STATUSES = ("not_converged", "load_lost", "violated", "unchecked", "ok")  # worst first
_ORDER = ["loading", "severity", "shed", "charges", "binds"]  # the last counts most


def outage_table(case: Case, names: Sequence[str], rows: Sequence[OutageRow]) -> pd.DataFrame:
    table = pd.DataFrame(rows, pd.Index(names, dtype=object, name="outage"), OutageRow._fields)
    for column, labels in (
        ("loading_branch", case.branch.index),
        ("vm_min_bus", case.bus.index),
        ("vm_max_bus", case.bus.index),
    ):
        known = pd.array(labels, dtype="Int64" if labels.dtype.kind in "iu" else object)
        table[column] = known.take(table[column].to_numpy(dtype=np.int64), allow_fill=True)
    # Rounding lets the next key decide where the same limit is broken after every outage.
    keys = table[_ORDER].astype(float).fillna(0.0).to_numpy().T.round(6)
    order = np.lexsort([*-keys, [STATUSES.index(row.status) for row in rows]])
    return table.iloc[order][list(RESULTS["outage"])]
