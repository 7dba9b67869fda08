"""The limits that a point breaks, in the user's terms."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.network.check import AcCheck, AcPoint, quantities
from cycleopf.network.links import LimitNames, evaluate
from cycleopf.network.network import Network
from cycleopf.study.constraints import constraint_scale
from cycleopf.study.study import Study

NOUNS = {"gen": "generator", "dcline": "DC line"}  # other tables are called as their rows are
_SCALES = {"p.u.": 1.0, "degrees": np.degrees(1.0)}  # from per unit; powers go by the base
_STORAGE_LIMITS = {
    "charge": LimitNames("storage", "charge", "charge_rating", "MW"),
    "discharge": LimitNames("storage", "discharge", "discharge_rating", "MW"),
    "converter": LimitNames("storage", "qmin", "qmax", "MVAr"),
    "energy": LimitNames("storage", "energy", "energy_rating", "MWh"),
}


class BrokenLimit(NamedTuple):
    """`value` and `allowed` are in `unit`."""

    table: str
    row: int  # a position in that table
    state: int  # -1 for a total over the periods
    limit: str
    value: float
    allowed: float
    unit: str
    excess: float  # per unit
    penalty: float  # a diagnosis's weight on the excess
    position: int  # among the limits of its kind


class _Kind(NamedTuple):
    """Values of one quantity between their limits, per unit."""

    names: LimitNames
    row: np.ndarray
    state: np.ndarray
    lower: np.ndarray
    values: np.ndarray
    upper: np.ndarray
    penalty: float = 0.0


def broken_limits(
    study: Study, point: AcPoint, check: AcCheck, tolerance: float
) -> list[BrokenLimit]:
    found, network = [], study.network
    for names, row, state, lower, values, upper, penalty in _kinds(network, point, check):
        (table, *limits, unit), allowed = names, values.clip(lower, upper)
        scale = np.full(len(row), _SCALES.get(unit, network.base_mva))
        if table == "constraint":
            scale = constraint_scale(study.case)[row]
        for k in np.flatnonzero((np.abs(values - allowed) > tolerance) & (row >= 0)).tolist():
            place = table, int(row[k]), int(state[k]), limits[bool(values[k] > allowed[k])]
            amounts = float(values[k] * scale[k]), float(allowed[k] * scale[k]), unit
            found.append(BrokenLimit(*place, *amounts, abs(values[k] - allowed[k]), penalty, k))
    return found


def _kinds(network: Network, point: AcPoint, check: AcCheck) -> Iterator[_Kind]:
    bus, branch, unit, extra = network.bus, network.branch, network.unit, network.extra
    names = LimitNames("bus", "vmin", "vmax", "p.u.")
    limits, power = (bus.vmin, point.vm, bus.vmax), network.typical_power
    yield _Kind(names, bus.row, bus.state, *limits, tuning.VOLTAGE_PENALTY * power)
    names, at, angle = LimitNames("bus", "va", "va", "degrees"), bus.reference, bus.reference_angle
    yield _Kind(names, bus.row[at], bus.state[at], angle, point.va[at], angle, 1.0)

    names, state = LimitNames("branch", "angmin", "angmax", "degrees"), bus.state[branch.from_bus]
    limits = branch.angmin, point.va[branch.from_bus] - point.va[branch.to_bus], branch.angmax
    yield _Kind(names, branch.row, state, *limits, tuning.ANGLE_PENALTY * power)
    owner = np.full(len(branch), -1)  # the storage unit whose thermal rating a branch stands for
    if storage := network.storage:
        owner[storage.branch[storage.branch >= 0]] = storage.row[storage.branch >= 0]
        for name, names in _STORAGE_LIMITS.items():
            at, own = extra[name], extra.element[extra[name]]
            limits = extra.lower[at], point.extra[at], extra.upper[at]
            yield _Kind(names, storage.row[own], storage.state[own], *limits)
    at, rating = branch.rated, branch.rating[branch.rated]
    flow = check.violations["flow limit"][at] + rating
    is_active = branch.limits("active")
    for names, row in (
        (LimitNames("branch", "rating", "rating", "MVA"), np.where(is_active, -1, branch.row)),
        (LimitNames("branch", "rating", "rating", "MW"), np.where(is_active, branch.row, -1)),
        (LimitNames("storage", "thermal_rating", "thermal_rating", "MVA"), owner),
    ):
        yield _Kind(names, row[at], state[at], rating - np.inf, flow, rating, 1.0)

    active, reactive = np.split(np.array([unit.lower, point.output, unit.upper]), 2, axis=1)
    gens, state = np.arange(unit.n_gen), bus.state[unit.bus]
    for names, at, values in (
        (LimitNames("gen", "pmin", "pmax", "MW"), gens, active),
        (LimitNames("dcline", "pmin", "pmax", "MW"), unit.dc_from, -active[::-1]),
        (LimitNames("gen", "qmin", "qmax", "MVAr"), gens, reactive),
        (LimitNames("dcline", "qminf", "qmaxf", "MVAr"), unit.dc_from, reactive),
        (LimitNames("dcline", "qmint", "qmaxt", "MVAr"), unit.dc_to, reactive),
    ):
        lower, value, upper = values[:, at]
        yield _Kind(names, unit.row[at], state[at], lower, value, upper, tuning.OUTPUT_PENALTY)

    rows = {"gen": unit.row, "storage": storage.row if storage else None}
    for link in network.links:
        if link.names:
            row = link.element if (own := rows.get(link.names.table)) is None else own[link.element]
            values = evaluate(link.rows, quantities(network, point, check.flows))
            yield _Kind(link.names, row, link.state, link.lower, values, link.upper, link.penalty)
