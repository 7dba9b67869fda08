"""The limits that a checked point breaks, as a table."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcCheck, AcPoint, quantities
from cycleopf.network.constraints import constraint_scale
from cycleopf.network.links import evaluate
from cycleopf.network.network import Network
from cycleopf.result.tables import records

# A store's extra variables -> what their lower and their upper limits are called, and the unit.
_STORE_LIMITS = {
    "charge": ("charge", "charge_rating", "MW"),
    "discharge": ("discharge", "discharge_rating", "MW"),
    "converter": ("qmin", "qmax", "MVAr"),
    "energy": ("energy", "energy_rating", "MWh"),
}
# Links that a power flow can break, likewise.
_LINKS = {
    "power factor": ("power factor", "power factor", "MVA"),
    "capability curve": ("capability curve", "capability curve", "MVA"),
    "store's reactive limit": ("qmin", "qmax", "MVAr"),
    "final energy": ("final_energy", "final_energy", "MWh"),
    "constraint": ("lower", "upper", "MW"),
}


class _Kind(NamedTuple):
    """Values of one quantity between their limits, per unit."""

    table: str
    rows: np.ndarray
    values: np.ndarray
    lower: np.ndarray | float
    upper: np.ndarray | float
    words: tuple[str, str, str]  # the two limits and the unit
    scale: np.ndarray | float  # from per unit to that unit


def violation_table(
    case: Case, network: Network, point: AcPoint, check: AcCheck, unsupplied: np.ndarray
) -> pd.DataFrame:
    """Loads without supply first, then by the excess in per unit."""
    found = [row for kind in _kinds(case, network, point, check) for row in _broken(case, kind)]
    lost = [
        (f"bus {number}", "supply", 0.0, load, abs(load), "MW", "bus", number)
        for number, load, reactive in case.bus[["pd", "qd"]].iloc[unsupplied].itertuples()
        if load or reactive
    ]
    return records("violations", lost + [row[1:] for row in sorted(found, key=lambda row: row[0])])


def _broken(case: Case, kind: _Kind) -> Iterator[tuple[Any, ...]]:
    """The rows of the table, each after its place in the order."""
    values, allowed = kind.values, np.clip(kind.values, kind.lower, kind.upper)
    excess, (*limits, unit) = np.abs(values - allowed), kind.words
    if len(at := np.flatnonzero(excess > FEASIBILITY_TOLERANCE)):
        numbers = (np.array([values, allowed, excess]) * kind.scale).T[at].tolist()
        names = _elements(case, kind.table, kind.rows[at])
        labels = getattr(case, kind.table).index[kind.rows[at]].tolist()
        for k, name, own, label in zip(at, names, numbers, labels, strict=True):
            limit = limits[bool(values[k] > allowed[k])]
            yield -excess[k], name, limit, *own, unit, kind.table, label


def _elements(case: Case, table: str, rows: np.ndarray) -> list[str]:
    frame = getattr(case, table)
    labels = frame.index[rows].tolist()
    if table in ("bus", "constraint"):
        return [f"{table} {label}" for label in labels]
    if "bus" in frame:
        places = [f"bus {bus}" for bus in frame["bus"].to_numpy()[rows]]
    else:
        ends = (frame[end].to_numpy()[rows] for end in ("from_bus", "to_bus"))
        places = [f"{f}-{t}" for f, t in zip(*ends, strict=True)]
    noun = {"gen": "generator", "dcline": "DC line", "storage": "store"}.get(table, table)
    return [f"{noun} {label} ({place})" for label, place in zip(labels, places, strict=True)]


def _kinds(case: Case, network: Network, point: AcPoint, check: AcCheck) -> Iterator[_Kind]:
    bus, branch, base = network.bus, network.branch, network.base_mva
    yield _Kind("bus", bus.row, point.vm, bus.vmin, bus.vmax, ("vmin", "vmax", "p.u."), 1.0)
    across, words = (
        point.va[branch.from_bus] - point.va[branch.to_bus],
        ("angmin", "angmax", "degrees"),
    )
    yield _Kind("branch", branch.row, across, branch.angmin, branch.angmax, words, np.degrees(1.0))

    at, angle, words = bus.reference, bus.reference_angle, ("va", "va", "degrees")
    yield _Kind("bus", bus.row[at], point.va[at], angle, angle, words, np.degrees(1.0))

    def ratings(table: str, rows: np.ndarray, at: np.ndarray, name: str) -> _Kind:
        rating = branch.rating[at]
        words = (name, name, "MW" if network.flow_limit == "active" else "MVA")
        return _Kind(
            table, rows, check.violations["flow limit"][at] + rating, 0, rating, words, base
        )

    at = branch.rated[branch.row[branch.rated] >= 0]
    yield ratings("branch", branch.row[at], at, "rating")
    yield from _outputs(network, point)
    if stores := network.stores:
        own = np.flatnonzero(np.isin(stores.branch, branch.rated))
        yield ratings("storage", stores.row[own], stores.branch[own], "thermal_rating")
        for name, words in _STORE_LIMITS.items():
            at = (extra := network.extra)[name]
            limits = extra.lower[at], extra.upper[at]
            yield _Kind("storage", stores.row, point.extra[at], *limits, words, base)
    for link in (link for link in network.links if link.name in _LINKS):
        values = evaluate(link.rows, quantities(point, check.s_from, check.s_to))
        rest = values, link.lower, link.upper, _LINKS[link.name]
        if link.name == "constraint":
            yield _Kind("constraint", link.element, *rest, constraint_scale(case)[link.element])
        elif stores and link.name in ("store's reactive limit", "final energy"):
            yield _Kind("storage", stores.row[link.element], *rest, base)
        else:
            yield _Kind("gen", network.unit.row[link.element], *rest, base)


def _outputs(network: Network, point: AcPoint) -> Iterator[_Kind]:
    unit, base = network.unit, network.base_mva
    (p, q), (pmin, qmin), (pmax, qmax) = (
        values.reshape(2, -1) for values in (point.output, unit.lower, unit.upper)
    )
    gens, sent, words = np.arange(unit.n_gen), unit.dc_from, ("pmin", "pmax", "MW")
    yield _Kind("gen", unit.row[gens], p[gens], pmin[gens], pmax[gens], words, base)
    yield _Kind("dcline", unit.row[sent], -p[sent], -pmax[sent], -pmin[sent], words, base)
    for table, at, end in (("gen", gens, ""), ("dcline", sent, "f"), ("dcline", unit.dc_to, "t")):
        words = (f"qmin{end}", f"qmax{end}", "MVAr")
        yield _Kind(table, unit.row[at], q[at], qmin[at], qmax[at], words, base)
