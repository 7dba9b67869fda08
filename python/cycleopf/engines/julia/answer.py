"""Reading Julia's answer, and checking it against Python's statement of the model."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from cycleopf.errors import EngineError
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.problem import ConePoint, ConeProblem, ConeSolution, ConeStatus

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
_REPORT = 'This is a fault in cycleopf; please report it, and use engine="clarabel" meanwhile.'


def read_answer(problem: ConeProblem, answer: dict[str, Any]) -> ConeSolution:
    try:
        status = STATUS.get(answer["termination_status"], "stopped")
        promised = status in ("optimal", "almost_optimal")
        point = None
        if promised or (status == "stopped" and "solution" in answer):
            point = _point(problem, answer["solution"])
    except KeyError as error:
        raise EngineError(f"Julia's answer lacks {error}. {_REPORT}") from error
    if (
        point is not None
        and not np.isfinite(
            np.hstack([point.u, point.s, point.current, point.output, point.theta, point.price])
        ).all()
    ):
        if promised:
            raise EngineError(f"Julia's solution has values that are not finite. {_REPORT}")
        point = None
    return ConeSolution(status, point)


def _point(problem: ConeProblem, solution: dict[str, Any]) -> ConePoint:
    network, unit = problem.network, problem.network.unit

    def values(kind: str, key: str, indices: Iterable[int]) -> np.ndarray:
        return np.array([solution[kind][str(k)][key] for k in indices], dtype=float)

    buses, branches = network.bus.number.tolist(), range(1, len(network.branch) + 1)
    gens, dclines = range(1, unit.n_gen + 1), range(1, len(unit.dc_from) + 1)
    output = []
    for power in "pq":
        output.append(values("gen", f"{power}g", gens))
        output += [-values("dcline", power + end, dclines) for end in "ft"]
    angled = [] if problem.envelope is None else (problem.envelope.branch + 1).tolist()
    per_mw = values("bus", "lmp", buses) + 1j * values("bus", "lmp_q", buses)
    u = values("bus", "w", buses)
    return ConePoint(
        u=u,
        u_from=u[network.branch.from_bus] / network.branch.tap**2,
        extra=np.zeros(0),
        s=values("branch", "P", branches) + 1j * values("branch", "Q", branches),
        current=values("branch", "l", branches),
        output=np.concatenate(output),
        theta=values("branch", "theta", angled),
        price=per_mw * (network.base_mva / problem.objective.scale),
    )


def check_answer(
    model: BranchFlow, point: ConePoint, objective: float, status: ConeStatus, tolerance: float
) -> None:
    """Raise `EngineError` if Julia has solved another problem than the one that Python states."""
    accuracy = max(tolerance, _LEAST_TOLERANCE[status])
    faults = [
        f"{name} is off by {error:.1e} (at most {_MARGIN * accuracy * size:.1e} is expected)"
        for name, (error, size) in discrepancies(model, point, objective).items()
        if not error <= _MARGIN * accuracy * size
    ]
    if faults:
        raise EngineError(
            f"Julia's solution fails Python's check of the model: {'; '.join(faults)}. {_REPORT}"
        )


def discrepancies(
    model: BranchFlow, point: ConePoint, objective: float
) -> dict[str, tuple[float, float]]:
    """Each error, with the size against which Clarabel measures an error of its kind."""
    problem = model.problem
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
    found["a price"] = (_price_error(problem, point), 1e3 * float(worth + size + prices))
    return found


def _price_error(problem: ConeProblem, point: ConePoint) -> float:
    """The most that a unit would gain at its bus's price, moving 1 p.u. or less within limits."""
    unit, objective, output = problem.network.unit, problem.objective, point.output
    _, linear, quadratic = objective.coefficients
    price = point.price[unit.bus]
    profit = np.concatenate([price.real, price.imag]) - linear - 2 * quadratic * output
    room = np.clip(np.where(profit > 0, unit.upper - output, output - unit.lower), 0.0, 1.0)
    # Other multipliers, which Julia does not send, act on these outputs.
    for link in problem.network.links:
        room[link.on_outputs(len(room)).column] = 0.0
    room[objective.segments.output] = 0.0
    return float((np.abs(profit) * room).max(initial=0.0))
