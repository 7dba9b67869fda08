"""From a point's arrays to the state of the network that they stand for."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, hstack
from scipy.sparse.linalg import lsqr

from cycleopf import tuning
from cycleopf.case import Case
from cycleopf.case.service import bus_positions, in_service
from cycleopf.formats.dispatchable import is_dispatchable_load
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcPoint, check_point
from cycleopf.network.network import Network
from cycleopf.powerflow.storage import with_storage_again, with_storage_as_loads
from cycleopf.result.point import QUANTITY_KEYS
from cycleopf.schema import CONTROLS, PQ_BUS, PV_BUS

Arrays = Mapping[str, np.ndarray]
# What a point may leave out of the DC lines and the storage.
OPTIONAL_KEYS = ("dcline_pf", "dcline_qf", "dcline_qt", "storage_ps", "storage_qs")
_SAME_SETTING = 1e-6  # relative; float32 keeps seven digits


def with_settings(case: Case, given: Arrays) -> tuple[Case, list[str]]:
    """A copy with the point's taps, shifts and shunts, and the kinds of these that differ."""
    case, moved = case.copy(), []
    for kind, (name, column) in CONTROLS.items():
        table = getattr(case, name)
        new = given.get(column, old := table[column].to_numpy())
        if (differs := np.abs(new - old) > _SAME_SETTING * np.maximum(np.abs(old), 1.0)).any():
            table[column] = np.where(differs, new, old)
            moved.append(kind)
    return case, moved


def at_set_points(case: Case, given: Arrays) -> Case:
    """A copy whose power flow keeps `pg`, and `vm` at each bus with a generator."""
    case = _with_optional(case, given)
    bus, gen = case.bus, case.gen
    bus["vm"] = vm = np.nan_to_num(given["vm"], nan=1.0)
    at = bus_positions(case, gen, "bus")
    pmin, pmax, qmin, qmax = gen[["pmin", "pmax", "qmin", "qmax"]].to_numpy().T
    is_load = is_dispatchable_load(pmin, pmax) & ((qmin == 0) | (qmax == 0))
    holds = ~is_load & ((qmin < qmax) | (bus["type"].to_numpy()[at] != PQ_BUS))
    qg = np.nan_to_num(qmin, neginf=0.0)
    with np.errstate(invalid="ignore"):  # a dispatchable load keeps its power factor
        ratio = np.nan_to_num((qmin + qmax)[is_load] / pmin[is_load], posinf=0.0, neginf=0.0)
    qg[is_load] = ratio * given["pg"][is_load]
    gen = gen.drop(columns=["regulated_bus", "fixed_vg"], errors="ignore")
    case.gen = gen.assign(pg=given["pg"], qg=qg, vg=vm[at], regulates=1.0 * holds)
    is_held = np.isin(np.arange(len(bus)), at[holds & (gen["status"] > 0)])
    bus.loc[is_held & (bus["type"] == PQ_BUS), "type"] = PV_BUS
    for end, column in (("from_bus", "vf"), ("to_bus", "vt")):
        case.dcline[column] = vm[bus_positions(case, case.dcline, end)]
    return case


def _with_optional(case: Case, given: Arrays) -> Case:
    case = case.copy()
    for key in given.keys() & OPTIONAL_KEYS:
        table, column = QUANTITY_KEYS[key]
        getattr(case, table)[column] = given[key]
    return case


def ac_point(case: Case, bare: Network, given: Arrays) -> AcPoint:
    """The point of all four main arrays, on the network with its storage.

    The flows through branches of no impedance, and any of `OPTIONAL_KEYS` that is not given, are
    those that leave the least mismatch.
    """
    missing = {
        key: np.zeros(len(getattr(case, QUANTITY_KEYS[key][0])))
        for key in OPTIONAL_KEYS
        if key not in given
    }
    arrays = missing | dict(given)
    loaded = with_storage_as_loads(bare, _with_optional(case, arrays))
    mismatch = check_point(loaded, _as_given(bare, arrays)).mismatch
    flows = np.zeros(len(bare.branch.jumpers), dtype=complex)
    for part, unit in ((mismatch.real, 1), (mismatch.imag, 1j)):
        terms = _injections(case, bare, is_active=unit == 1)
        terms = {key: own for key, own in terms.items() if key in missing or key == "jumper"}
        for key, change in _balancing(terms, part, _limits(case, bare)).items():
            if key == "jumper":
                flows += unit * change
            else:
                arrays[key][getattr(in_service(case), QUANTITY_KEYS[key][0])] = (
                    change * bare.base_mva
                )
    point = _as_given(bare, arrays)
    point = replace(point, jumper_flow=point.jumper_flow + flows)
    return with_storage_again(bare, point, _with_optional(case, arrays))[1]


def _as_given(bare: Network, given: Arrays) -> AcPoint:
    bus, branch, unit, base = bare.bus, bare.branch, bare.unit, bare.base_mva
    gens, lines, short = unit.row[: unit.n_gen], unit.row[unit.dc_from], branch.jumpers
    vm, va = np.nan_to_num(given["vm"][bus.row], nan=1.0), np.nan_to_num(given["va"][bus.row])
    pf, qf, qt = (given[f"dcline_{column}"][lines] for column in ("pf", "qf", "qt"))
    pt = (1 - unit.dc_loss[1]) * pf - unit.dc_loss[0] * base
    pt = given["dcline_pt"][lines] if "dcline_pt" in given else pt
    output = np.concatenate([given["pg"][gens], -pf, pt, given["qg"][gens], qf, qt]) / base
    flows = np.zeros(len(short), dtype=complex)
    if {"pf", "qf"} <= given.keys():  # they tell how parallel jumpers share their flow
        flows += np.nan_to_num(given["pf"] + 1j * given["qf"])[branch.row[short]] / base
        flows -= branch.y_from[short].conj() * (vm[branch.from_bus] / branch.tap)[short] ** 2
    return AcPoint(vm, np.radians(va), output, flows, np.zeros(0), branch.tap, branch.shift)


def _injections(case: Case, bare: Network, is_active: bool) -> dict[str, coo_array]:
    """For each kind of free power, buses × elements: what a unit of it injects."""
    unit, branch, size = bare.unit, bare.branch, len(bare.bus)

    def into(buses: np.ndarray, weight: np.ndarray | float = 1.0) -> coo_array:
        columns = np.arange(len(buses))
        return coo_array((weight * np.ones(len(buses)), (buses, columns)), (size, len(buses)))

    stored = bus_positions(case, case.storage, "bus")[in_service(case).storage]
    drawn = into(bare.bus.row.searchsorted(stored), -1.0)
    sending, receiving = into(unit.bus[unit.dc_from]), unit.bus[unit.dc_to]
    terms = {"jumper": into(branch.to_bus[branch.jumpers]) - into(branch.from_bus[branch.jumpers])}
    if is_active:
        return terms | {
            "dcline_pf": into(receiving, 1 - unit.dc_loss[1]) - sending,
            "storage_ps": drawn,
        }
    return terms | {"dcline_qf": sending, "dcline_qt": into(receiving), "storage_qs": drawn}


def _limits(case: Case, bare: Network) -> dict[str, np.ndarray]:
    """The least and the most of each of `_injections`, per unit."""
    working = in_service(case)
    line, storage = case.dcline.iloc[working.dcline], case.storage.iloc[working.storage]
    loss = storage["p_loss"]
    limits = {
        "jumper": np.outer([-1, 1], np.full(len(bare.branch.jumpers), np.inf)),
        "dcline_pf": [line["pmin"], line["pmax"]],
        "dcline_qf": [line["qminf"], line["qmaxf"]],
        "dcline_qt": [line["qmint"], line["qmaxt"]],
        "storage_ps": [loss - storage["discharge_rating"], loss + storage["charge_rating"]],
        "storage_qs": [storage["qmin"], storage["qmax"]],
    }
    return {key: np.array(own, dtype=float) / bare.base_mva for key, own in limits.items()}


def _balancing(
    terms: Mapping[str, coo_array], mismatch: np.ndarray, limits: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Powers that leave the least sum of squared mismatches; within their limits if such do too."""
    sizes = [own.shape[1] for own in terms.values()]
    if not (sum(sizes) and np.isfinite(mismatch).all()):
        return {}
    matrix = hstack(list(terms.values())).tocsr()
    found = lsqr(matrix, -mismatch, atol=1e-14, btol=1e-14, iter_lim=10 * sum(sizes))[0]
    low, high = np.hstack([limits[key] for key in terms])
    if ((found < low) | (found > high)).any() and len(found) <= tuning.FITTED_POWERS:
        from scipy.optimize import lsq_linear  # slow to import, and seldom needed

        matrix = matrix[np.unique(matrix.nonzero()[0])].toarray()
        within = lsq_linear(matrix, matrix @ found, (low, high + 1e-12), "bvls", tol=1e-14)
        found = within.x if np.abs(within.fun).max() < FEASIBILITY_TOLERANCE / 2 else found
    return dict(zip(terms, np.split(found, np.cumsum(sizes)[:-1]), strict=True))
