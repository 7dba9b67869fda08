"""Reading Julia's answer, and checking it against Python's statement of the model."""

from typing import Any

import numpy as np

from cycleopf.algebra.conic import ConicProgram
from cycleopf.errors import EngineError
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.problem import OPTIMAL, ConePoint, ConeSolution, ConeStatus

STATUS: dict[str, ConeStatus] = {
    "OPTIMAL": "optimal",
    "ALMOST_OPTIMAL": "almost_optimal",
    "INFEASIBLE": "infeasible",
    "ALMOST_INFEASIBLE": "infeasible",
    "DUAL_INFEASIBLE": "unbounded",
    "ALMOST_DUAL_INFEASIBLE": "unbounded",
}
# Rounding can exceed a finer tolerance, and Clarabel calls a stall within 1e-4 almost optimal.
_LEAST_TOLERANCE = {"optimal": 1e-8, "almost_optimal": 1e-4}
_MARGIN = 3.0
_REPORT = 'This is an error in cycleopf; please report it, and use engine="clarabel" meanwhile.'


def read_answer(model: BranchFlow, answer: dict[str, Any]) -> ConeSolution:
    """Julia leaves out a point or multipliers that are not finite."""
    try:
        status = STATUS.get(answer["termination_status"], "stopped")
        has_point = status in OPTIMAL or (status == "stopped" and "solution" in answer)
        if not (has_point or "multipliers" in answer):
            return ConeSolution(status, None)
        multipliers = _multipliers(model.program, answer["multipliers"])
        x = _variables(model, answer["solution"]) if has_point else None
    except KeyError as error:
        raise EngineError(f"Julia's answer lacks {error}. {_REPORT}") from error
    if not (np.isfinite(multipliers).all() and (x is None or np.isfinite(x).all())):
        raise EngineError(f"Julia's answer has values that are not finite. {_REPORT}")
    return ConeSolution(status, None if x is None else model.point(x, multipliers), multipliers)


def _multipliers(program: ConicProgram, by_name: dict[str, list[float]]) -> np.ndarray:
    """Julia lists those of each name as Python's blocks of that name follow each other."""
    rows: dict[str, list[int]] = {name: [] for name in by_name}
    for block in program.blocks:
        rows.setdefault(block.name, []).extend(range(block.rows.start, block.rows.stop))
    multipliers = np.zeros(program.n_rows)
    for name, at in rows.items():
        values = np.array(by_name.get(name, []), dtype=float)
        if len(values) != len(at):
            raise EngineError(
                f"Julia's model has {len(values)} rows named {name!r}, where Python's has "
                f"{len(at)}. {_REPORT}"
            )
        multipliers[at] = values
    return multipliers


def _variables(model: BranchFlow, solution: dict[str, Any]) -> np.ndarray:
    """Julia lists each quantity in the order in which its components were sent."""
    network = model.network

    def values(kind: str, key: str, count: int) -> np.ndarray:
        if len(solution[kind][key]) < count:
            raise KeyError(f"values of {key}")
        return np.array(solution[kind][key][:count], dtype=float)

    branches, units = len(network.branch), len(network.unit)
    dependent, products = len(network.bus.voltage_dependent), 2 * len(network.shed_by_voltage)
    extra = values("extra", "value", len(network.extra) + products)
    point = ConePoint(
        u=values("bus", "w", len(network.bus)),
        u_from=values("branch", "u_from", branches),
        s=values("branch", "P", branches) + 1j * values("branch", "Q", branches),
        current=values("branch", "l", branches),
        output=np.concatenate([values("gen", "pg", units), values("gen", "qg", units)]),
        extra=extra[: len(network.extra)],
        theta=values("envelope", "theta", len(model.theta)),
        price=np.zeros(0),  # no variable
        of_loads=np.concatenate([values("load", "vm", dependent), extra[len(network.extra) :]]),
    )
    return model.vector(point)


def check_answer(
    model: BranchFlow, solution: ConeSolution, objective: float, tolerance: float
) -> None:
    """Raise `EngineError` if Julia has solved another problem than the one that Python states."""
    accuracy = max(tolerance, _LEAST_TOLERANCE[solution.status])
    errors = [
        f"{name} is off by {error:.1e} (at most {_MARGIN * accuracy * size:.1e} is expected)"
        for name, (error, size) in _discrepancies(model, solution, objective).items()
        if not error <= _MARGIN * accuracy * size
    ]
    if errors:
        raise EngineError(
            f"Julia's solution fails Python's check of the model: {'; '.join(errors)}. {_REPORT}"
        )


def _discrepancies(
    model: BranchFlow, solution: ConeSolution, objective: float
) -> dict[str, tuple[float, float]]:
    """Each error, with the size against which Clarabel measures an error of its kind."""
    problem, point, multipliers = model.problem, solution.point, solution.multipliers
    assert point is not None and multipliers is not None
    program, x = model.program, model.vector(point)
    size = np.abs(program.rows.constant).max(initial=1.0) + np.linalg.norm(x)
    size += np.linalg.norm(program.rows.at(x))
    found = {f"the {name}": (error, float(size)) for name, error in program.violations(x).items()}
    value = program.objective(x)
    worth = 1 + abs(value) + abs(program.offset)
    # The piecewise-linear costs that Julia reports rest on rows that are only nearly met.
    slack = size * np.sqrt(len(problem.objective.segments))
    found["the objective"] = (abs(value - objective / problem.objective.scale), worth + slack)
    # Clarabel's measure takes in every multiplier, and the others can dwarf the prices.
    prices = np.linalg.norm(point.price) + np.abs(program.slope).max(initial=0.0)
    found["a price"] = (_price_error(model, x, multipliers), 1e3 * float(worth + size + prices))
    return found


def _price_error(model: BranchFlow, x: np.ndarray, multipliers: np.ndarray) -> float:
    """The most that a unit would gain at the prices of its bus and its links, moving 1 p.u. or
    less within its limits.
    """
    program, unit, output = model.program, model.network.unit, model.output.at(x)
    prices = multipliers.copy()
    for block in (block for block in program.blocks if block.name == "output limit"):
        prices[block.rows] = 0.0
    income = program.rows.gradient(prices, len(x))
    profit = (income - program.slope - program.curvature * x)[model.output.column]
    room = np.clip(np.where(profit > 0, unit.upper - output, output - unit.lower), 0.0, 1.0)
    return float((np.abs(profit) * room).max(initial=0.0))
