"""The table of outages: what each checked state is like, worst first."""

from collections.abc import Sequence
from math import nan
from typing import NamedTuple

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcCheck, AcPoint
from cycleopf.network.network import Network
from cycleopf.schema import RESULTS

STATUSES = ("not_converged", "load_lost", "violated", "ok")  # worst first
_WORDS = {"flow limit": "rating", "voltage limit": "voltage", "angle limit": "angle"}


class OutageRow(NamedTuple):
    """Places are positions in the case's tables, or -1."""

    status: str
    loading: float = nan
    loading_branch: int = -1
    vm_min: float = nan
    vm_min_bus: int = -1
    vm_max: float = nan
    vm_max_bus: int = -1
    shed: float = nan
    max_violation: float = nan
    broken: str = ""
    severity: float = nan  # the worst loading, or voltage outside its band, with 1 at the limit


def outage_row(network: Network, point: AcPoint, check: AcCheck) -> OutageRow:
    """For the solution of one state."""
    bus, branch, vm = network.bus, network.branch, point.vm
    if not len(bus):
        return OutageRow("ok", shed=0.0)
    loading, at = nan, -1
    if len(rated := branch.rated):
        loadings = 1 + check.violations["flow limit"][rated] / branch.rating[rated]
        loading, at = loadings.max(), branch.row[rated[loadings.argmax()]]
    outside = check.violations["voltage limit"]
    is_outside = outside > FEASIBILITY_TOLERANCE
    half_band = (bus.vmax - bus.vmin)[is_outside].clip(min=0.02) / 2
    severity = (1 + outside[is_outside] / half_band).max(initial=np.fmax(loading, 0.0))
    return OutageRow(
        "ok" if check.feasible else "violated",
        loading, at, vm.min(), bus.row[vm.argmin()], vm.max(), bus.row[vm.argmax()],
        0.0, check.worst, ", ".join(_broken(check)), severity,
    )  # fmt: skip


def _broken(check: AcCheck) -> list[str]:
    excess = {_WORDS.get(kind, kind): values for kind, values in check.violations.items()}
    excess["pg"], excess["qg"] = excess.pop("output limit").reshape(2, -1)
    return [kind for kind, values in excess.items() if (values > FEASIBILITY_TOLERANCE).any()]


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
    keys = table[["loading", "severity", "shed"]].fillna(0.0).to_numpy(dtype=float).T.round(6)
    order = np.lexsort([*-keys, [STATUSES.index(row.status) for row in rows]])
    return table.iloc[order][list(RESULTS["outage"])]
