"""A `ConeProblem` as PowerModels network data and options; docs/julia.md lists the extra keys.

Every component is numbered by its position, from 1, since bus numbers repeat from state to state.
Every unit is sent as a generator, and all that ties units together as links, so that Julia states
its rows in Python's order.
"""

from math import isfinite
from typing import Any

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.problem import ConeProblem
from cycleopf.network.links import KINDS, Link, term
from cycleopf.network.network import Buses
from cycleopf.schema import FLOW_LIMITS

Record = dict[str, Any]

_JULIA_NAMES = {"u": "w", "p": "pg", "q": "qg"}


def build_request(model: BranchFlow, tolerance: float) -> Record:
    problem = model.problem
    network, objective = problem.network, problem.objective
    bus = network.bus
    bus_type = np.ones(len(bus), dtype=int)
    bus_type[bus.reference] = 3
    buses = _records(bus_type=bus_type, vmin=bus.vmin, vmax=bus.vmax, hours=objective.bus_weight)
    data = {
        "baseMVA": float(network.base_mva),
        "per_unit": True,
        "bus": _keyed(buses),
        "load": _keyed(_loads(bus)),
        "shunt": _keyed(_at_buses("shunt_bus", "gs", "bs", bus.shunt)),
        "gen": _keyed(_units(problem)),
        "branch": _keyed(_branches(problem)),
    }
    links = (*network.relaxed_links, _cost_segments(problem))
    options: Record = {
        "flow_limit": network.flow_limit,
        "loss_weight": float(objective.loss * objective.scale / network.base_mva),
        "voltage_weight": float(objective.voltage * objective.scale),
        "objective_scale": float(objective.scale),
        "tolerance": float(tolerance),
        "extras": _extras(model),
        "links": [row for link in links for row in _rows(link)] + _shed_load_rows(model),
        "multipliers": True,
    }
    if problem.envelope is not None:
        cycles = problem.envelope.cycles
        walks = zip(cycles.split(cycles.branch + 1), cycles.split(cycles.direction), strict=True)
        options["cycles"] = [list(zip(*walk, strict=True)) for walk in walks]
    return {"data": data, "options": options}


def _records(**columns: np.ndarray) -> list[Record]:
    rows = zip(*map(_plain, columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _plain(values: np.ndarray) -> list[Any]:
    """JSON has no infinity, so an absent limit is null, as in PowerModels' own exports."""
    return [value if isfinite(value) else None for value in values.tolist()]


def _keyed(records: list[Record]) -> dict[str, Record]:
    return {str(k): record for k, record in enumerate(records, start=1)}


def _at_buses(key: str, real: str, imag: str, values: np.ndarray) -> list[Record]:
    at = np.flatnonzero(values)
    return _records(**{key: at + 1, real: values[at].real, imag: values[at].imag})


def _loads(bus: Buses) -> list[Record]:
    """Each part is a load of its own, since parts that add up to 0 have no shares."""
    loads = _at_buses("load_bus", "pd", "qd", bus.load - bus.current_load - bus.impedance_load)
    for kind, part in (("current", bus.current_load), ("impedance", bus.impedance_load)):
        shares = {f"p_{kind}": 1.0, f"q_{kind}": 1.0}
        loads += [load | shares for load in _at_buses("load_bus", "pd", "qd", part)]
    return loads


def _units(problem: ConeProblem) -> list[Record]:
    network, objective = problem.network, problem.objective
    unit = network.unit
    (pmin, qmin), (pmax, qmax) = unit.lower.reshape(2, -1), unit.upper.reshape(2, -1)
    gens = _records(gen_bus=unit.bus + 1, pmin=pmin, pmax=pmax, qmin=qmin, qmax=qmax)
    active, reactive = np.split(objective.scale * objective.coefficients[::-1].T, 2)
    per_mvar = reactive / network.base_mva ** np.array([2.0, 1.0, 0.0])
    for gen, cost, qcost in zip(gens, active.tolist(), per_mvar.tolist(), strict=True):
        gen |= {"model": 2, "cost": cost}
        if any(qcost):
            gen["qcost"] = {"model": 2, "cost": qcost}
    return gens


def _extras(model: BranchFlow) -> list[Record]:
    """The network's own, the products of `Loads`, and the value of each piecewise-linear cost."""
    network, objective = model.network, model.problem.objective
    extra, first = network.extra, len(network.bus.voltage_dependent)
    # A bus draws `weight` times a product less its share.
    weight, power = model.loads.weight[first:], extra.power.astype(complex)
    np.add.at(power, np.tile(network.shed_by_voltage, 2), weight)
    own = _records(
        lower=extra.lower,
        upper=extra.upper,
        bus=extra.bus + 1,
        p=power.real,
        q=power.imag,
        price=objective.charges * objective.scale,
    )
    free: Record = {"lower": None, "upper": None}
    products = _records(bus=model.loads.bus[first:] + 1, p=-weight.real, q=-weight.imag)
    curves = [free | {"price": float(objective.scale)}] * len(objective.segments)
    return own + [free | product for product in products] + curves


def _shed_load_rows(model: BranchFlow) -> list[Record]:
    """The envelopes of the products of `Loads`, as links."""
    blocks = [block.expression for block in model.program.blocks if block.name == "shed load"]
    if not blocks:
        return []
    at = model.network.bus.voltage_dependent
    vm, products = np.split(model.loads.variables.column, [len(at)])
    extras = np.concatenate([model.extra.column, products])
    names = {column: ("w", k) for k, column in enumerate(model.u.column, start=1)}
    names |= {column: ("extra", k) for k, column in enumerate(extras, start=1)}
    names |= {column: ("vm", int(k) + 1) for k, column in zip(at, vm, strict=True)}
    terms = Affine.stack(blocks)
    rows = _records(lower=-terms.constant)
    for row in rows:
        row |= {"upper": None, "name": "shed load", "terms": []}
    for k, column, weight in zip(terms.row, terms.column, terms.weight, strict=True):
        rows[k]["terms"].append([*names[column], float(weight)])
    return rows


def _cost_segments(problem: ConeProblem) -> Link:
    lines, network = problem.objective.segments, problem.network
    units = np.arange(len(network.unit))
    outputs = Affine.stack([term("p", units), term("q", units)])[lines.output[lines.curve]]
    first = len(network.extra) + 2 * len(network.shed_by_voltage)
    rows = term("extra", first + lines.curve) - lines.slope * outputs
    endless = np.full(len(rows), np.inf)
    return Link("cost segment", lines.intercept, rows, endless, lines.curve, 0 * lines.curve)


def _rows(link: Link) -> list[Record]:
    """Those that have a limit."""
    terms = link.rows
    rows = _records(lower=link.lower - terms.constant, upper=link.upper - terms.constant)
    for row in rows:
        row |= {"name": link.name, "terms": []}
    names = [_JULIA_NAMES.get(kind, kind) for kind in KINDS]
    for k, column, weight in zip(
        *map(_plain, (terms.row, terms.column, terms.weight)), strict=True
    ):
        position, kind = divmod(column, len(KINDS))
        rows[k]["terms"].append([names[kind], position + 1, weight])
    return [row for row in rows if (row["lower"], row["upper"]) != (None, None)]


def _branches(problem: ConeProblem) -> list[Record]:
    branch = problem.network.branch
    records = _records(
        f_bus=branch.from_bus + 1,
        t_bus=branch.to_bus + 1,
        br_r=branch.z.real,
        br_x=branch.z.imag,
        g_fr=branch.y_from.real,
        b_fr=branch.y_from.imag,
        g_to=branch.y_to.real,
        b_to=branch.y_to.imag,
        tap=branch.tap,
        shift=branch.shift,
        rate_a=branch.rating,
        angmin=branch.angmin,
        angmax=branch.angmax,
        flow_scale=problem.flow_scale,
        overload=problem.network.overload + 1,
        hours=problem.objective.branch_weight,
    )
    for record in records:
        record["wedge"] = []
    for k in np.flatnonzero(~branch.limits(problem.network.flow_limit)):
        records[k]["flow_limit"] = FLOW_LIMITS[branch.flow_limit[k]]
    for k in branch.free_tap:
        records[k]["tap_range"] = branch.tap_range[:, k].tolist()
    for k in branch.free_shift:
        records[k]["shift_range"] = branch.shift_range[:, k].tolist()
    cuts = problem.angle_cuts
    for k, *limits in zip(cuts.branch, cuts.lower, cuts.upper, strict=True):
        records[k]["wedge"] = list(map(float, limits))
    if (envelope := problem.envelope) is not None:
        lines = zip(envelope.branch, envelope.slope_lower, envelope.slope_upper, strict=True)
        for k, *slopes in lines:
            records[k]["envelope"] = [*map(float, slopes), envelope.half_width]
    return records
