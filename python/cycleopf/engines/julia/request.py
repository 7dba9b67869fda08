"""A `ConeProblem` as PowerModels network data and options; docs/julia.md lists the extra keys.

Buses keep their numbers. Every other component is numbered by its position, from 1.
"""

from collections.abc import Iterable
from math import isfinite
from typing import Any

import numpy as np

from cycleopf.errors import CaseError
from cycleopf.model.cone.problem import ConeProblem
from cycleopf.network.objective import Objective

Record = dict[str, Any]


def build_request(problem: ConeProblem, tolerance: float) -> Record:
    network, objective = problem.network, problem.objective
    if len(network.extra) or network.added_links or network.branch.is_free.any():
        raise CaseError('engine="julia" has no stores, constraints, controls or periods.')
    bus = network.bus
    bus_type = np.ones(len(bus), dtype=int)
    bus_type[network.unit.bus] = 2
    bus_type[bus.reference] = 3
    data = {
        "baseMVA": float(network.base_mva),
        "per_unit": True,
        "bus": _keyed(
            _records(bus_i=bus.number, bus_type=bus_type, vmin=bus.vmin, vmax=bus.vmax),
            bus.number.tolist(),
        ),
        "load": _at_buses("load_bus", bus.number, "pd", "qd", bus.load),
        "shunt": _at_buses("shunt_bus", bus.number, "gs", "bs", bus.shunt),
        "gen": _keyed(_generators(problem)),
        "dcline": _keyed(_dclines(problem)),
        "branch": _keyed(_branches(problem)),
    }
    options: Record = {
        "flow_limit": network.flow_limit,
        "loss_weight": float(objective.loss * objective.scale / network.base_mva),
        "voltage_weight": float(objective.voltage * objective.scale),
        "objective_scale": float(objective.scale),
        "tolerance": float(tolerance),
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


def _keyed(records: list[Record], indices: Iterable[int] | None = None) -> dict[str, Record]:
    numbers = range(1, len(records) + 1) if indices is None else indices
    return {str(k): {"index": k} | record for k, record in zip(numbers, records, strict=True)}


def _at_buses(key: str, number: np.ndarray, real: str, imag: str, values: np.ndarray) -> Record:
    at = np.flatnonzero(values)
    columns = {key: number[at], real: values[at].real, imag: values[at].imag}
    return _keyed([record | {"status": 1} for record in _records(**columns)])


def _generators(problem: ConeProblem) -> list[Record]:
    network, objective = problem.network, problem.objective
    unit = network.unit
    p = np.arange(unit.n_gen)
    q = p + len(unit)
    gens = _records(
        gen_bus=network.bus.number[unit.bus[p]],
        pmin=unit.lower[p],
        pmax=unit.upper[p],
        qmin=unit.lower[q],
        qmax=unit.upper[q],
    )
    for k, gen in enumerate(gens):
        gen |= {"gen_status": 1} | _cost(objective, k, 1.0)
        reactive = _cost(objective, k + len(unit), 1 / network.base_mva)
        if any(reactive["cost"]) or "cost_lines" in reactive:
            gen["qcost"] = reactive
    for link in filter(None, map(network.link, ("power factor", "capability curve"))):
        terms = link.on_outputs(2 * len(unit))
        weights = np.zeros((len(link), 2))
        weights[terms.row, terms.column // len(unit)] = terms.weight
        rows = np.column_stack([link.lower - terms.constant, weights, link.upper - terms.constant])
        for k, row in zip(link.element.tolist(), rows, strict=True):
            gens[k].setdefault("pq_limits", []).append(_plain(row))
    return gens


def _dclines(problem: ConeProblem) -> list[Record]:
    """PowerModels counts flows into the line, so each is minus a unit's injection."""
    network, objective = problem.network, problem.objective
    unit = network.unit
    columns = {"loss0": unit.dc_loss[0], "loss1": unit.dc_loss[1]}
    for end, at in (("f", unit.dc_from), ("t", unit.dc_to)):
        columns[f"{end}_bus"] = network.bus.number[unit.bus[at]]
        for power, outputs in (("p", at), ("q", at + len(unit))):
            columns[f"{power}min{end}"] = -unit.upper[outputs]
            columns[f"{power}max{end}"] = -unit.lower[outputs]
    # Python's coefficients include the weighted losses of DC lines, which Julia adds itself.
    return [
        line | {"br_status": 1} | _cost(objective, k, -1.0, objective.loss)
        for k, line in zip(unit.dc_from.tolist(), _records(**columns), strict=True)
    ]


def _cost(objective: Objective, output: int, unit: float, extra_slope: float = 0.0) -> Record:
    """The cost of one output in the user's currency, against a power of output / `unit`."""
    constant, linear, quadratic = objective.coefficients[:, output]
    terms = np.array([quadratic * unit**2, (linear + extra_slope) * unit, constant])
    cost: Record = {"model": 2, "ncost": 3, "cost": (terms * objective.scale).tolist()}
    lines = objective.segments
    for curve in np.flatnonzero(lines.output == output):
        own = lines.curve == curve
        pairs = np.column_stack([lines.slope[own] * unit, lines.intercept[own]])
        cost["cost_lines"] = (pairs * objective.scale).tolist()
    return cost


def _branches(problem: ConeProblem) -> list[Record]:
    branch, number = problem.network.branch, problem.network.bus.number
    records = _records(
        f_bus=number[branch.from_bus],
        t_bus=number[branch.to_bus],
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
    )
    for record in records:
        record |= {"br_status": 1, "wedge": []}
    wedges = problem.wedges
    for k, *limits in zip(wedges.branch, wedges.lower, wedges.upper, strict=True):
        records[k]["wedge"] = list(map(float, limits))
    if (envelope := problem.envelope) is not None:
        lines = zip(envelope.branch, envelope.slope_lower, envelope.slope_upper, strict=True)
        for k, *slopes in lines:
            records[k]["envelope"] = [*map(float, slopes), envelope.half_width]
    return records
