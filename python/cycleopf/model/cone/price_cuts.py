"""Price cuts: what the multipliers of one cone solve say about the decisions of each state.

For multipliers in the dual cones, their product with the rows is 0 or more at every AC-feasible
point. The part of it in voltages and flows has a greatest value, which the certificate bounds.
What is left is an inequality in the decisions alone, whose main coefficients are the bus prices.
"""

from typing import NamedTuple

import numpy as np

from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.certificate import ROUNDING, Lagrangian, into_dual_cones


class PriceCuts(NamedTuple):
    """In each state: weight · network cost + Σ slope · decisions ≥ level.

    The network cost is the objective's loss and voltage deviation. If there is `together`, its
    slopes and level hold for the sum over all states.
    """

    slope: np.ndarray
    level: np.ndarray  # −inf where nothing is proved
    price: np.ndarray
    weight: float = 1.0
    together: tuple[np.ndarray, float] | None = None


def price_cuts(model: BranchFlow, multipliers: np.ndarray, weight: float) -> PriceCuts | None:
    """`weight` is 0 for the multipliers of an infeasible program, and else 1."""
    program, rows, network = model.program, model.program.rows, model.network
    if not np.isfinite(dual := into_dual_cones(program, multipliers)).all():
        return None
    decisions, states = np.append(model.output.column, model.extra.column), len(network.hours)
    lagrangian, state = Lagrangian(model), _states(model)
    for side in lagrangian.ranges:
        side[state < 0] = 0.0
    first, last = _states_of_rows(model, state)
    constant = model.problem.objective.voltage * model.problem.objective.bus_weight

    def cut(dual: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        terms = lagrangian.terms(dual, weight)
        of_cones = (state[own.current.column] for own in lagrangian.cones)
        owner = np.concatenate([*of_cones, last, state, network.bus.state]).clip(min=0)
        values = np.concatenate(
            [*terms.of_cones, terms.of_rows, terms.of_variables, weight * constant]
        )
        with np.errstate(invalid="ignore"):
            # The slopes are rounded too, which an output of any real size cannot make matter.
            level = np.bincount(owner, values - 1e3 * ROUNDING * np.abs(values), states)
        slope = rows.gradient(terms.dual, program.n_variables)[decisions]
        return slope, np.where(np.isfinite(level), level, -np.inf), terms.dual

    slope, level, used = cut(dual * (first == last))
    price_p, price_q = used[model.balance.rows].reshape(2, -1)
    found = PriceCuts(slope, level, price_p + 1j * price_q, weight)
    if not dual[first < last].any():
        return found
    slope, level, _ = cut(dual * (last >= 0))
    return found._replace(together=(slope, float(level.sum())))


def _states(model: BranchFlow) -> np.ndarray:
    """Of each variable; -1 for a decision, and for the cost of one."""
    bus, branch = model.network.bus, model.network.branch
    state = np.full(model.program.n_variables, -1)
    state[model.u.column] = bus.state
    state[model.u_tapped.column] = bus.state[branch.from_bus[branch.free_tap]]
    state[model.loads.variables.column] = bus.state[model.loads.bus]
    for cones in model.flow_cones():
        for variable in (cones.p, cones.q, cones.current):
            state[variable.column] = state[cones.u.column[np.argsort(cones.u.row)]]
    return state


def _states_of_rows(model: BranchFlow, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last state whose network is in each row's cone; first > last for none."""
    program, rows = model.program, model.program.rows
    sizes = [np.full(len(own.expression) // own.size, own.size) for own in program.blocks]
    cone = np.arange(sum(map(len, sizes))).repeat(np.concatenate(sizes))
    own = state[rows.column]
    first, last = np.full(len(rows), np.iinfo(np.int64).max), np.full(len(rows), -1)
    np.minimum.at(first, cone[rows.row[own >= 0]], own[own >= 0])
    np.maximum.at(last, cone[rows.row], own)
    first, last = first[cone], last[cone]
    # A bus without a branch has a balance all the same.
    first[model.balance.rows] = last[model.balance.rows] = np.tile(model.network.bus.state, 2)
    return first, last
