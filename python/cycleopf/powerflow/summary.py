"""What is worth keeping of the checked state after an outage."""

from math import nan
from typing import NamedTuple

import numpy as np

from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcCheck, AcPoint
from cycleopf.network.network import Network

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
    overload: float = nan
    charges: float = nan
    binds: bool = False


def outage_row(network: Network, point: AcPoint, check: AcCheck) -> OutageRow:
    """For the solution of one state."""
    bus, branch = network.bus, network.branch
    if not len(vm := point.vm[bus.row >= 0]):  # the buses inside storage units come last
        return OutageRow("ok", shed=0.0, overload=0.0)
    loading, at = nan, -1
    over = np.zeros(0)
    if len(rated := branch.rated[branch.row[branch.rated] >= 0]):
        over = check.violations["flow limit"][rated]
        over = over + np.append(point.extra, 0.0)[network.overload[rated]]
        loadings = 1 + over / branch.rating[rated]
        loading, at = loadings.max(), branch.row[rated[loadings.argmax()]]
    outside = check.violations["voltage limit"]
    is_outside = outside > FEASIBILITY_TOLERANCE
    half_band = (bus.vmax - bus.vmin)[is_outside].clip(min=0.02) / 2
    severity = (1 + outside[is_outside] / half_band).max(initial=np.fmax(loading, 0.0))
    voltages = vm.min(), bus.row[vm.argmin()], vm.max(), bus.row[vm.argmax()]
    if point.dc_flow is not None:  # the DC model knows nothing of them
        voltages = nan, -1, nan, -1
    return OutageRow(
        "ok" if check.feasible else "violated", loading, at, *voltages,
        0.0, check.worst, ", ".join(_broken(check)), severity,
        float(over[over > FEASIBILITY_TOLERANCE].sum()) * network.base_mva,
    )  # fmt: skip


def _broken(check: AcCheck) -> list[str]:
    excess = {_WORDS.get(kind, kind): values for kind, values in check.violations.items()}
    excess["pg"], excess["qg"] = excess.pop("output limit").reshape(2, -1)
    return [kind for kind, values in excess.items() if (values > FEASIBILITY_TOLERANCE).any()]
