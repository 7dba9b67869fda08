"""What is worth keeping of the checked state after an outage."""

from itertools import compress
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
    if not (network.bus.row >= 0).any():
        return OutageRow("ok", shed=0.0, overload=0.0)
    violations = {kind: values[None] for kind, values in check.violations.items()}
    paid = np.append(point.extra, 0.0)[network.overload] if len(point.extra) else None
    row = outage_rows(network, point.vm[None], violations, paid)[0]
    if point.dc_flow is not None:  # the DC model knows nothing of voltages
        row = row._replace(vm_min=nan, vm_min_bus=-1, vm_max=nan, vm_max_bus=-1)
    return row


def outage_rows(
    network: Network,
    vm: np.ndarray,
    violations: dict[str, np.ndarray],
    paid: np.ndarray | None = None,
) -> list[OutageRow]:
    """For solutions with a line for each state. `paid` is the overload of each branch."""
    bus, branch, count = network.bus, network.branch, len(vm)
    excess = {_WORDS.get(kind, kind): values for kind, values in violations.items() if values.size}
    if (outputs := excess.pop("output limit", None)) is not None:
        excess["pg"], excess["qg"] = (
            outputs[:, : len(network.unit)],
            outputs[:, len(network.unit) :],
        )
    largest = np.array([values.max(axis=1) for values in excess.values()])
    worst = largest.max(axis=0, initial=0.0)
    status = ["ok" if is_ok else "violated" for is_ok in (worst <= FEASIBILITY_TOLERANCE).tolist()]
    broken = [
        ", ".join(compress(excess, own)) for own in (largest.T > FEASIBILITY_TOLERANCE).tolist()
    ]

    loading, at, overload = np.full(count, nan), np.full(count, -1), np.zeros(count)
    if len(rated := branch.rated[branch.row[branch.rated] >= 0]):
        over = violations["flow limit"][:, rated]
        if paid is not None:
            over += paid[rated]
        overload = over.sum(axis=1, where=over > FEASIBILITY_TOLERANCE) * network.base_mva
        over /= branch.rating[rated]
        highest = over.max(axis=1)  # which is −∞ if the only rated branches are lost
        np.copyto(loading, 1 + highest, where=highest > -np.inf)
        np.copyto(at, branch.row[rated[_first_at(over, highest)]], where=highest > -np.inf)
    severity, outside = np.fmax(loading, 0.0), violations["voltage limit"]
    if outside.max() > FEASIBILITY_TOLERANCE:
        state, k = np.nonzero(outside > FEASIBILITY_TOLERANCE)
        half_band = (bus.vmax[k] - bus.vmin[k]).clip(min=0.02) / 2
        np.maximum.at(severity, state, 1 + outside[state, k] / half_band)
    vm = vm[:, : np.count_nonzero(bus.row >= 0)]  # the buses inside storage units come last
    low, high = vm.min(axis=1), vm.max(axis=1)
    voltages = low, bus.row[_first_at(vm, low)], high, bus.row[_first_at(vm, high)]
    figures = (own.tolist() for own in (loading, at, *voltages, np.zeros(count), worst))
    return list(map(OutageRow, status, *figures, broken, severity.tolist(), overload.tolist()))


def _first_at(lines: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Where each line has its value. `argmax` of the lines would copy them all."""
    return (lines == values[:, None]).argmax(axis=1)
